import csv
import math

import pytest
from pytest import approx

from flowd.api import InputError, replay_log
from flowd.engine import ReadStatus
from flowd.station import load_station, restore_station
from flowsim import DEMO_STATION
from tests.support.ledger import audit, fill, last_readings
from tests.support.stations import DATA, USUAL, having, value, verdict


def with_status(example, **keys):
    device = example.document["signals"]["PDT-101"]["device"]
    example.set("signals.OK", device=device, address=90, type="uint16")
    return example.set("signals.PDT-101", status="OK", **keys)


@pytest.mark.parametrize(
    ("milliamperes", "works"),
    [(3.6, False), (3.8, False), (3.9, True), (20.3, True), (20.5, False), (21, False)],
)
def test_a_loop_works_between_the_limits_of_namur_ne_43(example, milliamperes, works):
    example.set("signals.PT-101", span=["20 barg", "8 MPa(g)"], range=None)
    reading = example.reading("FE-101", {"PT-101": 20 + 60 * (milliamperes - 4) / 16})
    beyond = "uncertain", ["beyond_span:PT-101", "substitute:PT-101"]
    assert verdict(reading) == (("good", []) if works else beyond)


@pytest.mark.parametrize("stated", ["0.1 % of span", "0.1% span", ["0.1 % of Span"]])
def test_a_share_of_span_is_an_amount(example, stated):
    amount = example.set("signals.PDT-101", uncertainty="80 Pa").reading("FE-101", {"PDT-101": 2.4})
    example.set("signals.PDT-101", span=[-20, 60], uncertainty=stated)
    flow = example.reading("FE-101", {"PDT-101": 2.4})["values"]["mass_flow"]
    assert flow["U"] == approx(amount["values"]["mass_flow"]["U"])
    assert flow["U"] / flow["value"] > 80 / 2400 / 2


@pytest.mark.parametrize(
    ("status", "expected"),
    [
        (192, ("good", [])),
        (0, ("bad", ["bad_status:PDT-101"])),
        (math.nan, ("bad", ["bad_status:PDT-101"])),
        ((math.nan, ReadStatus.BAD), ("uncertain", ["status_unknown:PDT-101"])),
        ((192, ReadStatus.HELD, 1), ("uncertain", ["status_unknown:PDT-101"])),
    ],
)
def test_a_status_must_show_a_healthy_value(example, status, expected):
    with_status(example, status_good=[128, 192])
    assert verdict(example.reading("FE-101", {"OK": status})) == expected


def test_a_value_from_before_its_status_recovered_is_still_bad(example):
    older = 1.2 * USUAL["PDT-101"], ReadStatus.GOOD, 0.6
    rows = {"OK": 1}, {"OK": (0, ReadStatus.GOOD, 0.5), "PDT-101": older}, {"OK": 0}
    readings = with_status(example).run("FE-101", *rows)
    assert [each["quality"] for each in readings] == ["bad", "bad", "good"]


def test_a_frozen_value_fails_until_it_moves_and_takes_its_fallback(example):
    example.set("signals.TT-101", frozen_after="3 s", fallback="10 degC")
    rows = [{"TT-101": t} for t in (9, 10, 10, 10, 10, 10, 10.01)]
    frozen = ("uncertain", ["frozen:TT-101", "substitute:TT-101"])
    readings = example.run("FE-101", *rows)
    assert list(map(verdict, readings)) == [("good", [])] * 4 + [frozen] * 2 + [("good", [])]
    fault_total = readings[-1]["fault_totals"]["mass"]["value"]
    assert fault_total == approx(2 * value(readings[1]) / 3600)
    assert having(example.periods_and_alarms(rows)[1], signal="TT-101", alarm="frozen")


def test_a_value_that_comes_back_unchanged_after_a_loss_of_samples_is_not_good(example):
    example.set("signals.TT-101", frozen_after="3 s")
    rows = [{"TT-101": t} for t in (9, 10, math.nan, math.nan, 10, 10, 10, 10.01)]
    flags = [each["flags"] for each in example.run("FE-101", *rows)]
    assert flags[4:] == [["stuck:TT-101"], ["stuck:TT-101"], ["frozen:TT-101"], []]


def stuck_rows(dp=20.0, step=60, count=70, others_move=True):
    return [
        {"elapsed": n * step, "PDT-101": dp, "PT-101": 60 + others_move * (n % 3) / 100}
        for n in range(count)
    ]


def qualities(example, rows, meter="FE-101"):
    return [each["quality"] for each in example.set("station", max_gap="3 h").run(meter, *rows)]


def test_a_flow_signal_that_stands_for_an_hour_while_others_move_is_uncertain(example):
    rows = [*stuck_rows(), {"elapsed": 4200, "PDT-101": 20.001}]
    assert qualities(example, rows) == ["good"] * 60 + ["uncertain"] * 10 + ["good"]
    last = example.run("FE-101", *rows[:-1])[-1]
    assert (last["flags"], last["fault_totals"]["mass"]["value"]) == (["stuck:PDT-101"], 0)
    assert having(example.periods_and_alarms(rows)[1], signal="PDT-101", alarm="stuck", state="set")


def test_it_also_takes_ten_samples_to_be_stuck(example):
    assert qualities(example, stuck_rows(step=3600, count=11)) == ["good"] * 9 + ["uncertain"] * 2
    example.set("signals.PDT-101", poll_period="10 min")
    assert qualities(example, stuck_rows(count=100)).index("uncertain") == 90


@pytest.mark.parametrize(
    ("keys", "rows"),
    [
        ({}, stuck_rows(dp=0.0)),
        ({}, stuck_rows(dp=0.004)),
        ({}, stuck_rows(others_move=False)),
        ({"frozen_after": "never"}, stuck_rows()),
    ],
    ids=["zero", "under the cutoff", "a steady plant", "never"],
)
def test_what_is_not_stuck(example, keys, rows):
    example.set("signals.PDT-101", **keys).set("meters.FE-101", low_flow_cutoff="50 Pa")
    assert set(qualities(example, rows)) == {"good"}


def test_frozen_after_makes_a_stuck_signal_a_failure(example):
    example.set("signals.PDT-101", frozen_after="65 min")
    assert qualities(example, stuck_rows()) == ["good"] * 60 + ["uncertain"] * 5 + ["bad"] * 5


def test_a_frequency_can_be_stuck_in_reverse_and_a_steady_count_cannot(example):
    rows = [{"elapsed": 60 * n, "FT-201": -250.0, "TT-201": 10 + n % 2 / 10} for n in range(62)]
    example.set("meters.FE-201", direction="both").set("signals.FT-201", range=None)
    assert "stuck:FT-201" in example.set("station", max_gap="1 h").run("FE-201", *rows)[-1]["flags"]
    rows = [row | {"FT-201": 250.0 * row["elapsed"]} for row in rows]
    example.set("meters.FE-201", direction=None).with_counter()
    assert qualities(example, rows, "FE-201")[-1] == "good"


def test_a_standstill_outlives_a_restart_and_the_ledger_verifies(example):
    station, rows = example.set("station", max_gap="5 min").load(), stuck_rows()
    fill(station, rows[:40])
    fill(station, rows[40:])
    assert last_readings(station)["FE-101"]["flags"] == ["stuck:PDT-101"]
    assert audit(station).problems == []


def test_never_is_no_guard(example):
    example.set("signals.PDT-101", range=None, frozen_after="never")
    assert any("signals.PDT-101: has no guard" in each for each in example.load().guard_warnings())


def test_time_without_samples_does_not_freeze_a_value(example):
    example.set("signals.TT-101", frozen_after="1 min")
    assert example.run("FE-101", {}, {"elapsed": 3600})[1]["quality"] == "good"


def test_a_replay_reads_the_status_from_its_log(example, tmp_path):
    with (tmp_path / "status.csv").open("w") as file:
        log = csv.DictWriter(file, ["time", *USUAL, "OK"])
        log.writeheader()
        log.writerows({"time": f"2026-01-15T08:00:0{n}Z", "OK": n} | USUAL for n in range(2))
    readings = having(replay_log(with_status(example).load(), log=file.name), meter="FE-101")
    assert [each["quality"] for each in readings] == ["good", "bad"]


def test_only_a_transmitter_without_a_guard_is_warned_of(example):
    example.set("signals.PDT-101", range=None)
    assert any("signals.PDT-101: has no guard" in each for each in example.load().guard_warnings())
    assert not any("PDT-101" in each for each in with_status(example).load().guard_warnings())
    for path in (DEMO_STATION, *DATA.parents[1].glob("config/*/station.toml")):
        assert load_station(path).guard_warnings() == []


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"uncertainty": "0.1 % of span"}, "uncertainty: .* needs the span"),
        ({"span": [60, 0], "uncertainty": "0.1 % of span"}, "span: give the lower limit first"),
        ({"span": ["0 K", "9 K"]}, "span: .*cannot be converted"),
        ({"status": "PT-1O1"}, "status: there is no"),
        ({"status": "PDT-101"}, "status: is its own tag"),
        ({"status_good": [1]}, "status_good: needs the tag"),
    ],
)
def test_a_mistake_gives_one_message(example, keys, words):
    with pytest.raises(InputError, match=f"signals.PDT-101.{words}") as raised:
        example.set("signals.PDT-101", **keys).load()
    assert len(raised.value.problems) == 1


def test_a_stored_station_loads_with_a_warning_where_a_file_is_refused(example):
    texts = dict(example.load().texts)
    with pytest.raises(InputError, match="max_gap"):
        example.set("station", max_gap="1 s").load()
    station = restore_station(example.path, texts | {"(station file)": example.path.read_text()})
    assert ["max_gap" in warning for warning in station.warnings] == [True]
    example.set("meters.FE-101", pressure="nowhere").write()
    with pytest.raises(InputError, match="nowhere"):
        restore_station(example.path, texts | {"(station file)": example.path.read_text()})
