"""Lets work that can wait give way to polling and to the cycle.

It is done in slices, and after each it waits until the event loop has nothing else to do. So under
overload it falls behind, with a tenth of the time, and metering does not.
"""

import asyncio
import sys
import threading
import time

_SLICE = 0.002
_LONGEST_WAIT = 9  # Slices.
_IDLE_TURN = 0.0003  # A turn of the loop that is quicker than this had little else to do.
_SLICE_OF_A_THREAD, _GLANCE = 0.005, 0.001


def switch_threads_quickly() -> None:
    """The event loop lets go of the GIL for each request to a device, and a busy thread then
    keeps it for this long. With Python's own 5 ms, a large station's signals would go stale."""
    sys.setswitchinterval(0.00005)


class Pace:
    """For a task on the loop."""

    def __init__(self) -> None:
        self._since = time.thread_time()

    async def give_way(self) -> None:
        """Returns at once within a slice."""
        if (turn_began := time.thread_time()) - self._since > _SLICE:
            until = turn_began + _LONGEST_WAIT * _SLICE
            while True:
                await asyncio.sleep(0)
                self._since = now = time.thread_time()
                if now - turn_began < _IDLE_TURN or now > until:
                    return
                turn_began = now


class _ThreadPace(threading.local):
    """For a thread, which would take the GIL from the loop at each request to a device."""

    loop_clock: int | None = None
    since = 0.0


_own = _ThreadPace()


def keep_behind(loop_thread: int) -> None:
    """From now on, `give_way` makes the calling thread wait for that one."""
    if hasattr(time, "pthread_getcpuclockid"):
        _own.loop_clock = time.pthread_getcpuclockid(loop_thread)


def give_way() -> None:
    """For the loops of long work. It does nothing, unless its thread is kept behind."""
    if (clock := _own.loop_clock) is None:
        return
    if (worked := time.thread_time() - _own.since) > _SLICE_OF_A_THREAD:
        until = time.monotonic() + _LONGEST_WAIT * min(worked, 0.1)
        while time.monotonic() < until:
            before = time.clock_gettime(clock)
            time.sleep(_GLANCE)
            if time.clock_gettime(clock) - before < _GLANCE / 10:
                break
        _own.since = time.thread_time()
