"""The probe reads as the daemon does, and both name the true cause of a failure."""

import asyncio
import os
import socket
import threading
import time
from contextlib import closing

import pytest

from flowd.acquire import probe
from flowd.acquire.modbus import Request, line_to
from flowd.acquire.modbus.errors import LinkError
from flowd.station import DeviceSettings
from tests.support.virtual_time import virtual
from tests.support.wire import Wire, polling, station_on

on_both = pytest.mark.parametrize("transport", ["tcp", "rtu+tcp"])
FAULTS = {
    "silence": (lambda wire, asked: None, "silence", "no reply from unit 1"),
    "echo": (lambda wire, asked: wire.send(asked.raw), "silence", "only the echo"),
    "noise": (lambda wire, asked: wire.send(b"\xfe\x80\x00\xf8" * 3), "noise", "starting fe 80 00"),
    "unit": (lambda wire, asked: wire.reply(asked, unit=5), "wrong_unit", "unit 5 answered"),
    "function": (lambda wire, asked: wire.reply(asked, function=2), "wrong_reply", "function 2"),
    "wide": (
        lambda wire, asked: wire.reply(asked, bytes(4 * asked.count)),
        "wrong_reply",
        "register_width",
    ),
    "gateway": (lambda wire, asked: wire.reply(asked, 11), "gateway", "behind the gateway"),
    "refused": (lambda wire, asked: wire.reply(asked, 2), "refused", "illegal address"),
    "busy": (lambda wire, asked: wire.reply(asked, 6), "busy", "device busy"),
    "closed": (lambda wire, asked: wire.hang_up(), "connection", "connection closed"),
    "late": (lambda wire, asked: wire.reply(asked), "late", "raise its timeout"),
}


@on_both
@pytest.mark.parametrize("fault", FAULTS)
@virtual
async def test_each_fault_has_its_own_message_and_count(example, logs, transport, fault):
    act, cause, words = FAULTS[fault]

    async def behave(wire, asked):
        await asyncio.sleep(0.6 if fault == "late" else 0.01)
        act(wire, asked)

    async with Wire(transport, behave).serving() as wire:
        station = station_on(example, wire.url, [0, 1, 100])
        problems = [each.problem for each in await probe(station)]
        await asyncio.sleep(10)
        async with polling(station) as run:
            assert await run.cycles(20) == 20 * [{}]
    assert all(words in problem for problem in problems), problems
    assert any(words in entry["reason"] for entry in logs)
    assert len(logs) <= 8
    statistics = run.poller.device_statistics()["d"]
    assert statistics.errors.most_common(1)[0][0] == cause
    assert statistics.replies == 0


@on_both
@pytest.mark.parametrize("answer", [2, 4, "silence"])
@virtual
async def test_the_probe_reads_just_the_signals_that_the_daemon_reads(example, transport, answer):
    async def behave(wire, asked):
        await asyncio.sleep(0.02)
        if {*range(asked.address, asked.address + asked.count)} <= {0, 1, 10, 21, 100}:
            wire.reply(asked)
        elif answer != "silence":
            wire.reply(asked, answer)

    async with Wire(transport, behave).serving() as wire:
        station = station_on(example, wire.url, [0, 1, 10, 20, 21, 100, 200])
        probed = {each.tag: each.value for each in await probe(station) if not each.problem}
        async with polling(station) as run:
            assert probed == (await run.cycles(30))[-1]
    assert probed == {"S0": 1000, "S1": 1001, "S10": 1010, "S21": 1021, "S100": 1100}
    assert run.poller.device_statistics()["d"].last_round_trip == pytest.approx(0.02, abs=0.001)


@on_both
@virtual
async def test_the_probe_fails_a_device_that_needs_a_pause(example, transport):
    async def behave(wire, asked):
        if len(wire.asked) < 2 or asked.at > wire.asked[-2].at + 0.05:
            wire.reply(asked)

    async with Wire(transport, behave).serving() as wire:
        problems = [each.problem for each in await probe(station_on(example, wire.url))]
        assert any("pause_between_requests" in problem for problem in problems if problem), problems
        await asyncio.sleep(1)
        patient = station_on(example, wire.url, device={"pause_between_requests": "60 ms"})
        assert [each.problem for each in await probe(patient)] == 3 * [None]


async def read_once(url, line=None):
    device = DeviceSettings.model_validate({"url": url, "timeout": "5 s"})
    with closing(line or line_to(device.url)) as line:
        return await line.read(device, Request("holding", 0, 1))


async def test_a_port_that_cannot_be_used_says_why(tmp_path):
    with pytest.raises(LinkError, match="there is no such port"):
        await read_once(f"rtu://{tmp_path}/absent")
    ours, theirs = os.openpty()
    with pytest.raises(LinkError, match="has no RS-485 direction control"):
        await read_once(f"rtu://{os.ttyname(theirs)}?parity=N&rs485=rts_high")
    os.close(ours)
    os.close(theirs)


async def test_a_look_up_that_hangs_takes_one_thread_of_its_own(example, logs, monkeypatch):
    answered, threads, look_up = threading.Event(), [], socket.getaddrinfo

    def slowly(host, *args, **keys):
        if host == "meter.invalid":
            threads.append(threading.current_thread())
            answered.wait(20)
        return look_up("127.0.0.1", *args, **keys)

    async def behave(wire, asked):
        wire.reply(asked)

    async with Wire("tcp", behave).serving() as wire:
        monkeypatch.setattr(socket, "getaddrinfo", slowly)
        monkeypatch.setattr("flowd.acquire.modbus.opening._LOOK_UP_EVERY", 0)
        example.set("station", cycle="20 ms")
        url = wire.url.replace("127.0.0.1", "meter.invalid")
        async with polling(station_on(example, url, device={"timeout": "0.2 s"})) as run:
            deadline = time.monotonic() + 20
            while run.poller.device_statistics()["d"].errors["connection"] < 2:
                await run.cycles(1)
            assert "the name server has not answered" in logs[0]["reason"]
            assert [(thread.name, thread.daemon) for thread in threads] == [("host look-up", True)]
            answered.set()
            while await run.cycles(1) == [{}]:
                assert time.monotonic() < deadline


@virtual
async def test_a_line_that_is_too_slow_for_the_cycle_is_reported(example, logs):
    async def behave(wire, asked):
        await asyncio.sleep(0.45)
        wire.reply(asked)

    async with Wire("tcp", behave).serving() as wire:
        station = station_on(example, wire.url, range(0, 800, 100))
        assert "takes 3.6 s to poll" in (await probe(station))[0].problem
        async with polling(station) as run:
            await run.cycles(100)
    assert ["poll_period" in entry["event"] for entry in logs] == [True]
