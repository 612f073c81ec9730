"""A stated estimate of the gas in a gap. It counts as fault gas, and is marked as estimated."""

from collections.abc import Mapping, Sequence
from copy import deepcopy

from flowd.accounting.combining import all_gas, amount, converted, main_total
from flowd.accounting.contract_time import instant
from flowd.engine import Payload
from flowd.errors import FieldName, InputError
from flowd.inputs import SECONDS_IN, split_rate, units
from flowd.ledger import Window
from flowd.station import Meter, Station


def with_estimate(record: Payload, amounts: Mapping[str, float], seconds: float) -> Payload:
    """In place of any that it has. The `amounts` are in the record's units."""
    record = deepcopy(record)
    earlier = record.pop("estimated_quantities", {})
    for name, fault in record["fault_quantities"].items():
        without = max(fault["value"] - earlier.get(name, {}).get("value", 0.0), 0.0)
        fault["value"] = without + amounts.get(name, 0.0)
    record.pop("estimated_time", None)
    record["flags"] = [flag for flag in record["flags"] if flag != "estimated"]
    if seconds:
        stated = record["fault_quantities"].items()
        own = {name: each | {"value": amounts.get(name, 0.0)} for name, each in stated}
        record |= {"estimated_quantities": own, "estimated_time": seconds, "quality": "uncertain"}
        record["flags"].append("estimated")
    return record


def keeping_estimate(record: Payload, earlier: Payload) -> Payload:
    """A recomputed record, with the estimate of as much of its gap as is left."""
    if not (seconds := earlier.get("estimated_time")):
        return record
    share = min(1.0, record["gap_time"] / seconds)
    amounts = {
        name: share * amount(earlier, "estimated_quantities", name, each["unit"])
        for name, each in record["fault_quantities"].items()
    }
    return with_estimate(record, amounts, share * seconds)


def estimated(
    records: Sequence[Payload],
    around: Sequence[Payload],
    window: Window,
    text: str,
    station: Station,
) -> list[Payload]:
    """One meter's records, with an amount or a flowrate spread evenly over their gaps.

    Its other quantities are in the proportions of the gas in the records `around` them.
    """
    meter, gaps = station.meters[records[0]["meter"]], [_gap_in(each, window) for each in records]
    name = main_total(records[0]["quantities"])
    per_second = _per_second(text, station, meter, name, sum(gaps) or 1.0)
    if not sum(gaps):
        raise InputError(
            (
                f"{meter.name} has no gap in this time; check ",
                FieldName("start"),
                " and ",
                FieldName("end"),
            ),
            field="estimate",
        )
    if per_second and any("count_recovered" in each["flags"] for each in around):
        raise InputError(
            f"the counter of {meter.name} has made up for its absence, so this gas "
            "would count twice; see the records with the flag count_recovered",
            field="estimate",
        )
    shares, filled = _proportions(around, station, meter, name), []
    for record, seconds in zip(records, gaps, strict=True):
        amounts = {
            key: converted(per_second * seconds * shares[key][0], shares[key][1], each["unit"])
            for key, each in record["fault_quantities"].items()
            if key in shares
        }
        filled.append(
            with_estimate(record, amounts, seconds if per_second else 0.0) if seconds else record
        )
    return filled


def _gap_in(record: Payload, window: Window) -> float:
    overlap = min(instant(record["end"]), window.end) - max(instant(record["start"]), window.start)
    return float(min(record["gap_time"], overlap / 1e6))


def _per_second(text: str, station: Station, meter: Meter, name: str, seconds: float) -> float:
    """In SI."""
    [output] = (each for each in station.outputs_of(meter).values() if each.total_name == name)
    try:
        number, unit = units.split_quantity(text)
        symbol, time = split_rate(unit.symbol)
        si = output.amount_in_si(f"{number!r} {symbol}", station.base_of(meter).temperature)
    except ValueError as error:
        raise InputError(
            f'{error}; or give a flowrate, like "500 m3/h"', field="estimate"
        ) from None
    return si / SECONDS_IN.get(time, seconds)


def _proportions(
    around: Sequence[Payload], station: Station, meter: Meter, name: str
) -> dict[str, tuple[float, str]]:
    """By total: how much of it, in which unit, comes with one SI unit of the total `name`."""
    outputs = {each.total_name: each for each in station.outputs_of(meter).values()}
    measured = [with_estimate(each, {}, 0.0) for each in around]
    gas = {n: sum(all_gas(r, n, each.total_unit) for r in measured) for n, each in outputs.items()}
    if not gas[name]:  # Then the stated gas says what it can.
        mass = meter.gas.struct.base_density
        si = {name: 1.0, "mass": mass, "energy": mass * meter.gas.struct.calorific_value}
        gas = {n: float(si[n]) * outputs[n].total_per_si for n in si.keys() & outputs.keys()}
    whole = gas[name] / outputs[name].total_per_si
    return {n: (value / whole, outputs[n].total_unit) for n, value in gas.items()}
