"""Many rows of a table at once, which can be read column by column."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from typing import Any, TypeAlias

from flowd.inputs.tables.header import Row

Cells: TypeAlias = Any
"""One column's text, as an Arrow array."""

USUAL_ROWS = 6000


class RowBlock(ABC):
    def __init__(self, line: int, count: int) -> None:
        """Each row is one line, and the first is on `line`."""
        self.line, self.count = line, count

    @abstractmethod
    def rows(self, start: int, stop: int) -> Iterator[Row]: ...

    @abstractmethod
    def columns(self, positions: Collection[int], width: int) -> dict[int, Cells] | None:
        """None unless every row has `width` cells."""


def rows_of(pieces: Iterable[Row | RowBlock]) -> Iterator[Row]:
    for piece in pieces:
        yield from piece.rows(0, piece.count) if isinstance(piece, RowBlock) else [piece]
