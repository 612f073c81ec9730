"""The ledger's limits: which of its oldest cycles and entries have to go, and the alarms before.

Only a limit's own key decides that. No other setting does, and no wall clock.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from flowd.ledger.format import bounds
from flowd.ledger.format.rows import Head
from flowd.ledger.read.reader import Reader
from flowd.ledger.write import retention
from flowd.model import AlarmKey, alarm_event, event
from flowd.station import Station

if TYPE_CHECKING:
    from flowd.ledger.write.transaction import Transaction

DAYS_TO_KEEP = 45
"""A month is billed and checked within so many days of its start, and that takes its inputs."""
_DAY = 86400.0
# A start after a kill recomputes the last segment, and damage to a frame costs the rest of its own.
_LONGEST_SEGMENT = 600
_LARGEST_SEGMENT = 4_000_000
_ENTRIES_PER_DELETION = 20
# The share of a limit at which its alarm is set, and by how much all must improve to clear it.
_INPUTS_ALARM_AT, _RECORDS_ALARM_AT, _MARGIN = 0.8, 0.9, 1.1
_JOURNAL_MARGIN = 1.25  # A deletion alone must not clear its alarm.
_INPUTS_AT_RISK, _RECORDS_AT_RISK = "inputs_at_risk", "records_at_risk"
# Bytes on disk, fitted to simulated stations whose signals all waver.
_PER_CYCLE, _PER_SIGNAL, _PER_SEGMENT, _PER_METER = 125, 5.0, 3000, 900


class Capacity(NamedTuple):
    bytes_per_day: int
    days_that_fit: float


def capacity(station: Station) -> Capacity:
    """An estimate of how long `max_size` lasts."""
    cycles, frame = _DAY / station.cycle, _PER_CYCLE + _PER_SIGNAL * len(station.signals)
    segments = min(cycles, max(24, cycles / min(_LONGEST_SEGMENT, _LARGEST_SEGMENT / frame)))
    daily = cycles * frame + segments * (_PER_SEGMENT + _PER_METER * len(station.meters))
    return Capacity(round(daily), float(f"{station.ledger.max_size / daily:.3g}"))


def segment_is_full(station: Station, cycles: int, size: int) -> bool:
    largest = min(_LARGEST_SEGMENT, station.ledger.max_size / 20)
    return cycles >= _most_cycles(station) or size >= largest


def longest_segment(station: Station) -> int:
    """In cycles, for an import, which cannot see a segment's size beforehand."""
    largest = min(_LARGEST_SEGMENT, station.ledger.max_size // 20)
    return max(1, min(_most_cycles(station), largest // (8 * (len(station.signals) + 8))))


def _most_cycles(station: Station) -> int:
    """A limit must be able to delete a small part at a time, and a reader to unpack it."""
    by_time = math.ceil(station.ledger.retention / station.cycle / 10)
    return min(
        _LONGEST_SEGMENT, by_time, bounds.LARGEST_UNPACKED // 100 // (len(station.signals) + 1)
    )


def alarms_in(head: Head) -> list[AlarmKey]:
    return [("part", "ledger", name) for name in head.limit_alarms]


def limit_cycles(ledger: "Transaction", reader: Reader, station: Station, time: int) -> None:
    """Delete one segment at most, so that no commit takes long."""
    ledger.head = retention.with_first_elapsed(ledger.head, reader)
    _set_alarm(ledger, _INPUTS_AT_RISK, _risk_to_inputs(ledger, station), time)
    too_large = ledger.head.cycle_bytes > station.ledger.max_size
    if not too_large:
        if _age(ledger) < station.ledger.retention:
            return
        segment = ledger.end.segment
        ledger.head, kept = retention.counted(
            ledger.head, reader, station, segment and segment.first
        )
        if kept < station.ledger.retention:
            return
    head = ledger.head
    if (first := reader.next_segment(head.first_cycle)) is None:
        return
    ledger.head = retention.without_oldest(head, first, reader, station)
    ledger.delete_cycles_before(first)

    limit, lost = "max_size" if too_large else "retention", _undelivered(head, first)
    ledger.cycles_lost += lost
    ledger.head = replace(ledger.head, limit_reached=limit)
    if lost or limit != head.limit_reached:
        message = f"ledger.{limit} is reached, and the oldest readings and inputs are deleted"
        message += f"; {lost} of those cycles never reached the broker" if lost else ""
        ledger.add_entry(event(time, "limit_reached", message, limit=limit, cycles_lost=lost))


def limit_journal(ledger: "Transaction", reader: Reader, station: Station, time: int) -> None:
    """The entries of a cycle go together, since they are checked together."""
    # By default there is room for each meter that there has ever been.
    limit = station.journal_limit_for(len(dict(ledger.state.meter_keys)))
    margin = _JOURNAL_MARGIN if _RECORDS_AT_RISK in ledger.head.limit_alarms else 1.0
    risk = "ledger.journal_max_size is nearly reached, and the oldest records will be deleted"
    is_near = ledger.head.journal_bytes * margin >= _RECORDS_ALARM_AT * limit
    _set_alarm(ledger, _RECORDS_AT_RISK, f"{risk}; back them up, and raise it" * is_near, time)
    if ledger.head.journal_bytes <= limit:
        return
    if found := reader.last_entry_of_its_cycle(ledger.head.first_entry + _ENTRIES_PER_DELETION):
        last, cycle = found
        ledger.delete_entries_up_to(last)
        message = (
            f"ledger.journal_max_size is reached, and entries up to {last} are deleted; the "
            f"records and events up to cycle {cycle} can no longer be billed or verified"
        )
        ended = {"last_entry": last, "last_cycle": cycle}
        ledger.add_entry(event(time, "limit_reached", message, limit="journal_max_size", **ended))


def _risk_to_inputs(ledger: "Transaction", station: Station) -> str:
    """What `max_size` is about to delete that is still needed, if anything."""
    head = ledger.head
    margin = _MARGIN if _INPUTS_AT_RISK in head.limit_alarms else 1.0
    share = head.cycle_bytes / station.ledger.max_size
    if share * margin < _INPUTS_ALARM_AT:
        return ""
    start, cure = "ledger.max_size is nearly reached, and", "; raise it"
    seconds_that_fit = _age(ledger) / share
    if seconds_that_fit < margin * min(DAYS_TO_KEEP * _DAY, station.ledger.retention):
        days = f"{seconds_that_fit / _DAY:.3g}"
        return f"{start} will keep the inputs for only {days} days{cure}"
    soon_deleted = head.first_cycle + (head.cycle - head.first_cycle) // 4
    if _undelivered(head, soon_deleted + 1):
        return f"{start} will delete readings that the broker has not had{cure}"
    return ""


def _age(ledger: "Transaction") -> float:
    """Of the oldest cycle, by the monotonic clock."""
    return ledger.state.elapsed - (ledger.head.first_elapsed or 0.0)


def _undelivered(head: Head, before: int) -> int:
    """How many of the cycles before this one wait for the destination that is furthest behind."""
    return max(
        sum(max(0, min(high + 1, before) - max(low, head.first_cycle)) for low, high in pending)
        for pending in (head.pending_cycles, head.pending_sparkplug)
    )


def _set_alarm(ledger: "Transaction", name: str, cause: str, time: int) -> None:
    """Without a cause it is cleared."""
    names = set(ledger.head.limit_alarms)
    if bool(cause) != (name in names):
        ledger.head = replace(ledger.head, limit_alarms=tuple(sorted(names ^ {name})))
        key = "part", "ledger", name
        ledger.add_entry(alarm_event(time, key, "set" if cause else "clear", cause))
