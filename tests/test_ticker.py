from types import SimpleNamespace

from pytest import approx

from flowd import ticker


async def ticks_with_work(monkeypatch, durations):
    """Each tick and the time at which it came, on a clock whose every sleep overshoots."""
    clock = SimpleNamespace(now=100.0)

    async def sleep(seconds):
        clock.now += seconds + 0.003

    monkeypatch.setattr(ticker, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(ticker.asyncio, "sleep", sleep)
    beat, seen = ticker.ticks(100.0, 1.0), []
    for duration in durations:
        seen.append((await anext(beat), clock.now))
        clock.now += duration
    await beat.aclose()
    return seen


async def test_a_day_of_work_and_late_wake_ups_leaves_no_drift(monkeypatch):
    seen = await ticks_with_work(monkeypatch, [0.3] * 86_401)
    assert seen[-1] == ((86_500.0, 0), approx(86_500.003, abs=1e-6))


async def test_ticks_that_cannot_be_kept_are_counted_and_not_made_up(monkeypatch):
    seen = await ticks_with_work(monkeypatch, [0.1, 3.2, 0.1, 0.1])
    assert [tick for tick, _ in seen] == [(100, 0), (101, 0), (104, 2), (105, 0)]
