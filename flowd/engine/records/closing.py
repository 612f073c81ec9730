"""A finished period in the form in which it is kept and published."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace

import numpy as np

from flowd.engine.amounts import reported
from flowd.engine.readings import Payload, flag_names
from flowd.engine.signals.status import STATUS_NAMES
from flowd.engine.snapshot import format_time
from flowd.engine.state import OpenPeriod
from flowd.engine.sums.balances import balance_fields
from flowd.gas import air_density
from flowd.inputs import parse_unit
from flowd.meters import KINDS, Flag, MeterKind
from flowd.station import Meter, PublishedOutput, Station

_STRUCTS = "amounts", "reverse_amounts", "balance"
_Sums = SimpleNamespace
"""One PERIOD_SUMS in plain numbers, which Python reads far faster."""


def record_payloads(
    station: Station,
    name: str,
    period: OpenPeriod,
    meter_keys: Sequence[tuple[str, str]],
    period_sums: np.ndarray,
) -> list[Payload]:
    """The record of an "hour" or a "day" for each of these meters, given by name and kind."""
    sums = np.asarray(period_sums)
    columns = {f: sums[f].tolist() for f in sums.dtype.names or () if f not in _STRUCTS}
    columns |= {field: reported(sums[field]) for field in ("amounts", "reverse_amounts")}
    columns["balance"] = sums["balance"].view(np.recarray)
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return [
        _record(station, name, period, meter, kind, _Sums(**row))
        for (meter, kind), row in zip(meter_keys, rows, strict=True)
    ]


def _record(
    station: Station, name: str, period: OpenPeriod, meter: str, kind: str, sums: _Sums
) -> Payload:
    present = station.meters.get(meter)
    present = present if present and present.kind.name == kind else None
    forward, reverse = sums.amounts, sums.reverse_amounts
    parts = forward.measured, forward.substituted, reverse.measured, reverse.substituted
    every = dict(enumerate(station.outputs(KINDS[kind])))
    # A reload may have taken away an output or a direction that already has gas in this period.
    counted = [any(own) for own in zip(*parts, strict=True)]
    given = present.output_places if present else () if any(counted) else every
    outputs = {place: each for place, each in every.items() if place in given or counted[place]}
    quantities, fault_quantities = forward.payloads(outputs)
    in_reverse = {}
    if (present and present.measures_reverse) or any(reverse.measured + reverse.substituted):
        own, own_faults = reverse.payloads(outputs)
        in_reverse = {
            "reverse_quantities": own,
            "reverse_fault_quantities": own_faults,
            "reverse_flow_time": sums.reverse_flow_time,
        }
    good, uncertain, gap = sums.seconds
    start = min(max(period.start, sums.since), period.end)
    duration = (period.end - start) / 1e6
    # A meter that was added or removed within the period has no sums for the rest of it.
    if not period.clock_stepped and duration - (good + uncertain + gap) > 1:
        gap = duration - good - uncertain

    flags = [flag for bit, flag in STATUS_NAMES.items() if sums.conditions >> bit & 1]
    flags += flag_names(sums.flags & ~Flag.AFTER_GAP.value)
    doubts = {
        "gap": gap,
        "substitute": any(forward.substituted + reverse.substituted),
        "output_missing": sums.lacks_output,
        "clock_step": period.clock_stepped,
    }
    flags += (doubt for doubt, present in doubts.items() if present)
    flags += ["base_changed"] if period.base_changed else []
    flags += ["split"] if sums.since else []
    balance = (
        balance_fields(station, present, sums.balance) if present and present.is_balance else {}
    )
    flags += ["imbalance"] if (balance.get("en") or 0) > 1 else []
    doubtful = uncertain > 0 or any(doubts.values())
    measured = good + uncertain > 0 or any(forward.measured + reverse.measured)
    return {
        "time": format_time(period.end),
        "type": "record",
        "meter": meter,
        "period": name,
        "start": format_time(start),
        "end": format_time(period.end),
        "duration": duration,
        "quality": "bad" if not measured else "uncertain" if doubtful else "good",
        "flags": flags,
        "quantities": quantities,
        "fault_quantities": fault_quantities,
        **in_reverse,
        **balance,
        "flow_time": sums.flow_time,
        "uncertain_time": uncertain,
        "gap_time": gap,
        "substitute_time": sums.substitute_time,
        **_frozen(sums, outputs),
        "means": _means(station, KINDS[kind], sums.by_flow, sums.by_time),
        "extremes": _extremes(station, KINDS[kind], sums),
        **_for_recomputing(station, KINDS[kind], sums),
        **(_of_the_gas(station, present, parts) if present else {}),
        **_identifiers(station, present),
        **station.base_fields.get(meter, {}),
        "configs": list(period.configs),
    }


def _frozen(sums: _Sums, outputs: Mapping[int, PublishedOutput]) -> Payload:
    amounts = {
        each.total_name: {
            "value": sums.frozen[place] * each.total_per_si,
            "unit": each.total_unit,
        }
        for place, each in outputs.items()
    }
    seconds = {"frozen_time": sums.frozen_time}
    return seconds | {"frozen_quantities": amounts} if sums.frozen_time else seconds


def _extremes(station: Station, kind: MeterKind, sums: _Sums) -> Payload:
    main = station.outputs(kind)[kind.output_index(kind.main_output)]
    low, high, is_known = sums.flow_extremes
    found = {main.name: (low * main.per_si, high * main.per_si, main.unit, is_known)}
    for mean, (low, high, is_known) in zip(kind.means, sums.extremes, strict=False):
        unit = station.units.of_mean(mean)
        found[mean.name] = (
            parse_unit(unit).from_si(low),
            parse_unit(unit).from_si(high),
            unit,
            is_known,
        )
    return {  # Six digits are enough for a trend, and cost less on a mobile link.
        name: {"low": float(f"{low:.6g}"), "high": float(f"{high:.6g}"), "unit": unit}
        for name, (low, high, unit, is_known) in found.items()
        if is_known
    }


def _for_recomputing(station: Station, kind: MeterKind, sums: _Sums) -> Payload:
    if sums.averaged_flow_time < sums.flow_time - 1e-3:
        return {}
    fields: Payload = {"linear_means": _means(station, kind, sums.by_flow_time, sums.by_time)}
    if integral := kind.integral:
        value = sums.integral * integral.per_si
        fields["integral_value"] = {"value": value, "unit": integral.unit}
    return fields


def _of_the_gas(station: Station, meter: Meter, parts: Sequence[list[float]]) -> Payload:
    """Energy and mass over standard volume. A difference of meters is no gas."""
    gas = [a + b + c + d for a, b, c, d in zip(*parts, strict=True)]
    si = {each.total_name: gas[place] for place, each in station.outputs_of(meter).items()}
    if not si.keys() >= {"standard_volume", "energy", "mass"} or min(meter.signs, default=1) < 0:
        return {}
    volume, base = si["standard_volume"], station.base_of(meter)
    unit, per_si = station.units.of_heating_value()
    air = volume * air_density(base.pressure, base.temperature)
    return {
        "heating_value": {
            "value": si["energy"] / volume * per_si if volume else None,
            "unit": unit,
        },
        "relative_density": si["mass"] / air if volume else None,
    }


def _identifiers(station: Station, meter: Meter | None) -> Payload:
    stated = station.settings.identifiers | (meter.settings.identifiers if meter else {})
    return {"identifiers": stated} if stated else {}


def _means(
    station: Station, kind: MeterKind, weighted: list[list[float]], by_time: list[list[float]]
) -> Payload:
    """By time if nothing flowed. Pressure is absolute."""
    means = {}
    for index, mean in enumerate(kind.means):
        name, unit = mean.name, station.units.of_mean(mean)
        total, weight = (weighted if weighted[index][1] else by_time)[index]
        value = float(parse_unit(unit).from_si(total / weight)) if weight else None
        means[name] = {"value": value, "unit": unit}
    return means
