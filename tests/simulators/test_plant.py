import numpy as np
import pytest

from flowd.engine import Engine
from flowsim import DEMO_STATION
from flowsim.plant import Plant
from flowsim.registers import encode
from tests.support.stations import StationFile, published, snapshot


def errors_in_units_of_u(station, plants):
    """For each flowrate, its error over its expanded uncertainty in many simulated plants."""
    engine, errors = Engine(station), {}
    for seed in range(plants):
        plant = Plant(station, seed)
        rows = [{tag: plant.read(tag, time) for tag in station.signals} for time in (0.0, 1.0)]
        readings, _ = engine.step(snapshot(station, rows), engine.start("test"))
        for reading in published(readings, 1):
            assert reading["quality"] == "good", reading
            for name, true in plant.truth[reading["meter"]].items():
                flow = reading["values"][name]
                errors.setdefault((reading["meter"], name), []).append(
                    (flow["value"] - true) / flow["U"]
                )
    return errors


def test_the_published_intervals_cover_the_truth_about_95_times_in_100(tmp_path):
    file = StationFile(tmp_path, DEMO_STATION.parent).without_raw_frames()
    file.set("gases.pipeline", composition_uncertainty=0)  # The simulator's gas is as stated.
    station = file.set("meters.FE-301", liquid_density_uncertainty="0 %").load()
    for flowrate, errors in errors_in_units_of_u(station, 600).items():
        print(flowrate, np.mean(np.abs(errors) <= 1))
        assert 0.92 <= np.mean(np.abs(errors) <= 1) <= 0.985, flowrate
        assert abs(np.mean(errors)) < 0.1, flowrate


@pytest.mark.parametrize("rotor", ["pulses", "flow"])
def test_any_station_can_be_simulated(example, rotor):
    if rotor == "pulses":
        example.with_counter(type="uint16")
    else:
        example.set("meters.FE-201", frequency=None, flow="FT-201").set(
            "signals.FT-201", unit="m3/h"
        )
    example.set("signals.PT-101", unit="psig", range=[0, 150])
    errors = errors_in_units_of_u(example.load(), 20)
    assert len(errors) == 15
    assert np.abs(list(errors.values())).max() < 2


@pytest.mark.parametrize(
    ("order", "words"),
    [
        ("ABCD", [0x4270, 0x7DF4]),
        ("CDAB", [0x7DF4, 0x4270]),
        ("BADC", [0x7042, 0xF47D]),
        ("DCBA", [0xF47D, 0x7042]),
    ],
)
def test_registers_are_served_in_each_byte_order(order, words):
    assert encode(60.123, "float32", order) == words
