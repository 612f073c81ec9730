"""Holds each cycle to its budget, and ends the process when a cycle hangs."""

import faulthandler
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

import structlog

from flowd.daemon.supervision import systemd
from flowd.model import CycleTimes, Overrun, encode
from flowd.ticker import Tick

_log = structlog.get_logger()
_GRACE = 2.0  # Seconds that each guard has before the next, blunter one steps in.
_STDERR = 2


class Watchdog:
    """A context manager, to be entered by the thread that runs the cycles.

    Three guards stand outside the event loop. A thread logs where the cycle hangs and exits; it
    can run during a kernel, since kernels release the GIL. If something holds the GIL,
    faulthandler's C thread prints the stacks and exits. If standard error is blocked, which stops
    both of those, SIGALRM ends the process.
    """

    def __init__(self, budget: float, hang_timeout: float) -> None:
        self._budget = budget
        self._hang_timeout = hang_timeout
        self._cycles = self._overruns = self._missed = 0
        self._last = self._longest = 0.0
        self._stages: dict[str, float] = {}
        self._last_stages: dict[str, float] = {}
        self._last_overrun: Overrun | None = None
        self._stage = "wait"
        self._deadline = 0.0
        self._dismissed = threading.Event()
        self._guard = threading.Thread(
            target=self._watch, args=[threading.get_ident()], name="watchdog", daemon=True
        )

    def __enter__(self) -> Self:
        self._feed()
        self._guard.start()
        return self

    def __exit__(self, *_: object) -> None:
        signal.setitimer(signal.ITIMER_REAL, 0)
        faulthandler.cancel_dump_traceback_later()
        self._dismissed.set()
        self._guard.join()

    def set_limits(self, budget: float, hang_timeout: float) -> None:
        self._budget, self._hang_timeout = budget, hang_timeout
        self._feed()

    @contextmanager
    def cycle(self, tick: Tick, wall_time: int) -> Iterator[None]:
        """Time a cycle from when it was due. Only a cycle that completes holds off the guards."""
        self._stages = {"wait": time.monotonic() - tick.due}
        yield
        self._feed()
        self._cycles += 1
        self._missed += tick.missed
        self._last, self._last_stages = time.monotonic() - tick.due, self._stages
        self._longest = max(self._longest, self._last)
        if tick.missed:
            _log.warning("cycles were missed", count=tick.missed)
        if self._last > self._budget:
            self._overruns += 1
            self._last_overrun = Overrun(wall_time, self._last, self._stages)
            _log.warning(
                "a cycle overran its budget",
                budget_ms=encode.milliseconds(self._budget),
                duration_ms=encode.milliseconds(self._last),
                stages_ms=encode.stages(self._stages),
            )

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self._stage, started = name, time.monotonic()
        yield
        self._stage, self._stages[name] = "wait", time.monotonic() - started

    def report(self) -> CycleTimes:
        return CycleTimes(
            cycles=self._cycles,
            overruns=self._overruns,
            missed=self._missed,
            budget=self._budget,
            last=self._last,
            longest=self._longest,
            stages=self._last_stages,
            last_overrun=self._last_overrun,
        )

    def _feed(self) -> None:
        self._deadline = time.monotonic() + self._hang_timeout
        faulthandler.dump_traceback_later(self._hang_timeout + _GRACE, exit=True, file=_STDERR)
        signal.setitimer(signal.ITIMER_REAL, self._hang_timeout + 2 * _GRACE)

    def _watch(self, cycle_thread: int) -> None:
        while not self._dismissed.wait(min(self._deadline - time.monotonic(), 1.0)):
            if time.monotonic() >= self._deadline:
                try:
                    _log.critical(
                        "the cycle hangs; exiting so that the supervisor restarts flowd",
                        stage=self._stage,
                        hang_timeout_s=self._hang_timeout,
                        stack="".join(traceback.format_stack(sys._current_frames()[cycle_thread])),
                    )
                finally:
                    os._exit(1)
            systemd.feed_watchdog()
