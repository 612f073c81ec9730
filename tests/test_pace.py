import asyncio
import time

from flowd import pace
from flowd.threads import WorkerThread


async def test_a_task_that_gives_way_gets_a_tenth_of_a_busy_loop(monkeypatch):
    spent = {"polling": 0, "publishing": 0}
    monkeypatch.setattr(time, "thread_time", lambda: sum(spent.values()) / 2000)

    async def work(name, give_way):
        while sum(spent.values()) < 20_000:
            spent[name] += 1
            await give_way()

    await asyncio.gather(
        work("polling", lambda: asyncio.sleep(0)), work("publishing", pace.Pace().give_way)
    )
    assert 0.08 < spent["publishing"] / 20_000 < 0.15


async def test_only_a_thread_that_can_wait_gives_way(monkeypatch):
    naps, busy_loop = [], iter(range(10**6))
    monkeypatch.setattr(time, "clock_gettime", lambda _: min(next(busy_loop), 6))
    monkeypatch.setattr(time, "thread_time", lambda: 1.0)
    monkeypatch.setattr(time, "sleep", naps.append)
    await WorkerThread("urgent").run(pace.give_way)
    assert naps == []
    await WorkerThread("patient", can_wait=True).run(pace.give_way)
    assert len(naps) == 4  # Three while the loop worked, and one that found it idle.
