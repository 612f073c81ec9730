"""What was made of the odd rows and cells of a file, so that none goes unmentioned."""

from dataclasses import dataclass
from pathlib import Path

import structlog


@dataclass
class Note:
    what: str
    column: str | None
    first_line: int
    count: int = 0


class Notes:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._notes: dict[tuple[str, str | None], Note] = {}

    def add(self, what: str, line: int, column: str | None = None) -> None:
        self._notes.setdefault((what, column), Note(what, column, line)).count += 1

    def count(self, what: str, column: str | None = None) -> int:
        return note.count if (note := self._notes.get((what, column))) else 0

    def all(self) -> list[Note]:
        return list(self._notes.values())

    def log(self) -> None:
        for note in self._notes.values():
            column = {"column": note.column} if note.column else {}
            structlog.get_logger().warning(
                note.what,
                file=str(self._path),
                **column,
                count=note.count,
                first_line=note.first_line,
            )
