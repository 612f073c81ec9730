"""What the collector needs of SQLite and of PostgreSQL. The rest is SQL that both understand."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from string import Template
from typing import Any, ClassVar, TypeAlias

Row: TypeAlias = Sequence[Any]
"""In a row, a time is text in the form of a payload's."""


class UnavailableError(Exception):
    """The database cannot be used for now. The message names it, and has no password."""


class UnstorableError(Exception):
    """The database refuses some of the content, and will do so again."""


class FleetDatabase(ABC):
    """It is used by one thread at a time, and connects again when it has to."""

    DIALECT: ClassVar[Mapping[str, str]]
    """The words that tables.sql and views.sql leave open."""
    name: str

    @abstractmethod
    def transaction(self) -> AbstractContextManager[None]:
        """Writers take turns, and a reader sees one instant. All else is done within it.

        When it ends, all is on the disk. Raises UnavailableError or UnstorableError.
        """

    @abstractmethod
    def execute(self, statement: str, *values: object) -> list[Row]:
        """Each value takes the place of a question mark."""

    @abstractmethod
    def insert(self, table: str, rows: Iterable[Row]) -> None:
        """Each has all of the table's columns, or those that follow its name in brackets."""

    @abstractmethod
    def claim_number(self) -> int:
        """The lowest that no running collector has. It is kept until the database is closed."""

    @abstractmethod
    def collectors_running(self) -> int: ...

    @abstractmethod
    def add_day(self, day: str) -> None:
        """Make room for the readings that come on this day."""

    @abstractmethod
    def delete_days(self, days: Sequence[str]) -> None:
        """Their readings go, though perhaps only after several calls."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def has_tables(self) -> bool: ...

    @abstractmethod
    def replace_view(self, name: str, query: str) -> None:
        """Whoever may read it keeps that right."""

    @abstractmethod
    def _from_json(self, types: Sequence[str]) -> str:
        """A query whose rows come from one value, a JSON array of arrays."""

    def with_given(self, columns: str, rows: Iterable[Row], statement: str) -> list[Row]:
        """Run a statement that has these rows as the table `given`.

        `columns` is like "series bigint, heard $time". One statement is far quicker than one a row.
        """
        if not (rows := list(rows)):
            return []
        declared = [each.split() for each in Template(columns).substitute(self.DIALECT).split(",")]
        names, types = zip(*declared, strict=True)
        given = f"WITH given ({', '.join(names)}) AS ({self._from_json(types)})"
        return self.execute(f"{given} {statement}", json.dumps(rows, ensure_ascii=False))

    def identity(self) -> str:
        """Collectors with the same one share the load."""
        [(identity,)] = self.execute("SELECT identity FROM fleet")
        return str(identity)
