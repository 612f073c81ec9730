"""The interval of a flow under its cutoff, or of one whose signal may be zero."""

import math

import pytest
from pytest import approx

from tests.support.stations import having, initial, value

LINE = {"PT-101": 20.0, "TT-101": 15.0}
AT_45_PA = 165.8  # kg/h through the orifice of `init`, by fluids with pyaga8.
DIFFERENTIAL = "orifice", "venturi", "nozzle", "cone", "wedge", "wet_gas"


def flows(file, row, meter="FE-101"):
    return file.reading(meter, row)["values"]


@pytest.mark.parametrize(
    ("kind", "tag", "shown", "cutoff"),
    [
        *((kind, "PDT-101", 0.045, "50 Pa") for kind in DIFFERENTIAL),
        *((kind, "FT-101", 2.0, "10 m3/h") for kind in ("turbine", "rotary", "vortex")),
        ("ultrasonic", "QT-101", 2.5, "3 m3/h"),
        ("coriolis", "MT-101", 25.0, "30 kg/h"),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_under_the_cutoff_the_interval_holds_the_gas(tmp_path, kind, tag, shown, cutoff, sign):
    file, row = initial(tmp_path, kind), LINE | {"ST-101": 400.0}
    file.set(f"signals.{tag}", span=None, uncertainty="0.1 %")
    true = flows(file.set("meters.FE-101", low_flow_cutoff=None), row | {tag: shown})
    file.set("meters.FE-101", low_flow_cutoff=cutoff)
    reading = file.reading("FE-101", row | {tag: sign * shown})
    assert (reading["quality"], reading["flags"]) == ("good", ["low_flow_cutoff"])
    for name, flow in reading["values"].items():
        assert flow["value"] == 0
        assert true[name]["value"] * 1.05 < flow["U"] < true[name]["value"] * 1.5


def test_a_two_phase_meter_at_rest_allows_for_either_phase(tmp_path):
    file = initial(tmp_path, "two_phase").set("meters.FE-101", low_flow_cutoff="50 Pa")
    row = {"PT-101": 3.0, "TT-101": 20.0, "CT-101": 0.3657}
    usual = flows(file, row | {"PDT-101": 2.12, "KT-101": 44.9})
    for name, flow in flows(file, row | {"PDT-101": 0.045, "KT-101": math.nan}).items():
        assert flow["value"] == 0
        assert flow["U"] > usual[name]["value"] * math.sqrt(0.045 / 2.12)


@pytest.mark.parametrize("kind", DIFFERENTIAL)
def test_the_flows_interval_holds_zero_if_the_signals_does(tmp_path, kind):
    """The transmitter is sure to 6 Pa."""
    file = initial(tmp_path, kind).set("meters.FE-101", low_flow_cutoff=None)
    pascals = -5, 0, 0.5, 3, 5.99
    rows = [LINE | {"PDT-101": (dp + more) / 1e3} for dp in pascals for more in (0, 6)]
    readings = file.run("FE-101", *rows)
    for reading, highest in zip(readings[::2], readings[1::2], strict=True):
        flow = reading["values"]["mass_flow"]
        assert flow["value"] - flow["U"] <= 0
        # U follows the root of Δp, and so far under its range a nozzle's C still rises a little.
        assert 0.95 < (flow["value"] + flow["U"]) / value(highest) < 1.5


@pytest.mark.parametrize(("dp", "way"), [(0.045, ""), (-0.045, "reverse_")])
def test_records_totals_and_sums_hold_it_in_its_direction(tmp_path, dp, way):
    file, row = initial(tmp_path, "sum").set("station", cycle="60 s"), {}
    for n in (101, 102):
        file.set(f"meters.FE-{n}", direction="both").set(f"signals.PDT-{n}", span=[-60, 60])
        row |= {f"PT-{n}": 20.0, f"TT-{n}": 15.0, f"PDT-{n}": dp}
    last, entries = file.periods_and_alarms([row | {"elapsed": 60 * n} for n in range(62)])
    for meter, runs in (("FE-101", 1), ("FQ-103", 2)):
        [hour] = having(entries, meter=meter, period="hour")
        for mass in (hour[f"{way}quantities"]["mass"], last[meter][f"{way}totals"]["mass"]):
            assert mass["value"] == 0
            assert runs * AT_45_PA < mass["U"] < 1.4 * runs * AT_45_PA
        assert (hour["quality"], hour["flow_time"]) == ("good", 0)


@pytest.mark.parametrize("other", [0.045, -0.045])
def test_uncounted_gas_does_not_cancel_in_a_difference(tmp_path, other):
    file = initial(tmp_path, "sum").set("meters.FQ-103", add=["FE-101"], subtract=["FE-102"])
    file.set("meters.FE-102", direction="both").set("signals.PDT-102", span=[-60, 60])
    row = LINE | {"PT-102": 20.0, "TT-102": 15.0, "PDT-101": 0.045, "PDT-102": other}
    parts = (flows(file, row, meter)["mass_flow"]["U"] for meter in ("FE-101", "FE-102"))
    assert flows(file, row, "FQ-103")["mass_flow"]["U"] == approx(math.hypot(*parts))
