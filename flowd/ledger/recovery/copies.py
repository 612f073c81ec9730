"""Whether a data directory that is a copy has been moved, or has been put back.

A directory that was moved is the only one that goes on, so none of its gas may be held back. One
that was put back is older than what SCADA has. Their files are alike, so the circumstances decide.
"""

from dataclasses import replace
from pathlib import Path

from flowd.engine import EngineState
from flowd.ledger.format import database
from flowd.ledger.format.mark import HighWaterMark, read_mark
from flowd.ledger.format.places import Place
from flowd.model import HOUR, Period

# From the old flowd's stop to the new one's start. An older copy is more likely a backup.
_LONGEST_MOVE, _LONGEST_MOVE_ON_ONE_DISK = 8 * HOUR, HOUR


def compared_with_original(mark: HighWaterMark, *, moved: bool) -> HighWaterMark:
    """An original that is still on this machine says for certain how far flowd got.

    So does an operator, who says that the directory was `moved`.
    """
    if not (mark.copied_from and mark.place):
        return mark
    folder = Path(mark.copied_from.folder)
    original = read_mark(folder) if mark.copied_from.folder != mark.place.folder else None
    if not original or original.copied_from or original.identity != mark.identity:
        return replace(mark, moved=mark.moved or moved)
    is_running = bool(original.running_in) and _is_locked(folder)
    if original.cycle == mark.cycle and not is_running:
        return replace(mark, moved=True)
    is_heir = not mark.epochs or mark.epochs[-1] in original.epochs
    return replace(  # An original that runs will issue the open records itself.
        mark.advanced(original.cycle, original.last_records),
        copied_from=None,
        restored=mark.restored or {"cause": "copy"},
        complete=mark.complete and original.complete and is_heir and not is_running,
    )


def _is_locked(folder: Path) -> bool:
    try:
        return database.is_locked(folder)
    except OSError:
        return True


def is_a_move(mark: HighWaterMark, stopped_at: int, now: int) -> bool:
    """Whether flowd was stopped, copied to another place, and started there soon afterwards."""
    source, place = mark.copied_from, mark.place
    if mark.moved:
        return True
    if not (source and place) or mark.running_in or _are_one_folder(source, place):
        return False
    longest = _LONGEST_MOVE_ON_ONE_DISK if source.disk == place.disk else _LONGEST_MOVE
    return now - stopped_at <= longest


def _are_one_folder(one: Place, other: Place) -> bool:
    return (one.disk, one.folder) == (other.disk, other.folder)


def may_have_ended(state: EngineState, now: int) -> list[Period]:
    """The open periods whose records the original has issued, if it went on until now."""
    return [name for name, period in state.periods.items() if not state.time <= now < period.end]
