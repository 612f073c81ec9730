"""A timer whose ticks do not drift."""

import asyncio
import math
import time
from collections.abc import AsyncIterator
from typing import NamedTuple


class Tick(NamedTuple):
    due: float
    """When it should have come, on the monotonic clock."""
    missed: int
    """How many ticks before it were passed over, because their successors were already due."""


async def ticks(start: float, period: float) -> AsyncIterator[Tick]:
    """Ticks at start + n · period on the monotonic clock, however long the work between takes."""
    index = 0
    while not being_cancelled():
        await asyncio.sleep(max(0.0, start + index * period - time.monotonic()))
        latest = max(index, math.floor((time.monotonic() - start) / period))
        yield Tick(start + latest * period, missed=latest - index)
        index = latest + 1


def being_cancelled() -> bool:
    """Whether the current task has been told to end.

    Endless loops must ask. On Python 3.11, asyncio.wait_for, which pymodbus and aiomqtt use, drops
    a cancellation that coincides with a reply.
    """
    task = asyncio.current_task()
    return task is not None and task.cancelling() > 0
