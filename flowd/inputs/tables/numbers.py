"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5."""

import re
from collections import Counter
from collections.abc import Iterable


def _written_with(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<by>[{other} '’\xa0\u202f])\d{{3}}(?:(?P=by)\d{{3}})*"
    return re.compile(rf"[-+−]?(?=[{mark}]?\d)(?:{grouped}|\d*)(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?")


_PATTERNS = {".": _written_with(".", ","), ",": _written_with(",", ".")}
_TO_PYTHON = {
    mark: str.maketrans({mark: ".", "−": "-"} | dict.fromkeys(f"{other} '’\xa0\u202f"))
    for mark, other in (".,", ",.")
}
_NAMES = {".": "point", ",": "comma"}


def marks_that_fit(cell: str) -> list[str]:
    """The decimal marks with which a cell is a number.

    >>> [marks_that_fit(cell) for cell in ("1,5", "1,500", "1,500.0", "15.01.2026")]
    [[','], ['.', ','], ['.'], []]
    """
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]


def marks_shown(cells: Iterable[str]) -> Counter[str]:
    """How many cells are numbers with only one of the decimal marks."""
    fitting = (marks_that_fit(cell.rstrip(" %")) for cell in cells if "." in cell or "," in cell)
    return Counter(marks[0] for marks in fitting if len(marks) == 1)


class NumberReader:
    """Reads one column, in which every number has the same decimal mark."""

    def __init__(self, mark: str | None, *, point_is_usual: bool, fix: str) -> None:
        self.mark, self._point_is_usual, self._fix = mark, point_is_usual, fix

    def __call__(self, cell: str) -> float | None:
        """None if the cell holds no number. Raises ValueError if it could be misread."""
        if self.mark == "." and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        marks = marks_that_fit(cell)
        if not marks:
            return float(cell) if cell.lower() in ("nan", "inf", "-inf") else None
        if self.mark is None and ("." in cell or "," in cell):
            if len(marks) == 2 and not ("." in cell and self._point_is_usual):
                raise ValueError(f"may have a decimal mark or a thousands separator; {self._fix}")
            self.mark = marks[0]
        mark = self.mark or "."
        if mark not in marks:
            raise ValueError(f"is among numbers with a decimal {_NAMES[mark]}; write it like them")
        return float(cell.translate(_TO_PYTHON[mark]))
