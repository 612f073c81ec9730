import asyncio
import os
import time
from contextlib import closing

import numpy as np
import pytest
from pytest import approx

from flowd.acquire.modbus import line_to
from flowd.acquire.rings import RingReader
from flowd.engine import EctProcessor, Engine, FrameBatch, ReadStatus
from flowd.errors import InputError
from flowd.station import CHANNELS, DP, FRAMES
from flowsim import DEMO_STATION
from tests.support.rig import GRID, Rig
from tests.support.slave import Slave
from tests.support.stations import StationFile, published, snapshot, value, verdict

GOOD, LOST, REPEATED, TORN = (
    ReadStatus.GOOD,
    ReadStatus.FRAMES_LOST,
    ReadStatus.FRAMES_REPEATED,
    ReadStatus.FRAMES_TORN,
)


@pytest.fixture
def demo(tmp_path):
    return StationFile(tmp_path, DEMO_STATION.parent)


def reading(station, inputs):
    engine = Engine(station)
    return published(engine.step(inputs, engine.start(""))[0], 0)[-1]


def write_frames(slave, first, end):
    """As the manual has it: frame n at 1000 + 25 (n mod 400), with its number last."""
    for n in range(first, end):
        words = [(n + channel) % 60_000 for channel in range(24)] + [n % 65536]
        slave.registers.update(enumerate(words, 1000 + 25 * (n % 2**32 % 400)))
    slave.registers[100], slave.registers[101] = divmod(end % 2**32, 65536)


@pytest.fixture
async def wired(demo):
    """An instrument in literal bytes, and a way to poll its frames once."""
    async with Slave({}).listening() as slave:
        demo.set("devices.wellhead", url=slave.url, timeout="1 min")
        station = demo.set("ect.ECT-301", frame_ring_size=400).load()
        reader = RingReader(station, "ECT-301")
        with closing(line_to(station.devices["wellhead"].url)) as line:
            yield slave, lambda: reader.poll(line, FRAMES)


@pytest.mark.parametrize("start", [0, 65_400, 2**32 - 500])
async def test_every_frame_arrives_once_and_in_order_through_all_wraps(wired, start):
    slave, poll = wired
    write_frames(slave, max(start - 400, 0), start)
    await poll()
    batches = []
    for first in range(start, start + 900, 75):
        write_frames(slave, first, first + 75)
        batches.append(await poll())
    assert {(batch.advance, *set(batch.qualities)) for batch in batches} == {(75, GOOD)}
    numbers = np.concatenate([batch.entries[:, 5] - 5 for batch in batches])
    assert (numbers == np.arange(start, start + 900) % 60_000).all()
    assert max(count for *_, count in slave.requests) == 125


async def test_overrun_repeated_and_half_written_frames_are_told_apart(wired):
    slave, poll = wired
    write_frames(slave, 0, 500)
    await poll()
    write_frames(slave, 500, 1100)
    slave.registers[1000 + 25 * (1050 % 400) + 24] = 1049
    slave.registers[1000 + 25 * (1060 % 400) + 24] = 1060 - 400
    batch = await poll()
    assert (batch.advance, len(batch.entries)) == (600, 320)
    spoilt = {780 + n: quality for n, quality in enumerate(batch.qualities) if quality != GOOD}
    assert spoilt == {1050: REPEATED, 1060: TORN}


async def test_frames_that_the_instrument_laps_during_the_poll_are_torn(wired):
    slave, poll = wired
    write_frames(slave, 0, 100)
    polling = asyncio.create_task(poll())
    while len(slave.requests) < 21:
        assert not polling.done()
        await asyncio.sleep(0)
    slave.registers[101] = 409  # The numbers of frames 0 to 9 were read before they changed.
    assert list((await polling).qualities) == [TORN] * 10 + [GOOD] * 90


def flowing(station, *faults, flows=(3, 12)):
    rig = Rig(station, faults=faults)
    rig.set_flows(*flows)
    return rig


@pytest.mark.parametrize(
    ("fault", "flags", "method"),
    [
        ({"kind": "torn_frames"}, ["frames_torn:CT-301", "frames_torn:KT-301"], "combine"),
        (
            {"kind": "repeated_frames"},
            ["frames_repeated:CT-301", "frames_repeated:KT-301"],
            "combine",
        ),
        (
            {"kind": "dead_electrode", "value": 3.0},
            ["dead_electrode:CT-301", "dead_electrode:KT-301"],
            "combine",
        ),
    ],
)
def test_a_fault_is_flagged_while_it_is_in_the_window_and_spoils_no_flow(
    demo, fault, flags, method
):
    rig = flowing(demo.load(), fault | {"duration": "5 s"})
    faulty = reading(rig.station, rig.after(4))
    assert (verdict(faulty), faulty["details"]["gas_method"]) == (("uncertain", flags), method)
    for name, true in (("liquid_flow", 3), ("gas_flow", 12)):
        assert value(faulty, name) == approx(true, abs=faulty["values"][name]["U"])
    assert verdict(reading(rig.station, rig.after(5))) == ("good", [])


def test_single_phase_flow_and_no_flow_have_no_transit_time(demo):
    for rig in (flowing(demo.load(), {"kind": "no_slugs"}), flowing(demo.load(), flows=(0, 0))):
        found = reading(rig.station, rig.after(4))
        assert found["quality"] != "good"
        assert "no_delay:KT-301" in found["flags"]
        assert found["details"]["cap_cc_gas_flow"] is None
    assert value(found, "gas_flow") == 0


def test_an_overrun_loses_frames_and_widens_the_uncertainty_by_the_time_lost(demo):
    rig = flowing(demo.set("ect.ECT-301", window="12 s").load())
    whole = rig.after(12)
    gappy = rig.after(8, step=8)
    capacitance = list(rig.station.signals).index("CT-301")
    assert gappy.window[0, capacitance] == approx(4 + 1600 / 714, abs=0.01)
    before, after = reading(rig.station, whole), reading(rig.station, gappy)
    assert "frames_lost:CT-301" in after["flags"]
    assert after["details"]["cap_cc_gas_u"] / before["details"]["cap_cc_gas_u"] == approx(
        1.36, abs=0.1
    )


def test_a_window_that_is_under_half_full_is_uncertain(demo):
    rig = flowing(demo.set("ect.ECT-301", window="12 s").load())
    assert "window_filling:KT-301" in reading(rig.station, rig.after(1))["flags"]
    assert verdict(reading(rig.station, rig.after(4))) == ("good", [])


def test_a_wrong_frame_rate_is_noticed(demo):
    rig = flowing(demo.set("ect.ECT-301", frame_rate="690 Hz").load())
    instrument = rig.instrument
    rig.connect(demo.set("ect.ECT-301", frame_rate="714 Hz").load())
    rig.instrument = instrument
    assert "frame_rate_differs:KT-301" in reading(rig.station, rig.after(8))["flags"]


def test_an_instrument_that_stands_still_goes_stale(demo):
    rig = flowing(demo.load())
    rig.after(4)
    rig.instrument._catch_up = lambda now: None
    assert {"stale:CT-301", "stale:KT-301", "stale:PDT-301"} <= set(
        reading(rig.station, rig.after(4))["flags"]
    )


def test_addresses_channel_order_and_types_are_the_stations(demo):
    usual = flowing(demo.load()).after(4).value
    channels = ["number", "A3-1", *reversed(CHANNELS), "skip", "number"]
    demo.set("ect.ECT-301", channels=[name.replace("8-1", "1-8") for name in channels])
    demo.set("ect.ECT-301", frame_counter_address=60_000, frame_ring_address=500, byte_order="DCBA")
    demo.set("ect.ECT-301", dp_type="float64", channel_type="int16").set("signals.CT-301", offset=1)
    assert flowing(demo.load()).after(4).value == approx(usual, rel=1e-6, nan_ok=True)


def test_the_root_of_the_pressure_drop_is_averaged(demo):
    station = demo.set("ect.ECT-301", dp_type="int16").load()
    entries = np.array([[1, 0], [9, 0]] * 20, np.uint16)
    batch = FrameBatch("ECT-301", DP, time.monotonic(), 0.0, -1, entries, np.zeros(40, np.int8))
    inputs = snapshot(station, [{}])
    EctProcessor(station).fill(inputs, [batch], batch.at)
    assert inputs.value[0, list(station.signals).index("PDT-301")] == 4


@pytest.mark.parametrize(
    "calibrations",
    [int(os.getenv("FLOWD_CALIBRATIONS", "1")), pytest.param(3, marks=pytest.mark.long)],
)
def test_the_intervals_hold_on_slug_flow(demo, calibrations):
    """FLOWD_CALIBRATIONS sets how many simulated meters are calibrated, and then measure."""
    demo.set("meters.FE-301", scatter=os.getenv("FLOWD_SCATTER", "proportional"))
    covered = {"select": [], "combine": []}
    for seed in range(calibrations):
        rig = Rig(demo.load(), seed)
        rig.calibrate(demo)
        engines = [Engine(demo.set("meters.FE-301", fusion=way).load()) for way in covered]
        for flows in GRID:
            rig.connect(engines[0].station)
            rig.set_flows(*flows)
            for inputs in [rig.after(4, step=2) for _ in range(3)]:
                for engine, hits in zip(engines, covered.values(), strict=True):
                    found = published(engine.step(inputs, engine.start(""))[0], 0)[-1][
                        "values"
                    ].values()
                    hits.append(
                        [
                            abs(f["value"] - true) <= f["U"]
                            for f, true in zip(found, flows, strict=False)
                        ]
                    )
    coverage = 100 * np.mean(list(covered.values()), axis=1)
    print(coverage.round(1))
    # 93 to 97 %, give or take twice the scatter of so few calibrations.
    assert coverage == approx(np.full((2, 2), 95), abs=2 + 8 / calibrations**0.5)


@pytest.mark.parametrize(
    ("place", "keys", "words"),
    [
        ("ect.ECT-301", {"channels": list(CHANNELS[1:])}, "has A1-2 0 times"),
        ("ect.ECT-301", {"channels": [*CHANNELS, "C1-2"]}, '"C1-2" is unknown'),
        ("ect.ECT-301", {"frame_ring_size": 2700}, "over the last register"),
        ("ect.ECT-301", {"dp_ring_address": 900}, "over frame_ring_address"),
        ("ect.ECT-301", {"frame_ring_size": 100}, "too little to poll"),
        ("ect.ECT-301", {"longest_transit": "2 s"}, "window is too short"),
        ("devices.wellhead", {"url": "rtu+tcp://127.0.0.1:4001"}, "RTU is too slow"),
        ("signals.KT-301", {"ect": "ECT-30"}, 'did you mean "ECT-301"'),
        ("signals.KT-301", {"observation": "capacitance"}, "a meter takes it as transit_time"),
        ("signals.KT-301", {"scale": 2.0}, "remove scale"),
        ("meters.FE-301", {"calibration_window": None}, "calibration_window is missing"),
    ],
)
def test_a_mistake_is_named_with_its_mend(demo, place, keys, words):
    with pytest.raises(InputError, match=words) as refusal:
        demo.set(place, **keys).load()
    assert len(refusal.value.problems) == 1
