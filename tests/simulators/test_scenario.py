"""Each fault from the field, injected by a scenario, through Modbus, to the readings."""

import asyncio
import math
import time
from contextlib import suppress

import pytest
import tomli_w
from pytest import approx

from flowd.acquire import Poller
from flowd.engine import Engine
from flowd.errors import InputError
from flowd.ticker import ticks
from flowsim import DEMO_STATION
from flowsim.plant import Plant
from flowsim.scenario import load_scenario
from flowsim.server import serve
from tests.support.peers import free_port
from tests.support.stations import StationFile, value
from tests.support.virtual_time import virtual


@pytest.fixture
def station(tmp_path):
    file = (
        StationFile(tmp_path, DEMO_STATION.parent)
        .without_raw_frames()
        .set("station", cycle="50 ms")
    )
    url = f"rtu+tcp://127.0.0.1:{free_port()}"
    for device in file.document["devices"].values():
        device.update(url=url, timeout="50 ms")
    return file.with_counter(type="uint16", byte_order=None, max_rate="2 kHz")


def scenario(station, *faults):
    (station.folder / "faults.toml").write_text(tomli_w.dumps({"faults": faults}))
    return load_scenario(station.folder / "faults.toml", station.load())


async def watch(station, faults, meter, *awaited):
    """A meter's readings, until each condition in turn has held for one."""
    loaded, awaited, seen = station.load(), list(awaited), []
    plant, poller, engine = (
        Plant(loaded, 0, scenario(station, *faults)),
        Poller(loaded),
        Engine(loaded),
    )
    state = engine.start("test")
    engine.step(poller.snapshot(0, 0, 0), state)
    async with serve(loaded, plant), asyncio.timeout(20):
        polling = asyncio.create_task(poller.run(start := time.monotonic()))
        beat = ticks(start + 0.025, loaded.cycle)
        while awaited:
            await anext(beat)
            now = time.monotonic()
            readings, state = engine.step(poller.snapshot(now, 0, now - start), state)
            seen += (reading for reading in readings.payloads() if reading["meter"] == meter)
            if awaited[0](seen[-1]):
                awaited.pop(0)
        await beat.aclose()
        polling.cancel()
        with suppress(asyncio.CancelledError):
            await polling
    return seen


def good(reading):
    return reading["quality"] == "good"


def flagged(flag):
    return lambda reading: flag in reading["flags"]


@pytest.mark.parametrize(
    ("faults", "flag"),
    [
        ([{"kind": "silence", "device": "metering"}], "stale:PT-101"),
        (
            [{"kind": "power_off", "device": name} for name in ("metering", "wellhead")],
            "stale:PT-101",
        ),
        ([{"kind": "short_reply", "device": "metering"}], "stale:PT-101"),
        ([{"kind": "late_reply", "signal": "PT-101", "delay": "80 ms"}], "stale:PT-101"),
        ([{"kind": "deaf_after_reply", "device": "metering", "delay": "1 min"}], "stale:PT-101"),
        ([{"kind": "address_shift", "device": "metering", "value": 1}], "implausible:PT-101"),
        ([{"kind": "raw", "signal": "TT-101", "value": 0x8000}], "invalid:TT-101"),
        ([{"kind": "raw", "signal": "PDT-101", "value": math.nan}], "invalid:PDT-101"),
        ([{"kind": "value", "signal": "PT-101", "value": 115}], "beyond_span:PT-101"),
        ([{"kind": "value", "signal": "PDT-101", "value": -5}], "reverse_flow"),
        ([{"kind": "flow", "meter": "FE-101", "value": 0}], "low_flow_cutoff"),
        (
            [
                {"kind": "value", "signal": "PT-101", "value": 60.123},
                {"kind": "byte_order", "signal": "PT-101", "byte_order": "CDAB"},
            ],
            "implausible:PT-101",
        ),
    ],
    ids=lambda case: case if isinstance(case, str) else case[-1]["kind"],
)
@virtual
async def test_a_fault_is_flagged_never_gives_a_wrong_good_flow_and_passes(station, faults, flag):
    faults = [fault | {"at": "0.5 s", "duration": "0.6 s"} for fault in faults]
    seen = await watch(
        station, faults, "FE-101", good, flagged(flag), lambda r: good(r) and value(r)
    )
    flows = [value(reading) for reading in seen if good(reading) and not reading["flags"]]
    assert flows == approx([flows[0]] * len(flows), rel=0.01)


@pytest.mark.parametrize(("position", "flag"), [(65_300, None), (0, "counter_reset:FT-201")])
@virtual
async def test_a_counter_wraps_or_resets_without_a_spike(station, position, flag):
    faults = [{"kind": "counter", "signal": "FT-201", "value": position or 40_000}]
    faults += [{"kind": "counter", "signal": "FT-201", "value": 0, "at": "0.5 s"}] if flag else []
    started = time.monotonic()
    seen = await watch(
        station,
        faults,
        "FE-201",
        good,
        lambda r: r["totals"]["actual_volume"]["value"] > 400 / 2500,
    )
    assert {f for reading in seen for f in reading["flags"] if "counter_r" in f} == {flag} - {None}
    assert seen[-1]["totals"]["actual_volume"]["value"] < 600 / 3600 * (time.monotonic() - started)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"kind": "silent", "device": "metering"}, 'did you mean "silence"'),
        ({"kind": "silence", "device": "meterin"}, 'did you mean "metering"'),
        ({"kind": "late_reply", "signal": "PT-101"}, "takes signal and delay"),
        ({"kind": "counter", "signal": "PT-101", "value": 0}, "name a counter"),
        ({"kind": "raw", "signal": "TT-101", "value": math.nan}, "give a finite one"),
        ({"kind": "frozen", "signal": "PT-101", "every": 2}, "takes signal, and no other"),
        ({"kind": "exception", "device": "metering"}, "and code, perhaps delay and every, and no"),
        ({"kind": "wrong_transaction", "device": "metering"}, "name a Modbus TCP device"),
        ({"kind": "slow_pulses", "signal": "FT-201", "value": 0}, "1 or more"),
        ({"kind": "loop_current", "signal": "KT-301", "value": 21}, "give the signal a span"),
        ({"kind": "bad_status", "signal": "KT-301"}, "has no status"),
        ({"kind": "half_updated", "gas": "pipeline", "delay": "2 s"}, "name one that does"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_mend(station, fault, message):
    with pytest.raises(InputError, match=rf"faults\.toml: faults\[1\].*{message}"):
        scenario(station, fault)
