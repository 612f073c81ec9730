"""The rules that hold a meter's flow, pressure and temperature against its own history."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from flowd.accounting.validation import mending, series
from flowd.accounting.validation.finding import Rows, Suspicion
from flowd.accounting.validation.history import FLOW, History, Mask, runs, widened
from flowd.accounting.validation.shut_ins import shut_ins
from flowd.jit import Floats
from flowd.model import HOUR

_Found = TypeVar("_Found")


class _Least(NamedTuple):
    """However quiet a meter is, a smaller change than this share is ordinary."""

    step: float
    outlier: float


_LEAST = {
    "temperature": _Least(0.01, 0.02),  # About 3 K and 6 K.
    "pressure": _Least(0.03, 0.08),
    FLOW: _Least(0.04, 0.15),
}
# What happens more often than this is a habit, and then only what is twice as large is a finding.
_MOST_FAULTS, _TIMES_THE_HABIT = 5, 2
_ONE_UPSET = 6  # Outliers within so many hours of each other are one.
_NEAR = 12  # A step in a noisy flow is placed no better than within so many hours.


class _Judged:
    """The hours of a meter that are fit to be compared with each other."""

    def __init__(self, history: History) -> None:
        self.history, self.shut = history, shut_ins(history)
        means = {mean.name for mean in history.meter.kind.means} & history.meter.tag_of.keys()
        self.names = [name for name in _LEAST if name in {*means, FLOW}]
        # A counter's gas from an absence comes in one hour, and an estimate is the user's word.
        is_odd = history.flagged("count_recovered", "clock_step") | (history.times.estimated > 0)
        is_odd |= history.times.substitute + history.times.frozen > 0
        is_short = history.duration - history.times.gap < 1800
        self._is_fit = ~(widened(history.is_explained | is_odd | is_short) | self.shut.is_shut)
        self._is_fit &= history.times.flow > 0

    def of(self, values: Floats) -> Floats:
        hour_of_day = self.history.start // HOUR % 24
        fit = np.where(self._is_fit & (values > 0), values, np.nan)
        return series.without_daily_swing(fit, hour_of_day)

    def ratios(self, values: Floats) -> Floats:
        """To the day around each hour. In a flush, which dies away, to the hours next to it."""
        values = self.of(values)
        near, wide = (series.running_median(values, width) for width in (3, 25))
        return values / np.where(self.shut.is_flush, near, wide)

    def outlying(self, name: str) -> Floats:
        """Each hour's mean or extreme over its usual value, if it is far from that, or else 1."""
        found = np.ones(len(self._is_fit))
        low, high = self.history.extremes(name)
        for values, side in ((low, -1), (high, 1), (self.history.means(name), 0)):
            ratios = self.ratios(values)
            sides = series.beyond_fences(ratios, _LEAST[name].outlier)
            found = np.where(sides * side > 0 if side else sides != 0, ratios, found)
        return found

    @cached_property
    def outliers(self) -> dict[str, Floats]:
        return {name: self.outlying(name) for name in self.names}

    def levels(self, name: str) -> Floats:
        is_left_out = self.shut.is_flush | (self.outliers[name] != 1)
        return np.where(is_left_out, np.nan, self.of(self.history.means(name)))

    def change(self, name: str, step: series.Step) -> float:
        """What another quantity did at a step."""
        values, weights = self.levels(name), self.history.times.flow
        known = np.flatnonzero(~np.isnan(values))
        before = known[known < step.before][-_NEAR:]
        after = known[(known > step.after) & (known < (step.back or len(values)))][:_NEAR]
        if not (len(before) and len(after)):
            return 0.0
        old, new = (np.average(values[rows], weights=weights[rows]) for rows in (before, after))
        return math.log(new / old)


def steps_and_outliers(history: History) -> Iterator[Suspicion]:
    judged, is_taken = _Judged(history), np.zeros(len(history.hours), bool)
    for name in judged.names:
        found = series.steps(judged.levels(name), history.times.flow, _LEAST[name].step)
        for step in _beyond_habit(found, [step.size for step in found]):
            edges = widened(history.mask(np.array([step.after, step.back or -1])), _NEAR, _NEAR)
            if not is_taken[step.after] and not _is_the_line(judged, name, step):
                is_taken |= edges
                yield _step(history, name, step)
    yield from _outliers(judged, is_taken)


def _beyond_habit(found: Sequence[_Found], sizes: Sequence[float]) -> list[_Found]:
    ranked = sorted(map(abs, sizes), reverse=True)
    least = _TIMES_THE_HABIT * ranked[_MOST_FAULTS] if len(ranked) > _MOST_FAULTS else 0.0
    return [each for each, size in zip(found, sizes, strict=True) if abs(size) > least]


def _is_the_line(judged: _Judged, name: str, step: series.Step) -> bool:
    """Whether the line's pressure really changed.

    The flow follows a false pressure up or down. A true rise leaves it as it is, or holds it back.
    """
    flow, pressure = (
        judged.change(each, step) if each in judged.names else 0.0 for each in (FLOW, "pressure")
    )
    if name == "pressure":
        return flow / step.size < _sensitivity(judged.history) / 2
    return name == FLOW and -pressure / step.size > 0.5 and abs(pressure) > _LEAST["pressure"].step


def _sensitivity(history: History) -> float:
    """The power of the density to which the flow is in proportion."""
    integral = history.meter.kind.integral
    return integral.powers.get("pressure", 1.0) if integral else 0.5


def _step(history: History, name: str, step: series.Step) -> Suspicion:
    rows = np.arange(step.before, len(history.hours) if step.back is None else step.back)
    if step.back is None and not history.is_asked[step.after]:
        rows = rows[:1]  # It was a finding of its own month, and may well have been real.
    power = {FLOW: 1.0, "pressure": _sensitivity(history), "temperature": -_sensitivity(history)}
    at_stake = history.gas * abs(math.expm1(-step.size * power[name]))
    ending = "and stayed there" if step.back is None else "and later stepped back"
    size = _in_words(history, name, math.exp(step.size), step.before)
    message = f"{_named(history, name)} stepped by {size}, {ending}."
    mend, cause = _mend(history, name, rows)
    message += f" {cause} The times are to the hour, so put in the true ones if you know them."
    if step.after - step.before > 2:  # It came while the meter was shut in, or had another fault.
        mend += "--from", mending.BLANK
    else:
        rows = rows[1:] if len(rows) > 1 else rows
    return Suspicion("step", rows, message, at_stake, mend, about=name)


def _mend(history: History, name: str, rows: Rows) -> tuple[tuple[str, ...], str]:
    meter, station = history.meter_at(rows[0]), history.station_at(rows[0])
    if name == FLOW and (key := getattr(meter.settings, "THROAT_KEY", None)):
        cause = f"Unless the flow really changed, check {key} and the Δp transmitter."
        return ("correct", *mending.setting("meters", meter.name, key)), cause
    if (tag := meter.tag_of.get(name, "")) in station.signals:
        key = "scale" if name == "pressure" else "offset"
        cause = f"Test the transmitter, and correct its {key}."
        return ("correct", *mending.setting("signals", tag, key)), cause
    return mending.override(history, rows), "Unless it really changed, check the meter."


def _outliers(judged: _Judged, is_taken: Mask) -> Iterator[Suspicion]:
    history, outliers = judged.history, judged.outliers
    groups = runs(np.any([own != 1 for own in outliers.values()], axis=0), _ONE_UPSET)
    worst = [_worst(outliers, rows) for rows in groups if not is_taken[rows].any()]
    for name in judged.names:
        own = [each for each in worst if each.name == name]
        for _, rows, row in _beyond_habit(own, [math.log(outliers[name][e.row]) for e in own]):
            size = _in_words(history, name, outliers[name][row], row)
            message = f"{_named(history, name)} was {size} from its usual value."
            rows = np.arange(rows[0], rows[-1] + 1)
            at_stake = abs(history.gas - history.usual_gas(rows))
            mend = mending.override(history, rows)
            yield Suspicion("outlier", rows, message, at_stake, mend, about=name)


class _Upset(NamedTuple):
    name: str
    rows: Rows
    row: int
    """Its worst hour."""


def _worst(outliers: dict[str, Floats], rows: Rows) -> _Upset:
    """The flow comes last, since it follows a false pressure or temperature."""
    name = next(name for name, ratios in outliers.items() if (ratios[rows] != 1).any())
    return _Upset(name, rows, int(rows[abs(np.log(outliers[name][rows])).argmax()]))


def _named(history: History, name: str) -> str:
    return "Its flow" if name == FLOW else history.meter.tag_of[name]


def _in_words(history: History, name: str, ratio: float, row: int) -> str:
    if name != "temperature":
        return f"{100 * (ratio - 1):+.0f} %"
    unit, kelvin = history.last.units[name], float(np.nanmedian(history.means(name)))
    return f"{unit.from_si(kelvin * ratio) - unit.from_si(kelvin):+.0f} {unit.symbol}"
