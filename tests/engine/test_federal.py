"""The software tests of 43 CFR 3175.142, against a calculation that shares no code with flowd."""

import math
from pathlib import Path

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from pytest import approx

from flowd.engine import Engine, FlowComputer, ReadStatus, Snapshot, reconfigured
from flowd.model import encode
from flowsim.elements import orifice
from tests.support.ledger import audit, fill, journal
from tests.support.oracles import aga8
from tests.support.stations import GAS_3, StationFile, having, microseconds, published, snapshot

INCH, PSI, INCH_OF_WATER, MCF = 0.0254, 6894.757293168, 248.843, 28.316846592
ATMOSPHERE, CUTOFF, HOUR, DAY = 12.23, 0.25, 3600, 86400
USUAL = {"PDT-14": 100, "PT-14": 150, "TT-14": 60}


@pytest.fixture
def well(tmp_path):
    file = StationFile(tmp_path, Path(__file__).parents[2] / "config" / "us-well")
    file.document["gases"]["well"] = {"composition": GAS_3}
    del file.document["mqtt"]
    return file.set("station", timezone="UTC", contract_hour=0)


def mcf_per_second(settings, dp, psia, rankine):
    """By AGA 3 (2012), with the static pressure from the downstream tap."""
    pressure, temperature = psia * PSI + dp * INCH_OF_WATER, rankine / 1.8
    pipe = settings.pipe_diameter * (1 + 11.16e-6 * (temperature - 293.15))
    bore = settings.bore_diameter * (1 + 16.65e-6 * (temperature - 293.15))
    plate, density = orifice(settings, pipe, bore), aga8(GAS_3, pressure, temperature).density
    flow = ideal = (
        plate.expansibility(1 - dp * INCH_OF_WATER / pressure, 1.3)
        * (math.pi / 4 * bore**2)
        * math.sqrt(2 * dp * INCH_OF_WATER * density / (1 - plate.beta**4))
    )
    for _ in range(5):
        flow = ideal * plate.coefficient(4 * flow / (math.pi * 1.0268e-5 * pipe))
    return flow / aga8(GAS_3, 14.73 * PSI, 519.67 / 1.8).density / MCF


def run(station, dp, psig, fahrenheit, step=1):
    """Each value holds for the step that it ends. Gives the records, and the last reading."""
    rows = Snapshot.empty(len(dp) + 1, 3)
    rows.elapsed[:], rows.quality[:] = step * np.arange(len(dp) + 1), ReadStatus.GOOD
    rows.time[:] = microseconds("2026-01-15T00:00Z") + rows.elapsed.astype(np.int64) * 10**6
    rows.value[1:] = np.column_stack([dp, psig, fahrenheit])
    rows.value[0] = rows.value[1]
    readings, entries, _ = FlowComputer(station).step(rows, Engine(station).start(""), durable=True)
    return [encode.entry(entry) for row in entries for entry in row], published(readings, len(dp))[
        0
    ]


def in_step(level):
    """From below the cutoff to 80 % of span, 20 to 80 % of span, and 20 to 100 °F."""
    return np.maximum(200 * (level - 0.1) / 0.9, 0.1), 60 + 180 * level, 20 + 80 * level


def drawn(seconds):
    rng = np.random.default_rng(0)
    picks = rng.integers(1500, size=seconds)  # Of so many states, to keep the reference quick.
    return [in_step(rng.uniform(size=1500)[picks])[n] for n in range(3)]


def hour_and_day(name, inputs):
    yield pytest.param(inputs(HOUR), id=f"{name}-hour")
    yield pytest.param(inputs(DAY), id=f"{name}-day", marks=pytest.mark.long)


@pytest.mark.parametrize(
    "inputs",
    [
        *hour_and_day("steady", lambda seconds: in_step(np.full(seconds, 0.6))),
        pytest.param(in_step(np.arange(HOUR) // 30 % 2), id="square"),
        *hour_and_day("sawtooth", lambda seconds: in_step(np.arange(seconds) % 720 / 720)),
        *hour_and_day("random", drawn),
    ],
)
def test_volume_integral_value_flow_time_and_averages(well, inputs):
    station = well.load()
    [record] = having(run(station, *inputs)[0], period="day" if len(inputs[0]) == DAY else "hour")
    flowing = np.column_stack([inputs[0], inputs[1] + ATMOSPHERE, inputs[2] + 459.67])[
        inputs[0] > CUTOFF
    ]
    states, counts = np.unique(flowing, axis=0, return_counts=True)
    volume = counts @ [mcf_per_second(station.meters["FE-14"].settings, *each) for each in states]
    dp, psia, rankine = flowing.T
    assert record["quantities"]["standard_volume"]["value"] == approx(volume, rel=1e-6)
    assert record["integral_value"]["value"] == approx(
        np.sqrt(dp * psia / rankine).sum() / HOUR, rel=1e-6
    )
    assert record["flow_time"] == approx(len(flowing), rel=1e-9)
    means = [
        record["linear_means"][key]["value"]
        for key in ("differential_pressure", "pressure", "temperature")
    ]
    assert means == approx([dp.mean(), psia.mean(), rankine.mean() - 459.67], rel=1e-6)


def test_the_worked_example_of_an_hour(well):
    well.set("signals.PT-14", span=[0, 600]).set("station", max_gap="1 h")
    given = (
        [100, 4, 0.1],
        np.array([400, 100, 500]) - ATMOSPHERE,
        np.array([520, 540, 560]) - 459.67,
    )
    [record] = having(run(well.load(), *map(np.array, given), step=1200)[0], period="hour")
    assert (record["flow_time"], record["integral_value"]["value"]) == approx((2400, 3.210414))
    assert record["linear_means"]["pressure"] == {"value": approx(250), "unit": "psia"}
    base = aga8(GAS_3, 14.73 * PSI, 519.67 / 1.8).density
    air = PropsSI("D", "P", 14.73 * PSI, "T", 519.67 / 1.8, "Air")
    assert record["relative_density"] == approx(base / air, rel=1e-4)
    # By the table of GPA 2145, 1104.55 Btu at 14.696 psia, and Z is 0.9973.
    assert record["heating_value"] == {"value": approx(1110.1, abs=0.3), "unit": "Btu/ft3"}


def test_a_week_of_the_largest_flow_adds_up(well):
    well.set("meters.FE-14", pipe_diameter="30 in", bore_diameter="20 in")
    station = well.set("signals.PT-14", span=[0, 1500]).set("station", cycle="5 s").load()
    records, last = run(station, *(np.full(7 * DAY // 5, each) for each in (150, 1000, 60)), step=5)
    week = (
        7 * DAY * mcf_per_second(station.meters["FE-14"].settings, 150, 1000 + ATMOSPHERE, 519.67)
    )
    days = [
        each["quantities"]["standard_volume"]["value"] for each in having(records, period="day")
    ]
    assert week > 7 * 500_000
    assert (last["totals"]["standard_volume"]["value"], sum(days)) == approx((week, week), rel=1e-6)


CHANGES = [
    ("meters.FE-14", "bore_diameter", "1.125 in", True),
    ("meters.FE-14", "pipe_diameter", "2.068 in", True),
    ("meters.FE-14", "low_flow_cutoff", "0.5 inH2O_60F", True),
    ("meters.FE-14", "pressure_location", "upstream", True),
    ("meters.FE-14", "standard", "aga3_1992", True),
    ("meters.FE-14", "viscosity", "0.011 cP", True),
    ("meters.FE-14", "isentropic_exponent", 1.28, True),
    ("meters.FE-14", "plate_expansion", "16e-6 1/K", True),
    ("meters.FE-14", "description", "Check meter", False),
    ("gases.well.composition", "methane", GAS_3["methane"] + 0.01, True),
    ("gases.well", "equation", "gerg2008", True),
    ("signals.PDT-14", "span", [0, 200], True),
    ("signals.PT-14", "scale", 1.01, True),
    ("signals.PT-14", "high_alarm", 280, False),
    ("station", "atmospheric_pressure", "12.5 psia", True),
    ("station", "contract_hour", 9, False),
    ("station", "base_pressure", "14.65 psia", True),
]


def test_each_change_is_logged_and_one_that_affects_flow_closes_the_record(well):
    well.document["gases"]["well"]["composition"] = dict(GAS_3)
    fill(well.load(), [USUAL] * 40)
    for place, key, value, closes in CHANGES:
        known = len(journal(well.load()))
        fill(station := well.set(place, **{key: value}).load(), [USUAL] * 2)
        [event] = having(added := journal(station)[known:], type="config_changed")
        assert [(each["key"], each["new"]) for each in event["changes"]] == [
            (f"{place}.{key}", value)
        ]
        assert [each["period"] for each in having(added, type="record")] == [
            "hour",
            "day",
        ] * closes, key
    hours = having(journal(station), period="hour")
    assert [each["start"] for each in hours[1:]] == [each["end"] for each in hours[:-1]]
    assert (hours[2]["flags"], hours[2]["quality"], hours[2]["flow_time"]) == (["split"], "good", 2)
    assert audit(station).problems == []


@pytest.mark.parametrize("over", [1.15, 2.5])
@pytest.mark.parametrize(("tag", "top"), [("PDT-14", 250), ("PT-14", 300)])
def test_an_over_range_gives_an_alarm(well, tag, top, over):
    _, entries = well.periods_and_alarms([USUAL, USUAL | {tag: over * top}])
    assert having(entries, signal=tag, alarm="beyond_span", state="set")


def test_other_meters_close_their_record_only_if_asked_to(example):
    example.set("meters.FE-102", close_record_on_change=True)
    old = example.load()
    _, _, state = FlowComputer(old).step(
        snapshot(old, [{}] * 3), Engine(old).start(""), durable=True
    )
    assert reconfigured(state, old, example.set("mqtt", port=1).load())[1] == []
    _, records = reconfigured(state, old, example.set("signals.PT-101", scale=1.1).load())
    assert {record.meter for record in records} == {"FE-102"}
