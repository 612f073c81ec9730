"""The station's elapsed time, which goes on across restarts and ignores the wall clock."""

import math
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from flowd.engine import EngineState, Restart
from flowd.ledger import Head


class ElapsedClock(NamedTuple):
    boot: str
    origin: float
    """The monotonic time at which `elapsed` was, or would have been, zero."""
    restart: Restart
    """How this run's first cycle follows the last one in the ledger."""

    def elapsed(self, now: float) -> float:
        return round(now - self.origin, 6)


def resume_clock(head: Head, state: EngineState) -> ElapsedClock:
    boot, now = boot_id(), time.monotonic()
    if math.isnan(state.elapsed):
        return ElapsedClock(boot, now, Restart.NO)
    if boot and boot == head.boot and now - head.origin > state.elapsed:
        return ElapsedClock(boot, head.origin, Restart.PROCESS)
    return ElapsedClock(boot, now - state.elapsed - 1.0, Restart.MACHINE)


def boot_id() -> str:
    """Empty where the system does not tell one boot from another."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return ""


def wall_time() -> int:
    return time.time_ns() // 1000
