"""A reading's JSON as a form: all that never changes is written once, with blanks for numbers.

To build and encode a dictionary for each reading would take five times as long.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from flowd.engine.strict_json import BLANK, fill_in, to_json
from flowd.engine.totals.amounts import REPORTED_TOTALS, Quality
from flowd.jit import Floats
from flowd.meters import MAX_OUTPUTS, Detail
from flowd.pace import give_way
from flowd.station import Meter, Station

_OF_TOTALS = REPORTED_TOTALS.names or ()
# The figures of a row stand side by side: a one, each of these by meter and output, the details.
_GROUPS = (
    "value",
    "u",
    "k",
    *(f"{way}totals.{field}" for way in ("", "reverse_") for field in _OF_TOTALS),
)
_ONE = 0
_END = "\n"  # JSON has none, even within a text.


class _Blank(NamedTuple):
    """It takes figure × scale × factor. `figure`, `factor` and `needs` are places in a row."""

    figure: int
    scale: float = 1.0
    factor: int = _ONE
    needs: int = _ONE
    """It is null if that figure is NaN."""
    detail: Detail | None = None


class _Forms(NamedTuple):
    text: bytes
    """Of all meters in turn."""
    figure: np.ndarray
    scale: Floats
    factor: np.ndarray
    needs: np.ndarray
    choices: list[tuple[int, dict[float, str]]]
    """The blanks that take a word, each with its words by their numbers."""


class ReadingForms:
    """Of each reading, the part from `values` to `config`."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self.names = [to_json(name) for name in station.meters]
        self._columns: dict[str, list[int]] = {}
        for column, meter in enumerate(station.meters.values()):
            if meter.kind.details:
                self._columns.setdefault(meter.kind.name, []).append(column)

    def fill(
        self, results: np.ndarray, status: np.ndarray, details: Mapping[str, Floats]
    ) -> Iterator[list[str]]:
        """For each row, by meter."""
        forms, figures = self._forms, self._figures(results, status, details)
        with np.errstate(all="ignore"):
            numbers = figures[:, forms.figure] * forms.scale * figures[:, forms.factor]
        numbers[np.isnan(figures[:, forms.needs])] = np.nan
        for row in numbers:
            cells = row.tolist()
            for blank, words in forms.choices:
                cells[blank] = words.get(cells[blank])
            yield fill_in(forms.text, cells).split(_END)

    def _figures(
        self, results: np.ndarray, status: np.ndarray, details: Mapping[str, Floats]
    ) -> Floats:
        rows, is_bad = len(results), (status["quality"] == Quality.BAD)[..., None]
        parts = [np.ones(rows), np.where(is_bad, np.nan, results["value"])]
        parts += results["u"], results["k"]
        parts += (status[f"{way}totals"][field] for way in ("", "reverse_") for field in _OF_TOTALS)
        parts += (np.where(is_bad[:, own], np.nan, details[k]) for k, own in self._columns.items())
        return np.hstack([part.reshape(rows, math.prod(part.shape[1:])) for part in parts])

    @cached_property
    def _forms(self) -> _Forms:
        meters = list(self._station.meters.values())
        with_details = [column for own in self._columns.values() for column in own]
        sizes = (len(meters[column].kind.details) for column in with_details)
        first = accumulate(sizes, initial=1 + len(_GROUPS) * len(meters) * MAX_OUTPUTS)
        first_detail = dict(zip(with_details, first, strict=False))
        texts, blanks = [], list[_Blank]()
        for column, meter in enumerate(meters):
            give_way()
            fields = self._fields(meter, column, first_detail.get(column, 0))
            texts.append(_form(fields, blanks)[1:-1])
        words = {d: _words(d) for d in {blank.detail for blank in blanks} if d and d.choices}
        choices = [(n, words[b.detail]) for n, b in enumerate(blanks) if b.detail in words]
        figure, scale, factor, needs = map(np.array, [*zip(*blanks, strict=True)][:4])
        return _Forms(_END.join(texts).encode(), figure, scale, factor, needs, choices)

    def _fields(self, meter: Meter, column: int, first_detail: int) -> dict[str, Any]:
        station, outputs = self._station, self._station.outputs_of(meter).items()

        def at(group: str, output: int) -> int:
            return 1 + (_GROUPS.index(group) * len(station.meters) + column) * MAX_OUTPUTS + output

        def quantity(value: int, u: int, k: int, per_si: float, unit: str) -> dict[str, Any]:
            return {
                "value": _Blank(value, per_si),
                "u": _Blank(u, per_si, needs=value),
                "U": _Blank(u, per_si, factor=k, needs=value),
                "k": _Blank(k),
                "unit": unit,
            }

        fields: dict[str, Any] = {
            "values": {
                each.name: quantity(at("value", n), at("u", n), at("k", n), each.per_si, each.unit)
                for n, each in outputs
            }
        }
        for way in ("", "reverse_") if meter.measures_reverse else ("",):
            totals, faults = fields[f"{way}totals"], fields[f"{way}fault_totals"] = {}, {}
            for n, each in outputs:
                measured, u, k, substituted = (at(f"{way}totals.{f}", n) for f in _OF_TOTALS)
                per_si, unit = each.total_per_si, each.total_unit
                totals[each.total_name] = quantity(measured, u, k, per_si, unit)
                faults[each.total_name] = {"value": _Blank(substituted, per_si), "unit": unit}
        fields["details"] = {
            each.name: _Blank(place, 1.0 if each.choices else each.per_si, detail=each)
            for place, each in enumerate(meter.kind.details, first_detail)
            if each.published
        }
        return fields | station.base_fields.get(meter.name, {}) | {"config": station.config}


def _form(part: object, blanks: list[_Blank]) -> str:
    """Its JSON, whose blanks are added to the list."""
    if isinstance(part, _Blank):
        blanks.append(part)
        return BLANK
    if isinstance(part, dict):
        return "{" + ",".join(f'"{key}":{_form(own, blanks)}' for key, own in part.items()) + "}"
    return to_json(part)


def _words(detail: Detail) -> dict[float, str]:
    return {float(each): each.name.lower() for each in detail.choices or ()}
