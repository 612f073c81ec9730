"""A statement: a month's gas day by day, or a day's hour by hour, from the hourly records."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from flowd.accounting.contract_time import ContractDays, local_time
from flowd.accounting.in_force import RecordInForce, records_in_force
from flowd.engine import bounds
from flowd.errors import InputError, suggest
from flowd.ledger import Configurations, Reader, Window
from flowd.model import (
    ESTIMATED,
    FAULT,
    FROZEN,
    REVERSE_FAULT,
    Amounts,
    Correction,
    Direction,
    Event,
    Payload,
    Record,
    decode,
)
from flowd.station import Meter, Station, exact_inputs

_SHORTEST_MENTIONED = 0.5  # Seconds.


class Line(NamedTuple):
    """A day, an hour or the total."""

    record: Record
    missing_time: float
    open_time: float
    """The seconds that have no finished record yet."""
    original: Record | None
    """The same line as its hours were issued, if any of them is corrected."""
    corrections: Sequence[str]


class MeterStatement(NamedTuple):
    meter: Meter | None
    """None if no configuration of that time has it any more."""
    base: Payload | None
    lines: Sequence[Line]
    total: Line
    corrections: Sequence[Correction]
    """One entry for each command that corrected any of its hours."""
    notes: Sequence[str]
    exact: Sequence[str]
    """The inputs that the station states to be exact."""


class Statement(NamedTuple):
    station: str
    days: ContractDays
    meters: Mapping[str, MeterStatement]
    """By title. A meter whose base or kind changed has one for each part of the time."""


def statement(
    reader: Reader,
    days: ContractDays,
    meter: str | None,
    now: int,
    configs: Configurations | None = None,
) -> Statement:
    """Time in the hour of `now` and after is open, and not missing."""
    window, configs = days.window, configs or Configurations(reader)
    with reader.instant():
        hours = records_in_force(reader, "hour", window, meter)
        events = [each.entry for each in reader.events(window, meter)]
        last = configs[head.config] if (head := reader.head()).config else None
    if not hours:
        if meter and last and meter not in last.meters:
            raise InputError(f'there is no "{meter}"; {suggest(meter, last.meters)}', field="meter")
        field = "month" if days.is_month else "day"
        raise InputError(f"the ledger has no finished hour in {days.name}; check it", field=field)
    by_meter, meters = defaultdict(list), {}
    for hour in sorted(hours, key=lambda each: each.original.start):
        by_meter[hour.original.meter].append(hour)
    of_hours = [e for e in events if e.fields.get("of") == "hour" or e.type == "pulses_withheld"]
    for name, own in by_meter.items():
        withheld = [event for event in of_hours if event.fields.get("meter") == name]
        parts = list(_parts(own, configs, window))
        for station, span, part in parts:
            until = f" until {local_time(span.end, days.timezone)}"
            title = name if part is parts[-1][2] else name + until
            lines = _lines_of(days, span, part, configs)
            open_from = bounds("hour", now, station.settings)[0]
            meters[title] = _of_meter(station, part, lines, withheld, open_from)
    return Statement(head.station, days, meters)


def _parts(
    hours: Sequence[RecordInForce], configs: Configurations, window: Window
) -> Iterator[tuple[Station, Window, list[RecordInForce]]]:
    """Gas at two bases, or of two kinds of output, is never added."""
    name, last = hours[0].original.meter, None
    known = []
    for hour in hours:
        stations = (configs[config] for config in reversed(hour.original.configs))
        last = next((each for each in stations if name in each.meters), last)
        known.append(last)
    first = next((each for each in known if each), None) or configs[hours[0].original.configs[0]]
    station_of = {hour.issued.id: own or first for hour, own in zip(hours, known, strict=True)}

    def basis(hour: RecordInForce) -> object:
        station = station_of[hour.issued.id]
        meter = station.meters.get(name)
        return meter and (station.base_of(meter), meter.kind.main_output)

    groups = [list(group) for _, group in groupby(hours, basis)]
    starts = [window.start, *(group[0].original.start for group in groups[1:])]
    for group, start, end in zip(groups, starts, [*starts[1:], window.end], strict=True):
        yield station_of[group[-1].issued.id], Window(start, end), group


def _lines_of(
    days: ContractDays, span: Window, hours: Sequence[RecordInForce], configs: Configurations
) -> list[Window]:
    records = [hour.original for hour in hours]
    lines = map(days.window_of_day, days.dates) if days.is_month else _hours(days, records, configs)
    cut = (Window(max(start, span.start), min(end, span.end)) for start, end in lines)
    return [line for line in cut if line.start < line.end]


def _hours(
    days: ContractDays, records: Sequence[Record], configs: Configurations
) -> Iterator[Window]:
    """A day's hours, each on the clock that the station then had. None cuts through a record."""
    start, end_of_day = days.window
    while start < end_of_day:
        latest = next((each for each in reversed(records) if each.start <= start), records[0])
        end = min(bounds("hour", start, configs[latest.configs[0]].settings)[1], end_of_day)
        end = max([end, *(each.end for each in records if start <= each.start < end)])
        yield Window(start, end)
        start = end


def _of_meter(
    station: Station,
    hours: list[RecordInForce],
    spans: list[Window],
    withheld: list[Event],
    open_from: int,
) -> MeterStatement:
    last = hours[-1].original
    # A reload may have taken an output or a direction away, and every line is to have it.
    whole = last.made_of([hour.original for hour in hours])
    form = replace(last, amounts=whole.amounts, units=whole.units)
    open_from = max(open_from, *(hour.original.end for hour in hours))
    lines = [
        _line(
            [h for h in hours if span.start <= h.original.start < span.end], form, span, open_from
        )
        for span in spans
        if span.start < open_from
    ]
    total = _line(hours, form, Window(spans[0].start, spans[-1].end), open_from)
    latest = {each.entry.name: each for hour in hours for each in hour.corrections}
    meter = station.meters.get(last.meter)
    parts = (meter, *meter.members) if meter else ()
    return MeterStatement(
        meter=meter,
        base=station.published_base(meter) if meter else None,
        lines=lines,
        total=total,
        corrections=[each.entry for each in sorted(latest.values(), key=lambda each: each.id)],
        notes=list(_notes(hours, total, withheld)),
        exact=sorted({each.name for part in parts for each in exact_inputs(station, part)}),
    )


def _line(hours: Sequence[RecordInForce], form: Record, span: Window, open_from: int) -> Line:
    duration = (span.end - span.start) / 1e6
    form = replace(form, start=span.start, end=span.end, duration=duration)
    still_open = max(span.end - open_from, 0) / 1e6
    missing = max(duration - still_open - sum(hour.record.measured_time for hour in hours), 0.0)
    record = form.made_of([hour.record for hour in hours])
    names = list(dict.fromkeys(each.entry.name for hour in hours for each in hour.corrections))
    return Line(
        record=record.judged(is_incomplete=missing > _SHORTEST_MENTIONED),
        missing_time=missing,
        open_time=still_open,
        original=form.made_of([hour.original for hour in hours]) if names else None,
        corrections=names,
    )


def _notes(hours: Sequence[RecordInForce], total: Line, withheld: list[Event]) -> Iterator[str]:
    record = total.record
    name, times = record.main_total, record.times
    unit = record.units[name]
    if altered := sum(hour.altered for hour in hours):
        yield f"ALTERED: {altered} records do not match their hashes. Run `flowd verify`."
    fault, reverse_fault, frozen, estimated = (
        record.shown(name, part).value for part in (FAULT, REVERSE_FAULT, FROZEN, ESTIMATED)
    )
    substituted = fault + reverse_fault - estimated
    for seconds, amount, words in (
        (total.missing_time, 0.0, "had no valid reading"),
        (total.open_time, 0.0, "have no finished record yet"),
        (times.frozen, frozen, "were measured on frozen values"),
        (times.substitute, substituted, "rest on substitute values, as fault gas"),
        (times.estimated, estimated, "of the missing time are estimated, as fault gas"),
    ):
        if seconds > _SHORTEST_MENTIONED or amount > 1e-6:
            with_gas = f", with {amount:,.3f} {unit.symbol}," if amount > 1e-6 else ""
            yield f"{seconds / 3600:,.4g} h{with_gas} {words}."
    for event in withheld:
        gas, start = _in_words(decode.amounts(event.fields), record), event.fields["start"]
        what = "that were counted since" if event.type == "pulses_withheld" else "of the hour from"
        yield (
            f"After a restore, {gas} {what} {start} are not in this statement. "
            "SCADA may have records of that gas."
        )
    methods = [hour.corrections[-1].entry.method for hour in hours if hour.corrections]
    if by_integral := methods.count("integral_value"):
        yield f"{by_integral} hours are corrected by their integral value alone."


def _in_words(gas: Amounts, like: Record) -> str:
    """The gas of each direction that has any."""
    name, unit = like.main_total, like.units[like.main_total]
    forward, reverse = (unit.from_si(gas.in_direction(name, way)) for way in Direction)
    words = [f"{forward:,.3f} {unit.symbol}"] if forward or not reverse else []
    words += [f"{reverse:,.3f} {unit.symbol} in reverse"] if reverse else []
    return " and ".join(words)
