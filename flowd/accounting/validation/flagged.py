"""The rules for what flowd knew at the time: the records' own flags and times."""

from collections.abc import Iterator

import numpy as np

from flowd.accounting.validation import mending
from flowd.accounting.validation.finding import Rows, Suspicion
from flowd.accounting.validation.history import History, Mask, runs
from flowd.jit import Floats
from flowd.ledger import Window
from flowd.model import FROZEN, Event, decode, parse_time

# A restart or a lost poll takes seconds, and nobody would estimate its gas. Many of them add up.
_SHORTEST, _SHORTEST_IN_ALL = 60.0, 600.0
_ROUNDING = 0.01  # Seconds.
# A plunger well leaves its span in each cycle, and all those cycles are one fault.
_RECURS_WITHIN = 24
_OVER_RANGE = "beyond_span", "pinned"
_NO_FRESH_ANALYSIS = "analysis_stale", "no_analysis"
_COUNT_LOST = "counter_ambiguous", "counter_jump"
_NO_FAILURE = "low", "high", "stuck", "disagrees", "count_recovered", "freeze_expired"


def altered(history: History) -> Iterator[Suspicion]:
    is_altered: Mask = np.array([hour.altered for hour in history.hours]) & ~history.is_unrecorded
    for rows in runs(is_altered):
        message = "Its records do not match their hashes, so they were edited or damaged."
        yield Suspicion("altered", rows, message, history.gas, ("verify",))


def gaps(history: History) -> Iterator[Suspicion]:
    """Time with no gas: none measured, none estimated, and none that a counter made up for."""
    missing = np.maximum(history.times.gap - history.times.estimated, 0.0)
    for rows in runs(history.times.gap > _ROUNDING):
        if _is_made_up_for(history, rows):
            missing[rows] = 0.0
    for row in _rows_at_its_ends(history):
        told = _gap_events(history, np.array([row]))
        missing[row] = min(missing[row], sum(event.fields["duration"] for event in told))
    for rows in _episodes(missing):
        at_stake = history.usual_gas(rows) * missing / np.maximum(history.duration, _ROUNDING)
        yield _gap(history, rows, missing[rows].sum(), at_stake)


def _is_made_up_for(history: History, rows: Rows) -> bool:
    at_return = {flag for r in history.records[rows[-1] : rows[-1] + 2] for flag in r.flags}
    all_along = at_return.union(*(history.records[row].flags for row in rows))
    return "count_recovered" in at_return and all_along.isdisjoint(_COUNT_LOST)


def _rows_at_its_ends(history: History) -> Iterator[int]:
    """A meter's very first hour has a gap before it began, and a removed one's last after it."""
    reader = history.configs.reader
    if not reader.entry_ids("hour", Window(end=int(history.start[0])), history.name):
        yield 0
    last = history.records[-1].configs  # An hour that lacks a record has none.
    if last and history.name not in history.configs[last[-1]].meters:
        yield len(history.records) - 1


def _gap_events(history: History, rows: Rows) -> list[Event]:
    span = history.span(rows)
    told = (event for event in history.events(rows) if event.type == "gap")
    return [e for e in told if _time_of(e).start < span.end and _time_of(e).end > span.start]


def _time_of(gap: Event) -> Window:
    return Window(parse_time(gap.fields["start"]), parse_time(gap.fields["end"]))


def _gap(history: History, rows: Rows, seconds: float, at_stake: Floats) -> Suspicion:
    mend, span = mending.estimate(history, rows), history.span(rows)
    if held := _withheld(history, rows):
        message = (
            f"After a restore, {_duration(seconds)} have no gas. flowd had counted {held} of it, "
            "and withheld that, since SCADA may have its record."
        )
        return Suspicion("withheld", rows, message, at_stake, mend)
    if history.is_unrecorded[rows[-1]] and rows[-1] == len(history.hours) - 1:
        message = "The ledger ends before this time. Start flowd, or append the rest of the log."
        return Suspicion("gap", rows, message, at_stake, ("status",))
    told, exact = _gap_events(history, rows), None
    if sum(event.fields["duration"] for event in told) >= seconds - 1:
        starts, ends = zip(*map(_time_of, told), strict=True)
        exact = Window(max(min(starts), span.start), min(max(ends), span.end))
    message = f"It had no valid reading for {_duration(seconds)}"
    failed = _failed_signals(history, rows)
    if failed and all(event.fields["cause"] == "no_reading" for event in told):
        message += f", since {_listed(failed)} had failed"
        mend = _by_fallback(history, rows, failed) or mend
    return Suspicion("gap", rows, f"{message}.", at_stake, mend, exact)


def _withheld(history: History, rows: Rows) -> str:
    """In words, the gas of these hours that a restore kept out of the records."""
    span = history.span(rows)
    gas = [
        decode.amounts(event.fields).gross(history.total)
        for event in history.events(rows)
        if event.type == "record_withheld" and event.fields["of"] == "hour"
        if span.start <= parse_time(event.fields["start"]) < span.end
    ]
    unit = history.last.units[history.total]
    return f"{unit.from_si(sum(gas)):,.3f} {unit.symbol}" if gas else ""


def stale_analyses(history: History) -> Iterator[Suspicion]:
    seconds = _substitute_time(history) * history.flagged(*_NO_FRESH_ANALYSIS)
    for rows in _episodes(seconds):
        gas = history.meter_at(rows[0]).gas.name
        message = f"The gas {gas} had no fresh analysis for {_duration(seconds[rows].sum())}."
        mend = mending.override(history, rows)
        yield Suspicion("stale_analysis", rows, message, _fault_gas(history), mend)


def over_range(history: History) -> Iterator[Suspicion]:
    seconds = _substitute_time(history) * history.flagged(*_OVER_RANGE)
    for rows in _episodes(seconds, _RECURS_WITHIN):
        signals = _listed(_failed_signals(history, rows, *_OVER_RANGE))
        message = (
            f"For {_duration(seconds[rows].sum())}, {signals} was at or beyond the end of its "
            "span, so it was overloaded or had failed."
        )
        mend = mending.override(history, rows)
        yield Suspicion("over_range", rows, message, _fault_gas(history), mend)


def substitutes(history: History) -> Iterator[Suspicion]:
    has_own_rule = history.flagged(*_OVER_RANGE, *_NO_FRESH_ANALYSIS, "count_recovered")
    seconds = _substitute_time(history) * ~has_own_rule
    for rows in _episodes(seconds):
        failed = _failed_signals(history, rows)
        message = (
            f"For {_duration(seconds[rows].sum())}, a substitute stood in for {_listed(failed)}."
        )
        mend = _by_fallback(history, rows, failed) or mending.override(history, rows)
        yield Suspicion("substitute", rows, message, _fault_gas(history), mend)


def frozen_values(history: History) -> Iterator[Suspicion]:
    seconds = np.maximum(history.times.frozen - history.overridden_time, 0.0)
    gas = history.column(lambda record: record.amounts.of(history.total, FROZEN).value)
    for rows in _episodes(seconds):
        message = f"For {_duration(seconds[rows].sum())}, it measured on frozen values."
        yield Suspicion("frozen", rows, message, gas, mending.override(history, rows))


def lost_counts(history: History) -> Iterator[Suspicion]:
    is_lost = history.flagged(*_COUNT_LOST) & (history.times.estimated == 0)
    for rows in runs(is_lost & ~history.is_explained):
        message = "Its counter jumped or may have wrapped unseen. Compare with the meter's index."
        at_stake = abs(history.usual_gas(rows) - history.gas)
        yield Suspicion("counter", rows, message, at_stake, mending.override(history, rows))


def _episodes(seconds: Floats, within: int = 1) -> Iterator[Rows]:
    """Each run of hours with enough of these seconds, and then the brief runs together."""
    brief = [np.array([], np.intp)]
    for rows in runs(seconds > _ROUNDING, within):
        if seconds[rows].sum() > _SHORTEST + _ROUNDING:
            yield rows
        else:
            brief.append(rows)
    if seconds[together := np.concatenate(brief)].sum() > _SHORTEST_IN_ALL:
        yield together


def _substitute_time(history: History) -> Floats:
    left = np.maximum(history.times.substitute - history.overridden_time, 0.0)
    return np.where(history.has_stated_fallback, 0.0, left)


def _fault_gas(history: History) -> Floats:
    return history.column(
        lambda record: sum(
            record.amounts.of(history.total, part).value * (-1 if part.is_share else 1)
            for part in record.amounts.parts
            if part.origin in ("fault", "estimated")
        )
    )


def _failed_signals(history: History, rows: Rows, *alarms: str) -> list[str]:
    """The tags that had one of these alarms, or by default any that means a failure."""
    end = history.span(rows).end
    raised = [
        event.fields
        for event in history.events(rows)
        if event.type == "alarm" and "signal" in event.fields and event.time <= end
        if event.fields["state"] == "set" and event.fields["alarm"] not in _NO_FAILURE
    ]
    return sorted({each["signal"] for each in raised if not alarms or each["alarm"] in alarms})


def _by_fallback(history: History, rows: Rows, failed: list[str]) -> tuple[str, ...]:
    """Where only the pressure or the temperature failed, the flow signal can still be used."""
    tag_of = history.meter_at(rows[0]).tag_of
    is_line_input = len(failed) == 1 and failed[0] in map(tag_of.get, mending.LINE_INPUTS)
    return mending.fallback(history, rows, failed[0]) if is_line_input else ()


def _listed(tags: list[str]) -> str:
    return " and ".join(tags) or "a signal"


def _duration(seconds: float) -> str:
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"
