"""Records as numbers: several added into one, or one in the units of another."""

from collections.abc import Collection, Iterator, Sequence
from copy import deepcopy

from flowd.engine import Payload
from flowd.inputs import AMOUNT_UNITS, parse_unit, split_rate

GAS = "quantities", "fault_quantities", "reverse_quantities", "reverse_fault_quantities"
"""These add up to all of a record's gas."""
AMOUNTS = *GAS, "frozen_quantities", "estimated_quantities"
"""The last two are parts of the others."""
TIMES = (
    *("flow_time", "reverse_flow_time", "uncertain_time", "gap_time"),
    *("substitute_time", "frozen_time", "estimated_time"),
)
_SOLD = "standard_volume", "gas_standard_volume", "mass"


def main_total(names: Collection[str]) -> str:
    return next((name for name in _SOLD if name in names), next(iter(names)))


def converted(value: float, unit: str, to: str) -> float:
    if unit == to:
        return value
    if split_rate(unit)[0] in AMOUNT_UNITS:
        return value * _in_si(unit) / _in_si(to)
    return float(parse_unit(to).from_si(parse_unit(unit).to_si(value)))


def _in_si(unit: str) -> float:
    """Of an amount, or of a heating value. A total in "MW" is in MWh."""
    amount, per = split_rate(unit)
    return AMOUNT_UNITS[amount].si / (AMOUNT_UNITS[per].si if per in AMOUNT_UNITS else 1.0)


def amount(record: Payload, group: str, name: str, unit: str, figure: str = "value") -> float:
    """One of a record's amounts in this unit, or zero if it has none."""
    found = record.get(group, {}).get(name)
    return converted(found.get(figure, 0.0), found["unit"], unit) if found else 0.0


def all_gas(record: Payload, name: str, unit: str, *, net: bool = False) -> float:
    """Measured or not. Reverse flow adds to it, or if it is `net`, takes from it."""
    signs = (-1 if net and group.startswith("reverse") else 1 for group in GAS)
    return sum(s * amount(record, g, name, unit) for s, g in zip(signs, GAS, strict=True))


def combined(parts: Sequence[Payload], like: Payload) -> Payload:
    """The record `like`, in its own units, with the figures of these parts of its period.

    Uncertainties add in full, as those of a calibration do. That overstates random errors a little.
    """
    record = {key: deepcopy(value) for key, value in like.items() if key not in _COMBINED}
    for group in AMOUNTS:
        if (group in GAS and group in like) or any(group in part for part in parts):
            record[group] = dict(_amounts(parts, group, like))
    for key in TIMES:
        if key in like or any(key in part for part in parts):
            record[key] = sum(part.get(key, 0.0) for part in parts)
    for key in ("flags", "configs"):
        record[key] = list(dict.fromkeys(each for part in parts for each in part[key]))
    qualities = {part["quality"] for part in parts} or {"bad"}
    record["quality"] = qualities.pop() if len(qualities) == 1 else "uncertain"
    return record | _means(parts, like)


_COMBINED = *AMOUNTS, "linear_means", "integral_value"


def _amounts(parts: Sequence[Payload], group: str, like: Payload) -> Iterator[tuple[str, Payload]]:
    known = {name: each for part in (like, *parts) for name, each in part.get(group, {}).items()}
    for name, each in known.items():
        unit = like["quantities"].get(name, each)["unit"]
        total: Payload = {
            figure: float(sum(amount(part, group, name, unit, figure) for part in parts))
            for figure in ("value", "u", "U")
            if figure in each
        }
        if "k" in each:
            total["k"] = total["U"] / total["u"] if total["u"] else each["k"]
        yield name, total | {"unit": unit}


def _means(parts: Sequence[Payload], like: Payload) -> Payload:
    name = main_total(like["quantities"])
    by_gas = [abs(all_gas(part, name, like["quantities"][name]["unit"])) for part in parts]
    by_time = [part["duration"] - part["gap_time"] for part in parts]
    by_flow_time = [part["flow_time"] for part in parts]
    flowing, found = [part for part in parts if part["flow_time"]], {}
    for group, weights in (("means", by_gas), ("linear_means", by_flow_time)):
        if group in like and all(group in part for part in flowing):
            found[group] = {
                key: _mean(
                    [p.get(group, {}).get(key) for p in parts], mean["unit"], weights, by_time
                )
                for key, mean in like[group].items()
            }
    if "integral_value" in like and all("integral_value" in part for part in flowing):
        total = sum(part["integral_value"]["value"] for part in parts if "integral_value" in part)
        found["integral_value"] = like["integral_value"] | {"value": float(total)}
    if "heating_value" in like:
        values = [part.get("heating_value") for part in parts]
        found["heating_value"] = _mean(values, like["heating_value"]["unit"], by_gas)
        densities = [{"value": part.get("relative_density"), "unit": ""} for part in parts]
        found["relative_density"] = _mean(densities, "", by_gas)["value"]
    return found


def _mean(means: Sequence[Payload | None], unit: str, *weightings: Sequence[float]) -> Payload:
    """By the first weighting that has any weight."""
    for weights in weightings:
        known = [
            (converted(mean["value"], mean["unit"], unit), weight)
            for mean, weight in zip(means, weights, strict=True)
            if mean and mean["value"] is not None and weight > 0
        ]
        if known:
            value = sum(v * w for v, w in known) / sum(w for _, w in known)
            return {"value": value, "unit": unit}
    return {"value": None, "unit": unit}
