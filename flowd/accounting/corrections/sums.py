"""A sum's record after its members' records have been corrected."""

from collections.abc import Mapping, Sequence

from flowd.accounting.combining import GAS, amount
from flowd.accounting.contract_time import instant
from flowd.accounting.in_force import figures_of
from flowd.engine import Payload
from flowd.station import Meter


def corrected_sum(
    original: Payload, total: Meter, members: Mapping[str, Sequence[tuple[Payload, Payload]]]
) -> Payload | None:
    """None if no member is corrected. `members` has their records as issued and as they are now."""
    record, is_changed = figures_of(original), False
    for member, sign in zip(total.members, total.signs, strict=True):
        for before, after in members.get(member.name, ()):
            if share := _share_within(before, original):
                _add_difference(record, total, before, after, sign * share)
                is_changed = True
    return record if is_changed else None


def _share_within(part: Payload, whole: Payload) -> float:
    start, end = (instant(part[key]) for key in ("start", "end"))
    overlap = min(end, instant(whole["end"])) - max(start, instant(whole["start"]))
    if (part["start"], part["end"]) == (whole["start"], whole["end"]):
        return float(part["cycle"] == whole["cycle"])  # A wrong clock gives an hour several.
    return max(overlap, 0) / (end - start) if end > start else 0.0


def _add_difference(
    record: Payload, total: Meter, before: Payload, after: Payload, weight: float
) -> None:
    nets = min(total.signs) < 0 and not total.totals_may_fall
    for name, measured in list(record["quantities"].items()):
        own, unit = name if name in after["quantities"] else f"gas_{name}", measured["unit"]
        for group in (*GAS, "estimated_quantities"):
            change = weight * (amount(after, group, own, unit) - amount(before, group, own, unit))
            is_reverse = group.startswith("reverse_")
            net = -change if is_reverse else change
            if nets and group in GAS:  # A difference keeps its net gas in one direction.
                is_reverse = amount(record, "reverse_quantities", name, unit) > measured["value"]
                group = "reverse_" * is_reverse + group.removeprefix("reverse_")
                change = -net if is_reverse else net
            if change:
                blank = {"value": 0.0, "unit": unit}
                record.setdefault(group, {}).setdefault(name, blank)["value"] += change
            balance = record.get("balance")
            if balance and balance["quantity"] == name and group.removeprefix("reverse_") == GAS[0]:
                balance["difference"] += net
    if after.get("estimated_time") and "estimated" not in record["flags"]:
        record["flags"].append("estimated")
    if record.get("en") is not None:
        record["en"] = abs(record["balance"]["difference"]) / record["balance"]["limit"]
        others = [flag for flag in record["flags"] if flag != "imbalance"]
        record["flags"] = others + ["imbalance"] * (record["en"] > 1)
