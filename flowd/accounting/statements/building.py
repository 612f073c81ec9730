"""A statement: a month's gas day by day, or a day's hour by hour, from the hourly records."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby

from flowd.accounting.combining import GAS, all_gas, combined, main_total
from flowd.accounting.contract_time import ContractDays, instant, local_time
from flowd.accounting.corrections.recomputing import Configurations
from flowd.accounting.in_force import RecordInForce, entries_of, figures_of, records_in_force
from flowd.engine import HOUR, Payload, format_time
from flowd.errors import InputError, suggest
from flowd.ledger import Reader, Window
from flowd.station import Station

_NOT_OF_A_LINE = (
    *("time", "type", "meter", "period", "configs", "base", "identifiers"),
    *("gap_time", "en", "balance"),
)
_SHORTEST_MENTIONED = 0.5  # Seconds.


def statement(
    reader: Reader,
    days: ContractDays,
    meter: str | None,
    now: int,
    configs: Configurations | None = None,
) -> Payload:
    """Time in the hour of `now` and after is open, and not missing."""
    window, configs = days.window, configs or Configurations(reader)
    with reader.instant():
        hours = records_in_force(reader, "hour", window, meter)
        events = entries_of(reader, "event", window, meter)
        last = configs[head.config] if (head := reader.head()).config else None
    if not hours:
        if meter and last and meter not in last.meters:
            raise InputError(f'there is no "{meter}"; {suggest(meter, last.meters)}', field="meter")
        field = "month" if days.is_month else "day"
        raise InputError(f"the ledger has no finished hour in {days.name}; check it", field=field)
    by_meter, meters = defaultdict(list), {}
    for hour in sorted(hours, key=lambda each: each.original["start"]):
        by_meter[hour.original["meter"]].append(hour)
    for name, own in by_meter.items():
        withheld = [e for e in events if e.get("of") == "hour" and e.get("meter") == name]
        parts = list(_parts(own, configs, window))
        for station, span, part in parts:
            suffix = f" until {local_time(format_time(span.end), days.timezone)}"
            key = name if part is parts[-1][2] else name + suffix
            meters[key] = _of_meter(station, part, _lines_of(days, span), withheld, now)
    ends = {"start": format_time(window.start), "end": format_time(window.end)}
    named = {"station": head.station, "period": days.name, "timezone": days.timezone}
    return named | {"contract_hour": days.contract_hour, **ends, "meters": meters}


def _parts(
    hours: Sequence[RecordInForce], configs: Configurations, window: Window
) -> Iterator[tuple[Station, Window, list[RecordInForce]]]:
    """Gas at two bases, or of two kinds of output, is never added."""
    name, last = hours[0].original["meter"], None
    known = []
    for hour in hours:
        stations = (configs[config] for config in hour.original["configs"][::-1])
        last = next((each for each in stations if name in each.meters), last)
        known.append(last)
    first = next((each for each in known if each), None) or configs[hours[0].original["configs"][0]]
    stations_of = {id(hour): station or first for hour, station in zip(hours, known, strict=True)}

    def basis(hour: RecordInForce) -> object:
        station = stations_of[id(hour)]
        meter = station.meters.get(name)
        return meter and (station.base_of(meter), meter.kind.main_output)

    groups = [list(group) for _, group in groupby(hours, basis)]
    starts = [window.start, *(instant(group[0].original["start"]) for group in groups[1:])]
    for group, start, end in zip(groups, starts, [*starts[1:], window.end], strict=True):
        yield stations_of[id(group[-1])], Window(start, end), group


def _lines_of(days: ContractDays, span: Window) -> list[Window]:
    whole = days.window
    lines = (
        [days.window_of_day(date) for date in days.dates]
        if days.is_month
        else [Window(start, min(start + HOUR, whole.end)) for start in range(*whole, HOUR)]
    )
    cut = (Window(max(start, span.start), min(end, span.end)) for start, end in lines)
    return [line for line in cut if line.start < line.end]


def _of_meter(
    station: Station,
    hours: list[RecordInForce],
    lines: list[Window],
    withheld: list[Payload],
    now: int,
) -> Payload:
    like, span = figures_of(hours[-1].original), Window(lines[0].start, lines[-1].end)
    for hour in hours:  # A reload may have taken an output or a direction away.
        for group in GAS:
            if group in hour.original:
                like[group] = hour.original[group] | like.get(group, {})
    open_from = max(now - now % HOUR, *(instant(hour.original["end"]) for hour in hours))
    starts = [instant(hour.original["start"]) for hour in hours]
    periods = [
        _line(
            [h for h, t in zip(hours, starts, strict=True) if line.start <= t < line.end],
            like,
            line,
            open_from,
        )
        for line in lines
        if line.start < open_from
    ]
    total = _line(hours, like, span, open_from)
    entries = {entry["correction"]: entry for hour in hours for entry in hour.corrections}
    meter = station.meters.get(like["meter"])
    return {
        "meter": like["meter"],
        "kind": meter and meter.kind.name,
        "description": meter and meter.settings.description,
        "settings": meter and meter.prepared.summary,
        "identifiers": like.get("identifiers", {}),
        "base": meter and station.published_base(meter),
        "periods": periods,
        "total": total,
        "corrections": [
            {key: entry[key] for key in ("correction", "time", "by", "reason")}
            for entry in sorted(entries.values(), key=lambda entry: entry["id"])
        ],
        "notes": list(_notes(hours, total, withheld)),
    }


def _line(hours: Sequence[RecordInForce], like: Payload, span: Window, open_from: int) -> Payload:
    line = combined([hour.record for hour in hours], like)
    measured = sum(hour.record["duration"] - hour.record["gap_time"] for hour in hours)
    duration, still_open = (span.end - span.start) / 1e6, max(span.end - open_from, 0) / 1e6
    missing = max(duration - still_open - measured, 0.0)
    if missing > _SHORTEST_MENTIONED and line["quality"] == "good":
        line["quality"] = "uncertain"
    line = {key: value for key, value in line.items() if key not in _NOT_OF_A_LINE}
    line |= {"start": format_time(span.start), "end": format_time(span.end), "duration": duration}
    line |= {"missing_time": missing, "open_time": still_open}
    if entries := [entry for hour in hours for entry in hour.corrections]:
        original = combined([hour.original for hour in hours], like)
        line |= {f"original_{group}": original[group] for group in GAS if group in original}
        line["corrections"] = list(dict.fromkeys(entry["correction"] for entry in entries))
    return line


def _notes(
    hours: Sequence[RecordInForce], total: Payload, withheld: list[Payload]
) -> Iterator[str]:
    name = main_total(total["quantities"])
    unit = total["quantities"][name]["unit"]

    def gas(group: str) -> float:
        return float(total.get(group, {}).get(name, {}).get("value", 0.0))

    if altered := sum("altered" in hour.original for hour in hours):
        yield f"ALTERED: {altered} records do not match their hashes. Run `flowd verify`."
    substituted = (
        gas("fault_quantities") + gas("reverse_fault_quantities") - gas("estimated_quantities")
    )
    for key, amount, words in (
        ("missing_time", 0.0, "had no valid reading"),
        ("open_time", 0.0, "have no finished record yet"),
        ("frozen_time", gas("frozen_quantities"), "were measured on frozen values"),
        ("substitute_time", substituted, "rest on substitute values, as fault gas"),
        (
            "estimated_time",
            gas("estimated_quantities"),
            "of the missing time are estimated, as fault gas",
        ),
    ):
        if (seconds := total.get(key, 0.0)) > _SHORTEST_MENTIONED or amount > 1e-6:
            with_gas = f", with {amount:,.3f} {unit}," if amount > 1e-6 else ""
            yield f"{seconds / 3600:,.4g} h{with_gas} {words}."
    for event in withheld:
        yield (
            f"After a restore, {all_gas(event, name, unit):,.3f} {unit} of the hour from "
            f"{event['start']} are not in this statement. SCADA may have that hour's record."
        )
    if by_integral := sum(
        h.corrections[-1]["method"] == "integral_value" for h in hours if h.corrections
    ):
        yield f"{by_integral} hours are corrected by their integral value alone."
