"""How to go on from a ledger that may lack what was published after its last cycle.

What SCADA already has must not be issued again: no `seq` under the same epoch, and no gas in a
second record. Where flowd cannot know, it holds the gas back and says how much.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowd.engine import EngineState, Payload, RecordBuilder, blank_memory, event, format_time
from flowd.ledger.format.mark import Mark
from flowd.ledger.format.rows import Head
from flowd.station import Station

_CAUSES = {
    "restore": "the ledger was restored from a copy",
    "new_epoch": "flowd was started with --new-epoch",
    "no_mark": "the ledger has no mark beside it, so it may be a copy",
    "other_ledger": "the ledger is not the one that flowd last wrote here",
    "behind": "the ledger lacks its last cycles: it was cut or replaced, or could not be written",
}


class Resumption(NamedTuple):
    state: EngineState
    needs_new_epoch: bool
    events: list[Payload]


def mark_for(
    found: Mark | None, head: Head, epoch: str, *, expected: bool, new_epoch: bool
) -> Mark:
    """The mark to go by. One is `expected` beside a ledger of format 2 or later."""
    mark = found or Mark(head.identity)
    if new_epoch:
        return replace(mark, restored=mark.restored or {"cause": "new_epoch"}, complete=False)
    if found is None and expected:
        return replace(mark, restored={"cause": "no_mark"}, complete=False)
    is_stranger = mark.epochs and epoch not in mark.epochs
    if head.cycle and (is_stranger or mark.identity not in ("", head.identity)):
        return replace(mark, restored=mark.restored or {"cause": "other_ledger"}, complete=False)
    return mark


def resume(
    state: EngineState, head: Head, mark: Mark, station: Station | None, boot: str, now: int
) -> Resumption:
    """`state` and `station` are those of the ledger's last cycle."""
    if not mark.restored and mark.cycle <= state.cycle:
        # After a power cut the mark is old, and a disk may have lost what it said it had written.
        power_failed = mark.running_in not in ("", boot)
        return Resumption(state, head.published_ahead or power_failed, [])

    fields = dict(mark.restored or {"cause": "behind"})
    message, events = _CAUSES[fields["cause"]], []
    if math.isnan(state.elapsed):
        message = "the ledger is missing, empty or unreadable, so all totals begin again at zero"
        events.append(event(now, "totals_restarted", message, cause="ledger_lost"))
    else:
        message += f"; totals go on from {format_time(state.time)}, under a new epoch"
        lost = {"last_cycle": state.cycle, "last_time": format_time(state.time)}
        events.append(event(now, "ledger_behind", message, **fields, **lost))
        records = mark.last_records
        issued = [n for n in state.periods if not mark.complete or records.get(n, 0) > state.cycle]
        if issued:
            state, withheld = _without_periods(state, issued, station, now)
            events += withheld
    # Numbers of cycles are never used twice. The one left out tells the audit of the break.
    return Resumption(replace(state, cycle=max(state.cycle, mark.cycle) + 1), True, events)


def _without_periods(
    state: EngineState, names: list[str], station: Station | None, now: int
) -> tuple[EngineState, list[Payload]]:
    """Counters start afresh too, since their pulses are in the records that were issued."""
    meters, events = state.meters.copy(), []
    for name in names:
        sums, period = meters[name].view(np.recarray), state.periods[name]
        for record in (
            RecordBuilder(station).close(name, period, sums, state.meter_keys) if station else ()
        ):
            message = (
                f"{record['meter']}: the record of the {name} from {record['start']} may have been "
                "issued already, so it is not issued again; this event has the gas that was in it"
            )
            kept = {
                key: record[key] for key in ("meter", "start", "quantities", "fault_quantities")
            }
            events.append(event(now, "record_withheld", message, of=name, **kept))
        np.asarray(sums).fill(0)
    periods = {name: period for name, period in state.periods.items() if name not in names}
    signals = blank_memory(len(state.signals))
    return replace(state, meters=meters, periods=periods, signals=signals), events
