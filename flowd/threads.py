"""Blocking work, away from the event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar
from weakref import finalize

from flowd.pace import keep_behind

_Result = TypeVar("_Result")
_Job = tuple[Future[Any], Callable[[], Any]]


class WorkerThread:
    """Does one kind of work, in order.

    asyncio's own threads are shared, so slow name look-ups could take them all. And a process
    waits for those at its end, even if one hangs on a dead disk.
    """

    def __init__(self, name: str, *, can_wait: bool = False) -> None:
        """If its work `can_wait`, it gives way to the thread that makes this."""
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        if can_wait:
            self._jobs.put((Future(), partial(keep_behind, threading.get_ident())))
        threading.Thread(target=_work, args=[self._jobs], name=name, daemon=True).start()
        finalize(self, self._jobs.put, None)

    async def run(self, function: Callable[..., _Result], *arguments: object) -> _Result:
        future: Future[_Result] = Future()
        self._jobs.put((future, lambda: function(*arguments)))
        return await asyncio.wrap_future(future)


def _work(jobs: SimpleQueue[_Job | None]) -> None:
    while job := jobs.get():
        _do(*job)
        del job  # It may refer to the thread's owner, which could then never be freed.


def _do(future: Future[Any], function: Callable[[], Any]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)
