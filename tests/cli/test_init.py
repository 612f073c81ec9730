"""The stations that `flowd init` writes, and those of config/."""

import pytest
from pytest import approx

from flowd.api import InputError
from flowd.cli.setting_up import check, explain, init
from flowd.engine import Engine
from flowd.meters import KINDS
from flowd.station import load_station
from flowsim import DEMO_STATION
from flowsim.plant import Plant
from tests.support.commands import command
from tests.support.stations import DATA, published, snapshot, verdict


def assert_runs(path, capsys):
    """It passes `check` in silence, reads the simulator's flows as good, and can be explained."""
    check.main(path)
    assert capsys.readouterr().err == ""
    station = load_station(path)
    engine, plant, rows = Engine(station), Plant(station), []
    for time in range(8):
        plant.advance(time)
        rows.append({tag: plant.read(tag, time) for tag in station.signals})
    readings, _ = engine.step(snapshot(station, rows), engine.start("test"))
    point = rows[-1] | {tag: rows[-1][tag] - rows[-2][tag] for tag in station.counters()}
    for reading in published(readings, len(rows) - 1):
        assert verdict(reading) == ("good", []), reading["meter"]
        meter = station.meters[reading["meter"]]
        main = meter.kind.main_output
        flow, output = (
            reading["values"][main],
            station.outputs(meter.kind)[meter.kind.output_index(main)],
        )
        true = plant.truth[meter.name][main] / 3600 * output.per_si
        assert flow["value"] == approx(true, abs=2 * flow["U"]), meter.name
        given = [f"{tag}={point[tag]}" for tag in meter.all_tags]
        explain.main(path, meter.name, given)
        assert main in capsys.readouterr().out
    return station


@pytest.mark.parametrize("in_us_units", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_gets_a_station_that_runs(kind, in_us_units, tmp_path, capsys):
    command("init", tmp_path, "--kind", kind, *["--units", "us"] * in_us_units)
    station = assert_runs(tmp_path / "station.toml", capsys)
    assert list(station.meters.values())[-1].kind.name == kind
    assert (station.units.standard_flow == "Mcf/d") == in_us_units


def test_us_units_alone_give_an_orifice_by_aga_3_and_gpa_2172(tmp_path):
    init.main(tmp_path, units="us")
    [meter] = load_station(tmp_path / "station.toml").meters.values()
    assert (meter.settings.standard, meter.gas.settings.calorific_method) == ("aga3", "gpa2172")


def test_without_a_kind_it_writes_the_demo(tmp_path):
    init.main(tmp_path)
    assert (tmp_path / "station.toml").read_bytes() == DEMO_STATION.read_bytes()


def test_an_unknown_kind_writes_nothing(tmp_path):
    with pytest.raises(InputError, match='did you mean "venturi"'):
        init.main(tmp_path / "new", "ventury")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["city-gate", "us-well"])
def test_the_examples_run(name, capsys):
    assert_runs(DATA.parents[1] / "config" / name / "station.toml", capsys)
