"""A finished period in the form in which it is kept and published."""

from collections.abc import Mapping

import numpy as np

from flowd.engine import totals
from flowd.engine.balances import balance_fields
from flowd.engine.readings import Payload, flag_names, reported_payloads
from flowd.engine.snapshot import format_time
from flowd.engine.state import OpenPeriod
from flowd.engine.status import STATUS_NAMES
from flowd.gas.iso6976 import air_density
from flowd.inputs.units import parse_unit
from flowd.jit import Floats, Struct
from flowd.meters import KINDS
from flowd.meters.flags import Flag
from flowd.meters.kind import MeterKind
from flowd.station.model import Meter, Station
from flowd.station.outputs import PublishedOutput

_PARTS = "measured", "substituted"


def record_payload(
    station: Station, name: str, period: OpenPeriod, meter: str, kind: str, sums: Struct
) -> Payload:
    present = station.meters.get(meter)
    present = present if present and present.kind.name == kind else None
    forward, reverse = totals.reported(sums.amounts), totals.reported(sums.reverse_amounts)
    every = dict(enumerate(station.outputs(KINDS[kind])))
    # A reload may have taken away an output or a direction that already has gas in this period.
    counted = np.any([each[part] for each in (forward, reverse) for part in _PARTS], axis=0)
    given = present.output_places if present else () if counted.any() else every
    outputs = {place: each for place, each in every.items() if place in given or counted[place]}
    quantities, fault_quantities = reported_payloads(outputs, forward)
    in_reverse = {}
    if (present and present.measures_reverse) or any(reverse[part].any() for part in _PARTS):
        own, own_faults = reported_payloads(outputs, reverse)
        in_reverse = {
            "reverse_quantities": own,
            "reverse_fault_quantities": own_faults,
            "reverse_flow_time": float(sums.reverse_flow_time),
        }
    good, uncertain, gap = sums.seconds.tolist()
    start = min(max(period.start, int(sums.since)), period.end)
    duration = (period.end - start) / 1e6
    # A meter that was added or removed within the period has no sums for the rest of it.
    if not period.clock_stepped and duration - (good + uncertain + gap) > 1:
        gap = duration - good - uncertain

    conditions = int(sums.conditions)
    flags = [flag for bit, flag in STATUS_NAMES.items() if conditions >> bit & 1]
    flags += flag_names(int(sums["flags"]) & ~Flag.AFTER_GAP)
    doubts = {
        "gap": gap,
        "substitute": forward.substituted.any() or reverse.substituted.any(),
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
    measured = good + uncertain > 0 or forward.measured.any() or reverse.measured.any()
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
        "flow_time": float(sums.flow_time),
        "uncertain_time": uncertain,
        "gap_time": gap,
        "substitute_time": float(sums.substitute_time),
        **_frozen(sums, outputs),
        "means": _means(station, KINDS[kind], sums.by_flow, sums.by_time),
        "extremes": _extremes(station, KINDS[kind], sums),
        **_for_recomputing(station, KINDS[kind], sums),
        **(_of_the_gas(station, present, forward, reverse) if present else {}),
        **_identifiers(station, present),
        **station.base_fields.get(meter, {}),
        "configs": list(period.configs),
    }


def _frozen(sums: Struct, outputs: Mapping[int, PublishedOutput]) -> Payload:
    amounts = {
        each.total_name: {
            "value": float(sums.frozen[place]) * each.total_per_si,
            "unit": each.total_unit,
        }
        for place, each in outputs.items()
    }
    seconds = {"frozen_time": float(sums.frozen_time)}
    return seconds | {"frozen_quantities": amounts} if sums.frozen_time else seconds


def _extremes(station: Station, kind: MeterKind, sums: Struct) -> Payload:
    main = station.outputs(kind)[kind.output_index(kind.main_output)]
    found = {main.name: (sums.flow_extremes[:2] * main.per_si, main.unit, sums.flow_extremes[2])}
    for mean, own in zip(kind.means, sums.extremes, strict=False):
        unit = station.units.of_mean(mean)
        found[mean.name] = parse_unit(unit).from_si(own[:2]), unit, own[2]
    return {  # Six digits are enough for a trend, and cost less on a mobile link.
        name: {"low": float(f"{low:.6g}"), "high": float(f"{high:.6g}"), "unit": unit}
        for name, ((low, high), unit, is_known) in found.items()
        if is_known
    }


def _for_recomputing(station: Station, kind: MeterKind, sums: Struct) -> Payload:
    if sums.averaged_flow_time < sums.flow_time - 1e-3:
        return {}
    fields: Payload = {"linear_means": _means(station, kind, sums.by_flow_time, sums.by_time)}
    if integral := kind.integral:
        value = float(sums.integral) * integral.per_si
        fields["integral_value"] = {"value": value, "unit": integral.unit}
    return fields


def _of_the_gas(station: Station, meter: Meter, *directions: Struct) -> Payload:
    """Energy and mass over standard volume. A difference of meters is no gas."""
    gas = np.sum([each[part] for each in directions for part in _PARTS], axis=0)
    si = {each.total_name: float(gas[place]) for place, each in station.outputs_of(meter).items()}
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


def _means(station: Station, kind: MeterKind, weighted: Floats, by_time: Floats) -> Payload:
    """By time if nothing flowed. Pressure is absolute."""
    means = {}
    for index, mean in enumerate(kind.means):
        name, unit = mean.name, station.units.of_mean(mean)
        total, weight = (weighted if weighted[index, 1] else by_time)[index]
        value = float(parse_unit(unit).from_si(total / weight)) if weight else None
        means[name] = {"value": value, "unit": unit}
    return means
