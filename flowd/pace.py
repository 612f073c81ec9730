"""Lets work that can wait give way to polling and to the cycle, on one event loop."""

import asyncio
import time

_SLICE = 0.002
_IDLE_TURN = 0.0003  # A turn of the loop that is quicker than this had little else to do.
_LEAST_SHARE = 0.1


class Pace:
    """Its owner works in slices, and after each waits until the loop has nothing else to do.

    So under overload it falls behind, with a tenth of the time, and metering does not.
    """

    def __init__(self) -> None:
        self._since = time.thread_time()

    @property
    def is_due(self) -> bool:
        return time.thread_time() - self._since > _SLICE

    async def give_way(self) -> None:
        """Returns at once within a slice."""
        if self.is_due:
            turn_began = time.thread_time()
            until = turn_began + _SLICE * (1 / _LEAST_SHARE - 1)
            while True:
                await asyncio.sleep(0)
                self._since = now = time.thread_time()
                if now - turn_began < _IDLE_TURN or now > until:
                    return
                turn_began = now
