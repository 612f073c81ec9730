"""Reads the sections of a station file, and collects their mistakes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from flowd.errors import InputError, suggest
from flowd.inputs import Files, Section, key_path, read_section

_Section = TypeVar("_Section", bound=Section)


class SectionReader:
    def __init__(
        self, path: Path, document: dict[str, Any], files: Files, *, was_accepted: bool = False
    ) -> None:
        self._was_accepted = was_accepted
        self._path = path
        self._files = files
        self._document = document
        self._problems: list[str] = []
        self._warnings: list[str] = []
        self._is_whole = True
        """Whether every section could be read, and all that they name exists."""

    def _report(self, *problems: str) -> None:
        self._problems += (f"{self._path}: {problem}" for problem in problems)

    @contextmanager
    def _reporting(self, *keys: str) -> Iterator[None]:
        """Turn a ValueError into a problem with this key."""
        try:
            yield
        except ValueError as error:
            self._report(f"{key_path(*keys)}: {error}")

    def _tables(self, group: str) -> dict[str, Any]:
        tables = self._document.get(group, {})
        if isinstance(tables, dict):
            return tables
        self._report(f"{group}: must hold named tables; start each with the line [{group}.NAME]")
        return {}

    def _section(
        self, model: type[_Section], *keys: str, context: object = None
    ) -> _Section | None:
        table = self._document
        for key in keys:
            table = table.get(key, {})
        try:
            return read_section(model, table, key_path(*keys), context)
        except InputError as error:
            self._report(*error.problems)
            self._is_whole = False
            return None

    def _named_sections(self, model: type[_Section], group: str) -> dict[str, _Section]:
        sections = {name: self._section(model, group, name) for name in self._tables(group)}
        return {name: section for name, section in sections.items() if section}

    def _check_reference(self, group: str, name: str, key: str, target: str) -> None:
        """Report a key that names something which the file does not define."""
        table = self._tables(group)[name]
        if isinstance(table, dict) and isinstance(table.get(key), str):
            self._check_exists((group, name, key), target, table[key])

    def _check_exists(self, place: tuple[str, ...], group: str, name: str) -> None:
        if name not in (known := self._tables(group)):
            self._is_whole = False
            self._report(
                f"{key_path(*place)}: there is no [{key_path(group, name)}]; {suggest(name, known)}"
            )
