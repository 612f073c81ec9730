"""A bad device or register spoils no other, and every recovery ends. The clock is virtual."""

import asyncio
import random
from collections import Counter
from itertools import count, pairwise

import pytest

from tests.support.virtual_time import virtual
from tests.support.wire import Wire, polling, station_on

ALL = {"S0": 1000, "S100": 1100, "S200": 1200}
on_both = pytest.mark.parametrize("transport", ["tcp", "rtu+tcp"])


class Device:
    """`fault(asked)` gives an exception's code, "silence", or None for a true reply."""

    def __init__(self, fault=None, delay=0.02):
        self.fault, self.delay = fault, delay

    async def __call__(self, wire, asked):
        answer = self.fault and self.fault(asked)
        await asyncio.sleep(0.4 if answer == 11 else self.delay)
        if answer != "silence":
            wire.reply(asked, answer)


def are_true(seen):
    return all(value == 1000 + int(tag[1:]) for cycle in seen for tag, value in cycle.items())


@on_both
@pytest.mark.parametrize("other_requests", [None, 2, 4, "silence"])
@pytest.mark.parametrize("outage", [1, 4, 100])
@virtual
async def test_after_silence_a_device_is_read_as_cheaply_as_before(
    example, transport, other_requests, outage
):
    def strict(asked):
        return None if (asked.function, asked.count) == (3, 1) else other_requests

    async with (
        Wire(transport, device := Device(strict)).serving() as wire,
        polling(station_on(example, wire.url)) as run,
    ):
        assert (await run.cycles(2))[-1] == ALL
        device.fault = lambda asked: "silence"
        assert (await run.cycles(outage + 1))[-1] == {}
        device.fault = strict
        seen = await run.cycles(12 if other_requests else 4)
        assert are_true(seen)
        assert seen[-1] == ALL
        assert await run.cycles(5) == 5 * [ALL]
        assert len(wire.since(5)) == 15


@on_both
@pytest.mark.parametrize("answer", [2, 3, 4, "silence"])
@virtual
async def test_a_hole_is_found_however_it_is_refused_and_bridged_when_it_closes(
    example, transport, answer
):
    addresses = (0, 1, 2, 10, 11, 20)
    device = Device(
        lambda a: None if {*range(a.address, a.address + a.count)} <= {*addresses} else answer
    )
    async with (
        Wire(transport, device).serving() as wire,
        polling(station_on(example, wire.url, addresses)) as run,
    ):
        await run.cycles(6 if answer == "silence" else 1)
        seen = await run.cycles(200)
        assert are_true(seen)
        assert {len(cycle) for cycle in seen} == {6}
        assert len(wire.since(100)) < 310
        device.fault = None
        await run.cycles(65)
        assert [each[2:4] for each in wire.since(3)] == 3 * [(0, 21)]


@on_both
@pytest.mark.parametrize("code", [2, 4, 6])
@virtual
async def test_a_device_that_refused_all_for_a_while_is_soon_read_in_one_request(
    example, transport, code
):
    async with (
        Wire(transport, device := Device()).serving() as wire,
        polling(station_on(example, wire.url, range(45))) as run,
    ):
        await run.cycles(2)
        device.fault = lambda asked: code
        await run.cycles(20)
        device.fault = None
        assert len((await run.cycles(6))[-1]) == 45
        assert len(wire.since(2)) == 2


@on_both
@pytest.mark.parametrize("answer", [2, "silence"])
@pytest.mark.parametrize("addresses", [(0, 100, 200), (99, 100, 101), (100, 101, 102, 103)])
@virtual
async def test_one_bad_register_costs_the_others_nothing(example, transport, answer, addresses):
    device = Device(lambda a: answer if a.address <= 100 < a.address + a.count else None)
    async with (
        Wire(transport, device).serving() as wire,
        polling(station_on(example, wire.url, addresses)) as run,
    ):
        await run.cycles(12)
        others = {f"S{a}": 1000 + a for a in addresses if a != 100}
        assert await run.cycles(150) == 150 * [others]
        device.fault = None
        assert (await run.cycles(10))[-1] == others | {"S100": 1100}


@on_both
@pytest.mark.parametrize(
    ("answer", "seconds"), [(11, 0.5), (10, 0.5), ("silence", 0.5), ("silence", 3)]
)
@virtual
async def test_dead_units_leave_the_healthy_one_its_cycle(example, transport, answer, seconds):
    more = {
        f"S{a}": {"device": f"unit{unit}", "address": a}
        for unit in (2, 3, 4)
        for a in range(1000 * unit, 1000 * unit + 500, 100)
    }
    async with Wire(transport, device := Device(delay=0.01)).serving() as wire:
        station = station_on(example, wire.url, device={"timeout": f"{seconds} s"}, **more)
        async with polling(station) as run:
            await run.cycles(2)
            device.fault = lambda asked: answer if asked.unit > 1 else None
            await run.cycles(12)
            seen = await run.cycles(120)
            assert seen.count(ALL) >= (120 if seconds < 1 else 114)
            device.fault = None
            seen = await run.cycles(8 if seconds < 1 else 35)
            assert are_true(seen)
            assert len(seen[-1]) == 18


@on_both
@pytest.mark.parametrize("after", [0, 0.005, 0.03])
@virtual
async def test_a_device_that_hangs_up_after_each_reply_is_read_every_cycle(
    example, transport, after
):
    async def behave(wire, asked):
        wire.reply(asked)
        await asyncio.sleep(after)
        wire.hang_up()

    async def once_for_each_connection(wire, asked):
        if wire.hang_up not in served:
            served.append(wire.hang_up)
            await behave(wire, asked)

    served = []
    async with (
        Wire(transport, once_for_each_connection).serving() as wire,
        polling(station_on(example, wire.url)) as run,
    ):
        await run.cycles(2)
        assert await run.cycles(10) == 10 * [ALL]


@on_both
@virtual
async def test_a_connection_that_only_looks_open_is_replaced(example, transport):
    device = Device(lambda asked: "silence" if len(wire.connected_at) == 1 else None)
    async with (
        Wire(transport, device).serving() as wire,
        polling(station_on(example, wire.url)) as run,
    ):
        assert (await run.cycles(10))[-1] == ALL


@on_both
@virtual
async def test_a_retry_makes_up_for_every_second_reply_being_lost(example, transport):
    turn = count()
    device = Device(lambda asked: "silence" if next(turn) % 2 else None, delay=0.001)
    async with Wire(transport, device).serving() as wire:
        keys = {"retries": 1, "timeout": "30 ms"}
        async with polling(station_on(example, wire.url, device=keys)) as run:
            assert (await run.cycles(20))[1:] == 19 * [ALL]


@on_both
@virtual
async def test_a_lossy_line_still_gives_most_samples(example, transport):
    chance = random.Random(1)
    device = Device(lambda asked: "silence" if chance.random() < 0.1 else None)
    async with (
        Wire(transport, device).serving() as wire,
        polling(station_on(example, wire.url)) as run,
    ):
        seen = await run.cycles(500)
    assert are_true(seen)
    assert min(Counter(tag for cycle in seen for tag in cycle).values()) > 0.7 * 500


@on_both
@virtual
async def test_a_device_that_is_deaf_after_a_reply_recovers_from_a_lost_one(example, transport):
    def deaf(asked):
        before = wire.asked[-2:-1]
        return (
            "silence"
            if len(wire.asked) == 3 or (before and asked.at < before[0].at + 0.3)
            else None
        )

    async with (
        Wire(transport, Device(deaf)).serving() as wire,
        polling(station_on(example, wire.url, [0])) as run,
    ):
        assert (await run.cycles(20))[-5:] == 5 * [{"S0": 1000}]


@pytest.mark.parametrize("exception", [11, None])
@virtual
async def test_a_gateway_that_gives_a_late_reply_the_next_id_misleads_nobody(example, exception):
    late = []

    async def gateway(wire, asked):
        if len(wire.asked) == 4:
            late.append(asked)
            if exception:
                wire.reply(asked, exception)
        elif late:
            wire.reply(late.pop(), transaction_id=asked.raw[:2])
        else:
            wire.reply(asked)

    async with (
        Wire("tcp", gateway).serving() as wire,
        polling(station_on(example, wire.url)) as run,
    ):
        seen = await run.cycles(8)
    assert are_true(seen)
    assert seen[-1] == ALL


@virtual
async def test_a_device_whose_transaction_ids_are_all_zero_is_read_and_may_be_late(example):
    async def behave(wire, asked):
        await asyncio.sleep(0.7 if len(wire.asked) == 8 else 0.01)
        wire.reply(asked, transaction_id=b"\0\0")

    async with Wire("tcp", behave).serving() as wire, polling(station_on(example, wire.url)) as run:
        seen = await run.cycles(8)
    assert are_true(seen)
    assert seen[0] == seen[-1] == ALL


@on_both
@pytest.mark.parametrize("habit", ["echo", "padding", "noise", "repeat", "repeat_later"])
@virtual
async def test_a_line_with_a_bad_habit_is_read_every_cycle(example, transport, habit):
    async def behave(wire, asked):
        reply = wire.frame(asked, (1000 + asked.address).to_bytes(2, "big"))
        wire.send({"echo": asked.raw, "noise": b"\x00\xff\x01"}.get(habit, b""))
        await asyncio.sleep(0.02)
        wire.send(reply + {"padding": b"\0\0", "repeat": reply}.get(habit, b""))
        await asyncio.sleep(0.01)
        wire.send(reply * (habit == "repeat_later"))

    async with (
        Wire(transport, behave).serving() as wire,
        polling(station_on(example, wire.url)) as run,
    ):
        assert await run.cycles(10) == 10 * [ALL]
        assert len(wire.since(5)) == 15


@virtual
async def test_requests_whose_replies_are_truly_alike_are_read_at_no_extra_cost(example):
    async with (
        Wire("rtu+tcp", Device(lambda asked: b"\0\7")).serving() as wire,
        polling(station_on(example, wire.url)) as run,
    ):
        assert await run.cycles(10) == 10 * [dict.fromkeys(ALL, 7)]
        assert len(wire.since(5)) == 15


@pytest.mark.parametrize("delay", [0.6, 0.99, 1.3, 2.7, 30])
@virtual
async def test_two_names_for_one_unit_and_a_reload_do_not_mix_up_a_late_reply(example, delay):
    async def behave(wire, asked):
        await asyncio.sleep(delay if len(wire.asked) in (3, 30) else 0.02)
        wire.reply(asked)

    async with Wire("rtu+tcp", behave).serving() as wire:
        station = station_on(example, wire.url, [0], S100={"device": "unit1", "address": 100})
        async with polling(station) as run:
            seen = await run.cycles(2)
        async with polling(station, run.poller.successor(station)) as run:
            seen += await run.cycles(100)
    assert are_true(seen)
    assert len(seen[-1]) == 2


@on_both
@virtual
async def test_pauses_and_poll_periods_are_kept(example, transport):
    keys = {"pause_between_requests": "80 ms", "pause_after_connect": "0.2 s", "poll_period": "2 s"}
    async with Wire(transport, Device()).serving() as wire:
        slow = {"address": 1, "poll_period": "10 s"}
        async with polling(station_on(example, wire.url, [0, 100], keys, S1=slow)) as run:
            seen = await run.cycles(40)
    assert seen[1:] == 39 * [{"S0": 1000, "S1": 1001, "S100": 1100}]
    assert Counter(each.address for each in wire.asked) == {0: 20, 100: 20, 1: 4}
    assert wire.asked[0].at - wire.connected_at[0] > 0.199
    assert min(b.at - a.at for a, b in pairwise(wire.asked)) > 0.08 + 0.02


@on_both
@pytest.mark.parametrize("answer", [4, "silence"])
@virtual
async def test_slow_refusals_and_retries_of_one_unit_do_not_starve_another(
    example, transport, answer
):
    async def behave(wire, asked):
        if asked.unit == 1:
            wire.reply(asked)
        elif answer != "silence":
            await asyncio.sleep(0.3)
            wire.reply(asked, answer)

    more = {f"S{a}": {"device": "unit2", "address": a} for a in range(1000, 1040)}
    async with (
        Wire(transport, behave).serving() as wire,
        polling(station_on(example, wire.url, device={"retries": 4}, **more)) as run,
    ):
        await run.cycles(4)
        assert await run.cycles(150) == 150 * [ALL]


@on_both
@virtual
async def test_a_unit_that_loses_a_reply_does_not_queue_behind_dead_ones(example, transport):
    more = {f"S{1000 + n}": {"device": f"unit{n}", "address": 1000 + n} for n in range(2, 10)}
    device = Device(lambda asked: "silence" if asked.unit > 1 else None)
    async with (
        Wire(transport, device).serving() as wire,
        polling(station_on(example, wire.url, **more)) as run,
    ):
        await run.cycles(60)
        losses = iter(["silence"])
        device.fault = lambda asked: "silence" if asked.unit > 1 else next(losses, None)
        assert (await run.cycles(4))[-2:] == 2 * [ALL]


@pytest.mark.parametrize("addresses", [[0], [0, 100, 200]])
@virtual
async def test_steady_and_equal_values_are_read_on_a_line_that_repeats(example, addresses):
    async def behave(wire, asked):
        for _ in range(2):
            await asyncio.sleep(0.01)
            wire.reply(asked, b"\0\7" * asked.count)

    async with (
        Wire("rtu+tcp", behave).serving() as wire,
        polling(station_on(example, wire.url, addresses)) as run,
    ):
        assert (await run.cycles(20))[2:] == 18 * [{f"S{address}": 7 for address in addresses}]
