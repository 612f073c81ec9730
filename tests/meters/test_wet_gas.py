import math

import numpy as np
import pytest
from pytest import approx

from flowd.jit import new_struct
from flowd.meters.differential import SETUP, iso11583
from flowd.meters.differential.iso5167 import Flow
from flowsim.elements import over_reading
from tests.support.differential import (
    METER,
    explained,
    point,
    shares,
    upstream_gas,
    wet_flow,
    with_meter,
    with_spare_signal,
)
from tests.support.oracles import area
from tests.support.stations import having, value, verdict

AT = point(60e5, 290.0, 50e3)


def by_signal(file, **keys):
    with_spare_signal(file, unit="", uncertainty="0.01")
    return with_meter(file, "wet_gas", liquid_ratio="CT-301", **keys)


@pytest.mark.parametrize("liquid", ["hydrocarbon", "water"])
def test_random_meters_agree_with_pvtlib(example, liquid):
    rng = np.random.default_rng(len(liquid))
    for pipe, beta, density in rng.uniform((0.05, 0.4, 500), (0.4, 0.75, 1050), (4, 3)).tolist():
        sizes = {"pipe_diameter": f"{pipe} m", "throat_diameter": f"{beta * pipe} m"}
        by_signal(example, liquid=liquid, liquid_density=f"{density} kg/m3", **sizes)
        states = rng.uniform((5e5, 270, -4, -3), (110e5, 335, -1, 0.5), (25, 4)).tolist()
        states = [(p, t, p * 10**drop, 10**ratio) for p, t, drop, ratio in states]
        readings = example.run(METER, *(point(*s[:3]) | {"CT-301": s[3]} for s in states))
        for reading, (pressure, temperature, dp, ratio) in zip(readings, states, strict=True):
            warming = temperature - 293.15
            warm = pipe * (1 + 1.12e-5 * warming), beta * pipe * (1 + 1.6e-5 * warming)
            gas = upstream_gas("venturi", *warm, pressure, temperature, dp)
            flows = value(reading) / 3600, value(reading, "liquid_mass_flow") / 3600
            assert flows == approx(wet_flow(gas, *warm, pressure, dp, density, ratio, liquid), 1e-8)


def test_the_reports_first_example():
    """It takes g as 9.81, which a heavier Froude number stands in for here."""
    mix = iso11583.mixture(0.1, 0.6, 50.0, 800.0, 0.5, 1.0)
    mix = mix._replace(froude_per_flow=mix.froude_per_flow * math.sqrt(9.80665 / 9.81))
    apparent = 0.994236 * area(0.06) * math.sqrt(2 * 5e4 * 50 / (1 - 0.6**4))
    flow, wet = iso11583.solve(new_struct(SETUP), mix, Flow(apparent, 1e6, 1.0, 0.994236, None))
    assert (flow.mass_flow, wet.froude) == approx((5.31926, 3.53111), abs=6e-6)
    assert (wet.discharge_coefficient, wet.factor) == approx((0.975418, 1.235513), abs=6e-7)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"CT-301": 0.3}, ("good", [])),
        ({"CT-301": 1.5}, ("uncertain", ["liquid_load_out_of_range"])),
        ({"CT-301": 0.0}, ("uncertain", ["liquid_load_out_of_range"])),
        ({"CT-301": -0.01}, ("uncertain", ["liquid_load_out_of_range"])),
        ({"CT-301": 0.3, "PDT-101": 1.0}, ("uncertain", ["liquid_load_out_of_range"])),
        ({"CT-301": 0.3, "PT-101": 12.0}, ("uncertain", ["liquid_load_out_of_range"])),
        ({"CT-301": -1.0}, ("bad", ["impossible_input"])),
        ({"CT-301": 0.3, "PDT-101": 0.0}, ("good", ["low_flow_cutoff"])),
    ],
)
def test_the_limits_of_the_correlation(example, changes, expected):
    assert verdict(by_signal(example).reading(METER, AT | changes)) == expected


def test_without_its_liquid_ratio_it_has_no_flow(example):
    assert by_signal(example).reading(METER, AT | {"CT-301": math.nan})["quality"] == "bad"


def test_only_a_gas_far_below_its_dew_line_is_flagged(example):
    example.set("gases.pipeline.composition", methane=0.854284, n_hexane=0.005228)
    rows = [point(60e5, float(temperature), 50e3) for temperature in range(265, 330)]
    dry, wet = (
        sum("may_condense" in r["flags"] for r in with_meter(example, kind).run(METER, *rows))
        for kind in ("venturi", "wet_gas")
    )
    assert wet == dry - 15 > 0


@pytest.mark.parametrize(("ratio", "of_c"), [(0.03, 3.0), (0.3, 3.0), (0.8, 2.5)])
def test_the_budget_has_the_correlation_and_the_load(example, ratio, of_c):
    found = explained(with_meter(example, "wet_gas", liquid_ratio=ratio), AT, 30_000)
    # The correction depends on the flow, and so takes back a little of its own error.
    settings, details = example.load().meters[METER].settings, found["details"]
    flow, tube = found["values"]["mass_flow"]["value"] / 3600, (0.1, 0.6, details["density"])
    now, faster = (over_reading(settings, *tube, flow * more, ratio) for more in (1, 1.0001))
    gain = 1 / (1 + (faster / now - 1) / 0.0001)
    assert shares(found)["discharge_coefficient"] == approx(gain * of_c, rel=0.01)
    wetter = with_meter(example, "wet_gas", liquid_ratio=ratio * 1.0001).reading(METER, AT)
    for name, flow in found["values"].items():
        slope = (value(wetter, name) / flow["value"] - 1) / 0.0001
        assert shares(found, name)["liquid_ratio"] == approx(10 * slope, rel=1e-3)
        assert found["monte_carlo"]["values"][name]["u"] == approx(flow["u"], rel=0.02)


def test_a_calibration_in_dry_gas_multiplies_the_coefficient(example):
    plain = explained(with_meter(example, "wet_gas"), AT)
    keys = {"discharge_coefficient": 1.01, "calibration_uncertainty": "4 %"}
    found = explained(with_meter(example, "wet_gas", **keys), AT)
    assert value(found) == approx(1.01 * value(plain), rel=2e-4)
    assert shares(found)["discharge_coefficient"] == approx(5, rel=0.03)


def test_the_liquid_has_its_total_and_its_record(example):
    with_meter(example, "wet_gas").set("units", mass_flow="t/h")
    last, entries = example.periods_and_alarms([AT] * 11, start="2026-01-15T08:59:50Z")
    [record], liquid = having(entries, type="record"), 0.3 * value(last[METER]) / 360
    for amounts in (last[METER]["totals"], record["quantities"]):
        assert amounts["liquid_mass"]["value"] == approx(liquid)
        assert amounts["liquid_mass"]["unit"] == "t"
