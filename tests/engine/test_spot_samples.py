"""A gas that follows spot samples is measured as if each were stated in its time."""

import json

import pytest
from pytest import approx

from flowd.engine import Engine, current_analyses
from tests.support.stations import DATA, StationFile, having, microseconds, snapshot
from tests.support.sums import Run, sums_file

STATED = {"C1": 96.0, "C2": 3.0, "CO2": 1.0}
SAMPLE = {"C1": 91.0, "C2": 6.0, "N2": 2.0, "CO2": 1.0}
HEADER, ROW = "from,C1,C2,N2,CO2\n", "2026-01-15T{}Z,91,6,2,1\n"


def with_gas(file, composition, rows=None, **keys):
    (file.folder / "samples.csv").write_text(HEADER + (rows or ""))
    keys |= {"composition": composition} | ({} if rows is None else {"analyses": "samples.csv"})
    file.document["gases"] = {name: dict(keys) for name in file.document["gases"]}
    return file


@pytest.mark.parametrize("keys", [{}, {"composition_uncertainty": {"N2": "5 %", "C2": 0.1}}])
@pytest.mark.parametrize("kinds", sorted((DATA / "kinds").iterdir()), ids=lambda path: path.name)
def test_every_kind_has_the_flow_and_the_uncertainty_of_the_stated_sample(tmp_path, kinds, keys):
    file, point = StationFile(tmp_path, kinds), json.loads((kinds / "point.json").read_text())

    def values(*gas):
        engine = Engine(with_gas(file, *gas, **keys).load())
        readings, _ = engine.step(snapshot(engine.station, [point] * 4), engine.start("test"))
        return [
            [(flow.value, flow.u) for r in readings.at(row) for flow in r.flows.values()]
            for row in (1, 3)
        ]

    before, after = values(STATED, ROW.format("08:00:02"))
    assert before == values(STATED)[0]
    assert after == values(SAMPLE)[1] != before


@pytest.mark.parametrize("block", [1, 100])
def test_the_hour_before_a_sample_has_none_of_it(tmp_path, block):
    def hours(*gas):
        file = sums_file(tmp_path).set("station", cycle="20 min")
        run = Run(with_gas(file, *gas), step=1200).feed([{}] * 7, block)
        return run, [each["quantities"]["energy"]["value"] for each in run.records("FE-601")]

    run, energy = hours(STATED, ROW.format("09:00"))
    assert energy == approx([hours(STATED)[1][0], hours(SAMPLE)[1][1]], rel=1e-12)
    [event] = having(run.entries, type="analysis_accepted")
    assert event["time"] == "2026-01-15T09:00:00.000Z"


@pytest.mark.parametrize(("start", "records"), [("08:30", 1), ("07:00", 2)])
def test_a_reload_ends_the_record_only_if_its_row_changes_the_gas_now(tmp_path, start, records):
    file = (
        sums_file(tmp_path)
        .set("meters.FE-601", close_record_on_change=True)
        .set("station", cycle="10 min")
    )
    run = Run(with_gas(file, STATED, ""), step=600).feed([{}] * 2)
    run.reload(with_gas(file, STATED, ROW.format(start))).feed([{}] * 6)
    assert len(run.records("FE-601")) == records


def test_the_status_has_the_sample_and_its_age(tmp_path):
    station = with_gas(StationFile(tmp_path), STATED, ROW.format("09:00")).load()
    start = microseconds("2026-01-15T09:00Z")
    assert current_analyses(station, {}, 0.0, start - 1) == {"pipeline": None}
    figures, age = current_analyses(station, {}, 0.0, start + 60_000_000)["pipeline"]
    assert (figures["ethane"], age) == (approx(0.06), 60)
