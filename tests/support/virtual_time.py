"""An event loop whose clock jumps to the next timer, so that minutes of timeouts take no time."""

import asyncio
import functools
import selectors
import time
from unittest import mock


class _JumpingSelector(selectors.PollSelector):
    def __init__(self):
        super().__init__()
        self.now = 1000.0

    def time(self):
        return self.now

    def select(self, timeout=None):
        events = super().select(None if timeout is None else 0)
        self.now += 1e-6 if events else max(timeout, 1e-6)
        return events


def in_virtual_time(coroutine):
    """No byte is under way at a jump: loopback delivers at once, and a terminal when polled."""
    selector = _JumpingSelector()
    with (
        mock.patch.object(time, "monotonic", selector.time),
        asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(selector)) as runner,
    ):
        return runner.run(coroutine)


def virtual(test):
    """Runs an async test in virtual time."""

    @functools.wraps(test)
    def run(*args, **kwargs):
        in_virtual_time(test(*args, **kwargs))

    return run
