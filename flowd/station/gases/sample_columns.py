"""The columns of a table of spot samples, among all else that a laboratory reports."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from flowd.gas import component_named
from flowd.inputs import units
from flowd.inputs.tables import Table, letters, marks_that_fit, split_cell, split_header
from flowd.station.gases.composition import whole

_FIGURES = {
    "calorific_value": ("calorific value", "heating value", "gross heating value", "HHV", "GCV"),
    "relative_density": ("relative density", "specific gravity", "gravity", "SG"),
    "carbon_dioxide": ("carbon dioxide", "CO2"),
    "nitrogen": ("nitrogen", "N2"),
    "hydrogen": ("hydrogen", "H2"),
}
FIGURE_NAMES = [name for names in _FIGURES.values() for name in names]
_BY_MOLE = re.compile(
    r"(?:(?:mol|mole|molar)[ ._-]*)?(?:(?P<percent>%|pct|per ?cent)(?: ?mole?)?"
    r"|(?P<ppm>ppm ?(?:v|mol)?)|frac(?:tion|\.)?|mol/mol|-|)",
    re.IGNORECASE,
)
_NOT_FOUND = re.compile(r"|[-–—]+|n[./]?[da]\.?|nil|none|bdl|not detected|<.+", re.IGNORECASE)
# A column of numbers must be a component, unless its name has one of these words.
_REPORTED = re.compile(
    r"\b(?:total|sum|sample\w*|lab\w*|id|no|nr|number|report|cylinder|meter|well|station|site|date"
    r"|time|to|until|press\w*|temp\w*|flow\w*|heating|calorific|btu|[ghln]+[ch]?v|cv|wobbe|gravity"
    r"|sg|rd|density|z|compressibility|molar|molecular|mw|gpm|dew\w*|remarks?|comments?|notes?)\b",
    re.IGNORECASE,
)
_POINTS = {"gas", "meter", "well", "stream", "station", "location", "samplepoint"}


class _Heading(NamedTuple):
    name: str
    """A component, as the table calls it."""
    unit: str


def check_is_of_one_gas(table: Table) -> None:
    for position, header in enumerate(table.header.row.cells):
        named = sorted({cell.casefold() for cell in table.cells(position) if cell})
        if letters(header) in _POINTS and len(named) > 1:
            raise table.header.problem(
                header,
                f'has both "{named[0]}" and "{named[1]}"; give each gas a file of its own, or '
                "remove the column if they are one gas",
            )


def compositions(table: Table, of_times: int) -> list[dict[str, float]]:
    """Each row's amounts by the name of their column, in fractions or in per cent."""
    headings = dict(_components(table, of_times))
    if not headings:
        raise table.header.missing("methane", "add a column for each component")
    columns = {each.name: _amounts(table, at, each.unit) for at, each in headings.items()}
    rows = []
    for index in range(len(table)):
        row = {name: column[index] for name, column in columns.items()}
        per_ppm = whole(math.fsum(x for x, is_ppm in row.values() if not is_ppm)) / 1e6
        rows.append({name: x * per_ppm if is_ppm else x for name, (x, is_ppm) in row.items()})
    return rows


def _components(table: Table, of_times: int) -> Iterator[tuple[int, _Heading]]:
    """Those that are given by mole, with their positions."""
    headers = dict(enumerate(table.header.row.cells))
    del headers[of_times]
    found = {at: _heading(table, at) for at in headers}
    by_mole: dict[str, str] = {}
    for at, heading in found.items():
        if heading and _BY_MOLE.fullmatch(heading.unit):
            if (component := component_named(heading.name)) in by_mole:
                fix = f'is the same component as "{by_mole[component]}"; keep one'
                raise table.header.problem(headers[at], fix)
            by_mole[component] = headers[at]
            del headers[at]
            yield at, heading
    for at, header in headers.items():
        is_reported = _REPORTED.search(header.replace("_", " ")) or header[:1] in ("", "#")
        if is_reported or not any(map(_is_amount, table.cells(at))):
            continue
        try:
            if not (heading := found[at]):
                component_named(split_header(header)[0])
            elif component_named(heading.name) not in by_mole:
                raise ValueError("is not by mole; give it in mol % or in ppm")
        except ValueError as error:
            fix = "To have the column passed over, begin its name with #"
            raise table.header.problem(header, f"{error}. {fix}") from None


def _heading(table: Table, position: int) -> _Heading | None:
    """The longest start of a header that names a component, and any unit after or under it."""
    header = table.header.row.cells[position][:100]
    under = next(iter(table.header.unit_cells.get(position, ())), "")
    ends = [found.start() for found in re.finditer(r"[\s_,(\[%]|$", header)]
    for end in reversed(ends):
        with suppress(ValueError):
            name, rest = header[:end], header[end:]
            component = component_named(name)
            words = [each for each in re.split(r"[\s_,()\[\]]+", rest) if each]
            with suppress(ValueError, IndexError):  # As in "Methane (C1)".
                words = words[component_named(words[0]) == component :]
            return _Heading(name.strip(), " ".join(words).removeprefix("in ") or under)
    return None


def _is_amount(cell: str) -> bool:
    number, symbol = split_cell(cell)
    return bool(marks_that_fit(number) and number.strip("0.,") and _BY_MOLE.fullmatch(symbol))


def _amounts(table: Table, position: int, unit: str) -> list[tuple[float, bool]]:
    """Each with whether it is in ppm. What the laboratory did not find is zero."""
    read = table.number_reader(position)

    def amount(cell: str) -> tuple[float, bool]:
        if _NOT_FOUND.fullmatch(cell):
            return 0.0, False
        number, symbol = read.with_symbol(cell)
        found = _BY_MOLE.fullmatch(symbol or unit)
        if number is None or not found or not 0 <= number < math.inf:
            raise ValueError("is no amount; write one such as 1.25, or leave the cell empty")
        return number, bool(found["ppm"])

    return table.converted(position, amount)


def figures(table: Table, stated: list[str]) -> list[dict[str, str | float]]:
    """Each row's figures, as a station file would state them."""
    columns = {}
    for figure in stated:
        name = next((name for name in _FIGURES[figure] if name in table), None)
        if name:
            columns[figure] = _figure(table, name)
        elif figure != "hydrogen":
            fix = "the gas is known by its figures, so each needs a column"
            raise table.header.missing(figure, fix)
    return [{figure: columns[figure][index] for figure in columns} for index in range(len(table))]


def _figure(table: Table, name: str) -> list[str | float]:
    column = table.column(name)
    read = table.number_reader(column.position)

    def as_stated(cell: str) -> str | float:
        number, symbol = read.with_symbol(cell)
        if number is None:
            raise ValueError("is not a number; write one such as 12.5")
        unit = units.parse_unit(symbol) if symbol else column.unit
        return f"{number!r} {unit.symbol}" if unit and unit.symbol else number

    return table.converted(column.position, as_stated)
