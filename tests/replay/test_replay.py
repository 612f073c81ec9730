import csv
import io
import json

import pytest
from pytest import approx

from flowd.api import InputError, load_station, replay_log
from flowd.replay import run
from flowd.replay.formats import WRITERS
from tests.support.peers import flowd
from tests.support.stations import EXAMPLE, value, verdict

LOG = (EXAMPLE / "log.csv").read_text()


@pytest.fixture
def replay(example):
    def readings(text, form=None):
        log = example.folder / "log.csv"
        log.write_text(text)
        if form is None:
            return list(replay_log(example.load(), log))
        WRITERS[form](run.replay_blocks(example.load(), log), out := io.StringIO())
        return out.getvalue()

    return readings


def test_the_command_reproduces_the_worked_example():
    done = flowd("replay", EXAMPLE / "station.toml", EXAMPLE / "log.csv")
    assert done.returncode == 0, done.stderr
    readings = {(r["seq"] - 1, r["meter"]): r for r in map(json.loads, done.stdout.splitlines())}
    assert len(readings) == 80
    for expected in csv.DictReader((EXAMPLE / "expected.csv").read_text().splitlines()):
        reading = readings[int(expected["row"]), expected["meter"]]
        flow = reading["values"][expected["quantity"]]
        assert verdict(reading) == ("good", [])
        assert flow["value"] == approx(
            float(expected["value"]), rel=float(expected["value_tolerance"])
        )
        if expected["u"]:
            assert flow["u"] == approx(float(expected["u"]), rel=0.02)
        if expected["method"]:
            method = expected["quantity"].replace("flow", "method")
            assert reading["details"][method] == expected["method"]


def test_the_payload_keeps_its_published_names():
    orifice, _, turbine, two_phase, *_ = replay_log(
        load_station(EXAMPLE / "station.toml"), EXAMPLE / "log.csv"
    )
    head = {
        "schema": 1,
        "station": "citygate",
        "meter": "FE-101",
        "time": "2026-01-15T08:00:00.000Z",
    }
    assert orifice.items() >= head.items()

    def units(reading, part):
        return {name: entry["unit"] for name, entry in reading[part].items()}

    assert units(orifice, "values") == units(turbine, "values")
    assert units(orifice, "values") == {
        "mass_flow": "kg/h",
        "actual_flow": "m3/h",
        "standard_flow": "m3/h",
        "energy_flow": "MJ/h",
    }
    assert (
        units(orifice, "totals")
        == units(orifice, "fault_totals")
        == {"mass": "kg", "actual_volume": "m3", "standard_volume": "m3", "energy": "MJ"}
    )
    assert list(two_phase["values"]) == ["liquid_flow", "gas_flow", "gas_standard_flow"]
    assert list(two_phase["totals"]) == ["liquid_volume", "gas_volume", "gas_standard_volume"]
    assert orifice["details"].keys() >= {"density", "z", "reynolds", "jt_method", "jt_factor"}
    assert turbine["details"].keys() >= {"density", "z", "reynolds", "k_factor"}


def test_the_summary_counts_readings_and_totals_across_blocks(replay, monkeypatch):
    flows = [value(r) for r in replay(LOG) if r["meter"] == "FE-102"]
    monkeypatch.setattr(run, "_READINGS_PER_BLOCK", 0)
    monkeypatch.setattr(run, "_FEWEST_ROWS_PER_BLOCK", 7)
    summary = json.loads(replay(LOG, "summary"))["meters"]["FE-102"]
    assert (summary["readings"], summary["quality"]["good"]) == (20, 20)
    assert summary["totals"]["mass"]["value"] == approx(sum(flows[1:]) / 3600)


def test_csv_has_full_precision_and_no_formulas(example, replay):
    example.document["meters"]["=1*2"] = example.document["meters"].pop("FE-301")
    last = list(csv.DictReader(io.StringIO(replay(LOG, "csv"))))[-1]
    reading = replay(LOG)[-1]
    assert (last["meter"], last["quantity"]) == ("'=1*2", "gas_standard_flow")
    assert float(last["U"]) == reading["values"]["gas_standard_flow"]["U"]
    assert float(last["total"]) == reading["totals"]["gas_standard_volume"]["value"]


def test_a_unit_in_a_header_is_honoured(replay):
    converted = replay(LOG.replace("PT-101", "PT-101 [kPa(a)]").replace("88.0091", "8902.235"))
    assert value(converted[0]) == approx(value(replay(LOG)[0]), rel=1e-12)


def test_a_time_without_a_zone_is_in_the_stations(replay):
    assert replay(LOG.replace("Z,", ","))[0]["time"] == "2026-01-15T07:00:00.000Z"


def test_a_gap_is_ten_of_the_logs_usual_steps(replay):
    header, row, *_ = LOG.splitlines()
    minutes = [row.replace("08:00:00", f"08:{minute:02}:00") for minute in (0, 1, 2, 12, 23)]
    *_, last = (r for r in replay("\n".join([header, *minutes])) if r["meter"] == "FE-101")
    assert last["totals"]["mass"]["value"] == approx(value(last) * 12 / 60)


def test_a_cell_without_a_number_is_a_missing_sample_and_is_reported(replay, logs):
    readings = replay(LOG.replace("15.5533", "I/O Timeout").replace("91.9761", ""))
    assert verdict(readings[4]) == verdict(readings[8]) == ("bad", ["missing:PT-101"])
    assert [(entry["column"], entry["cells"], entry["first_line"]) for entry in logs] == [
        ("PT-101", 2, 3)
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("TT-201", "TT201", 'no column "TT-201".*rename "TT201"'),
        ("PT-101", "PT-101 [bar]", "absolute or gauge"),
        ("PT-101", "PT-101 [degC]", "cannot be converted"),
        ("2026-01-15T08:00:03Z", "15/01/2026 08:00", "line 5.*ISO 8601"),
        ("08:00:03Z", "08:00:02Z", "line 5.*not later than the row before"),
        ("2026-01-15T08:00:19Z", "2026-10-25T02:30:00", "change of the clocks in Europe/Berlin"),
        (LOG.partition("\n")[2], "", "no rows"),
    ],
)
def test_a_bad_log_is_refused_with_place_and_mend(replay, old, new, message):
    with pytest.raises(InputError, match=f"log.csv: .*{message}"):
        replay(LOG.replace(old, new))
