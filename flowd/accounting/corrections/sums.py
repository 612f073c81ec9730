"""A sum's record after its members' records have been corrected."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from flowd.accounting.in_force import RecordInForce
from flowd.ledger import Stored
from flowd.model import FROZEN, PARTS, REVERSE, Direction, Origin, Part, Record
from flowd.station import Meter


def corrected_sum(
    issued: Stored[Record], total: Meter, members: Mapping[str, Sequence[RecordInForce]]
) -> Record | None:
    """None if no member is corrected. `members` has their corrected hours."""
    record = None
    for member, sign in zip(total.members, total.signs, strict=True):
        for hour in members.get(member.name, ()):
            if share := _share_within(hour.issued, issued):
                record = _with_change(record or issued.entry, total, hour, sign * share)
    return record and replace(record, extremes=None)


def _share_within(stored_part: Stored[Record], stored_whole: Stored[Record]) -> float:
    part, whole = stored_part.entry, stored_whole.entry
    if (part.start, part.end) == (whole.start, whole.end):
        return float(
            stored_part.cycle == stored_whole.cycle
        )  # A wrong clock gives an hour several.
    overlap = min(part.end, whole.end) - max(part.start, whole.start)
    return max(overlap, 0) / (part.end - part.start) if part.end > part.start else 0.0


def _with_change(record: Record, total: Meter, member: RecordInForce, weight: float) -> Record:
    before, after = member.original.amounts, member.record.amounts
    amounts, balance = record.amounts, record.balance
    keeps_net_gas = min(total.signs) < 0 and not total.totals_may_fall
    for name in record.amounts.names:
        own = name if name in after.names else f"gas_{name}"
        for part in (each for each in PARTS if each != FROZEN):
            change = weight * (after.of(own, part).value - before.of(own, part).value)
            net, into = part.direction.sign * change, part
            if keeps_net_gas and not part.is_share:  # All of it is in the direction that has more.
                is_reverse = amounts.of(name, REVERSE).value > amounts.of(name).value
                into = Part(Direction.REVERSE if is_reverse else Direction.FORWARD, part.origin)
                change = into.direction.sign * net
            if change:
                amounts = amounts.with_quantity(name, into, amounts.of(name, into).plus(change))
            if balance and balance.quantity == name and part.origin is Origin.MEASURED:
                balance = balance._replace(difference=balance.difference + net)
    record = replace(record, amounts=amounts)
    record = record.with_flags("estimated") if member.record.times.estimated else record
    return record.with_balance(balance) if balance else record
