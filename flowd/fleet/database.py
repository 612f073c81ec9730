"""What the collector needs of SQLite and of PostgreSQL. The rest is SQL that both understand."""

import json
import secrets
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from string import Template
from typing import Any, ClassVar, TypeAlias

from flowd.inputs.errors import InputError

FORMAT = 1
Row: TypeAlias = Sequence[Any]
"""In a row, a time is text in the form of a payload's."""


class UnavailableError(Exception):
    """The database cannot be used for now. The message names it, and has no password."""


class UnstorableError(Exception):
    """The database refuses some of the content, and will do so again."""


class FleetDatabase(ABC):
    """It is used by one thread at a time, and connects again when it has to."""

    DIALECT: ClassVar[Mapping[str, str]]
    """The words that schema.sql leaves open."""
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
        """Each has all of the table's columns."""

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
    def _has_tables(self) -> bool: ...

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
        return self.execute(f"{given} {statement}", json.dumps(rows))

    def identity(self, *, create: bool) -> str:
        """Raises InputError unless it is a fleet's database that this flowd understands."""
        if not self._has_tables():
            if not create:
                raise InputError(f"{self.name}: has no fleet; `flowd collect` begins one there")
            schema = Template(Path(__file__).with_name("schema.sql").read_text())
            for statement in schema.substitute(self.DIALECT).split(";\n")[:-1]:
                self.execute(statement)
            self.insert("fleet", [(FORMAT, secrets.token_hex(3), 0)])
        [(found, identity)] = self.execute("SELECT format, identity FROM fleet")
        if found > FORMAT:
            raise InputError(
                f"{self.name}: has format {found}, and this flowd knows up to {FORMAT}; "
                "upgrade flowd"
            )
        return str(identity)
