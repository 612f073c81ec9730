"""The poller against a slave on loopback. The clock is virtual."""

import asyncio
import os
import random
import time
import tty
from contextlib import asynccontextmanager, suppress

import pytest

from flowd.acquire import Poller
from flowd.engine import ReadStatus
from tests.support.peers import free_port
from tests.support.slave import Slave
from tests.support.stations import StationFile
from tests.support.virtual_time import virtual

REGISTERS = {address: 1000 + address for address in range(200)}


class Watch:
    """A poller at work on a station whose signals are single registers."""

    def __init__(self, example, url, timeout="100 ms"):
        self.example = example.set("station", cycle="50 ms")
        example.set("devices.skid", url=url, timeout=timeout)
        for signal in example.document["signals"].values():
            signal["type"] = "uint16"

    @asynccontextmanager
    async def polling(self):
        self.station = self.example.load()
        self.poller = Poller(self.station)
        task = asyncio.create_task(self.poller.run(time.monotonic()))
        try:
            yield self
        finally:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task

    def samples(self):
        now = self.poller.snapshot(time.monotonic(), 0, 0.0)
        return dict(
            zip(self.station.signals, zip(now.value[0], now.quality[0], strict=True), strict=True)
        )

    async def until(self, condition):
        """Wait, and all the while see that no signal has another's register for its value."""
        async with asyncio.timeout(20):
            while True:
                for tag, (value, quality) in self.samples().items():
                    assert (
                        quality == ReadStatus.BAD
                        or value == 1000 + self.station.signals[tag].address
                    )
                if condition():
                    return
                await asyncio.sleep(0.01)

    async def until_quality(self, quality, *tags):
        tags = tags or self.station.signals

        def have_the_quality():
            samples = self.samples()
            return all(samples[tag][1] == quality for tag in tags)

        await self.until(have_the_quality)


@pytest.mark.parametrize("rtu", [False, True])
@virtual
async def test_one_request_reads_all_signals_from_their_own_addresses(example, rtu):
    example.set("devices.skid", unit=7).set("signals.KT-301", table="input")
    async with (
        Slave(REGISTERS, rtu).listening() as slave,
        Watch(example, slave.url).polling() as watch,
    ):
        await watch.until_quality(ReadStatus.GOOD)
    assert set(slave.requests) == {(7, 3, 0, 19), (7, 4, 20, 1)}


@virtual
async def test_a_device_is_waited_for_missed_and_found_again(example, logs):
    slave = Slave(REGISTERS)
    slave.port = free_port()
    async with Watch(example, slave.url).polling() as watch:
        await watch.until(lambda: logs)
        assert "cannot connect" in logs[0]["reason"]
        for _ in range(2):
            async with slave.listening():
                await watch.until_quality(ReadStatus.GOOD)
                assert watch.poller.devices_answering() == {"skid": True}
            await watch.until_quality(ReadStatus.HELD)
            assert watch.poller.devices_answering() == {"skid": False}


@virtual
async def test_holes_and_one_wrong_address_do_not_cost_the_other_signals(example):
    registers = {a: word for a, word in REGISTERS.items() if a % 2 == 0 and a != 6}
    async with Slave(registers).listening() as slave, Watch(example, slave.url).polling() as watch:
        await watch.until_quality(ReadStatus.GOOD, *watch.station.signals.keys() - {"PT-201"})
        assert watch.samples()["PT-201"][1] == ReadStatus.BAD


@virtual
async def test_a_short_reply_is_a_failed_read(example, logs):
    async with Slave(REGISTERS).listening() as slave, Watch(example, slave.url).polling() as watch:
        await watch.until_quality(ReadStatus.GOOD)
        slave.most_registers = 1
        await watch.until_quality(ReadStatus.HELD)
    assert logs[0]["reason"] == "the reply has 1 registers, not 21"


@pytest.mark.parametrize("slow", [[100], [4, 100, 150]], ids=["pressure", "all"])
@pytest.mark.parametrize("delay", [0.11, 0.16, 0.27, 0.42])
@virtual
async def test_a_late_pressure_never_appears_as_temperature(example, delay, slow):
    example.set("signals.PT-101", address=100).set("signals.TT-101", address=150)
    async with Slave(REGISTERS, rtu=True).listening() as slave:
        slave.delays = dict.fromkeys(slow, delay)
        async with Watch(example, slave.url).polling() as watch:
            await watch.until(lambda: sum(request[2] in slow for request in slave.requests) >= 4)
            slave.delays.clear()
            await watch.until_quality(ReadStatus.GOOD)


@virtual
async def test_no_pattern_of_delays_gives_a_signal_anothers_value(tmp_path):
    async def endure(seed):
        chance = random.Random(seed)
        (folder := tmp_path / str(seed)).mkdir()
        station = StationFile(folder)
        station.set("signals.PT-101", address=100).set("signals.TT-101", address=150)
        async with (
            Slave(REGISTERS, rtu=True).listening() as slave,
            Watch(station, slave.url).polling() as watch,
        ):
            for _ in range(5):
                slave.delays = {
                    a: chance.uniform(0.05, 0.6) for a in (4, 100, 150) if chance.random() < 0.5
                }
                end = time.monotonic() + chance.uniform(0.3, 2)
                await watch.until(lambda end=end: time.monotonic() > end)
            slave.delays = {}
            await watch.until_quality(ReadStatus.GOOD)

    await asyncio.gather(*map(endure, range(20)))


@virtual
async def test_a_dead_unit_backs_off_while_the_others_keep_their_cycle(example):
    async with Slave(REGISTERS, rtu=True).listening() as slave:
        for unit, tag in enumerate(["PT-101", "PT-201", "PT-301"], start=2):
            example.set(f"devices.unit{unit}", url=slave.url, unit=unit, timeout="100 ms")
            example.set(f"signals.{tag}", device=f"unit{unit}")
        slave.silent_units = {3}
        async with Watch(example, slave.url).polling() as watch:

            def asked(unit):
                return sum(request[0] == unit for request in slave.requests)

            await watch.until(lambda: asked(3) == 4)
            assert min(asked(1), asked(2), asked(4)) > 3 * asked(3)
            await watch.until_quality(ReadStatus.GOOD, "PT-101", "PT-301", "TT-101")
            slave.silent_units = set()
            await watch.until_quality(ReadStatus.GOOD)


@virtual
async def test_a_silent_line_does_not_hold_up_another(example):
    async with Slave(REGISTERS).listening() as slave, Slave(REGISTERS).listening() as silent:
        silent.silent_units = {1}
        example.set("devices.other", url=silent.url, timeout="1 min").set(
            "signals.PT-101", device="other"
        )
        async with Watch(example, slave.url).polling() as watch:
            await watch.until(lambda: len(slave.requests) > 5)
    assert len(silent.requests) == 1


@virtual
async def test_frames_on_a_serial_line_are_three_and_a_half_characters_apart(example):
    slave, incoming = Slave(REGISTERS, rtu=True), asyncio.StreamReader()
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    url = f"rtu://{os.ttyname(theirs)}?baud=9600&parity=N"
    example.set("devices.other", url=url, unit=2).set("signals.PT-101", device="other")
    loop = asyncio.get_running_loop()
    loop.add_reader(ours, lambda: incoming.feed_data(os.read(ours, 256)))
    talking = asyncio.create_task(slave.talk(incoming, lambda reply: os.write(ours, reply)))
    async with Watch(example, url).polling() as watch:
        await watch.until(lambda: len(slave.silences) > 6)
        await watch.until_quality(ReadStatus.GOOD)
    talking.cancel()
    loop.remove_reader(ours)
    os.close(ours)
    os.close(theirs)
    assert min(slave.silences) >= 3.5 * 10 / 9600


@virtual
async def test_a_reply_that_is_slower_than_usual_has_that_much_window(example):
    async with Slave(REGISTERS).listening() as slave:
        watch = Watch(example, slave.url, timeout="5 s")
        async with watch.polling():
            await watch.until_quality(ReadStatus.GOOD)
            await watch.until(lambda: watch.poller.snapshot(0, 0, 0.0).window[0, 0] < 0.05)
            slave.delays[0] = 0.3
            await watch.until(lambda: watch.poller.snapshot(0, 0, 0.0).window[0, 0] > 0.25)
