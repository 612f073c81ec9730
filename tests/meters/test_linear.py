"""Rotary, vortex, ultrasonic and Coriolis meters, and curves that are interpolated or constant."""

import math

import GTC
import numpy as np
import pytest
from pytest import approx

from flowd.engine import ReadStatus
from flowd.errors import InputError
from tests.support.linear import CORIOLIS, POINT, ROTARY, ULTRASONIC, VORTEX, LinearStation, total
from tests.support.oracles import aga8
from tests.support.stations import value, verdict

FLOWS, ERRORS = [80, 160, 400, 1000, 3200], [0.9, -0.4, 0.3, 0.05, -0.2]
FAILED = (math.nan, ReadStatus.BAD)
GOOD = "good", []


@pytest.fixture
def linear(tmp_path):
    return LinearStation(tmp_path)


def certificate(unit="m3/h", errors=ERRORS):
    return f"flow [{unit}],error [%]", *(f"{q},{e}" for q, e in zip(FLOWS, errors, strict=True))


def indicated(flow, errors=ERRORS):
    return flow * (1 + np.interp(flow, FLOWS, errors) / 100)


def gas_of(linear, bara=30.0, celsius=10.0):
    return aga8(linear.composition, bara * 1e5, celsius + 273.15)


@pytest.mark.parametrize("kind", ["turbine", "rotary", "vortex", "ultrasonic"])
def test_the_error_is_interpolated_at_the_true_flow_and_held_beyond_the_points(linear, kind):
    linear.table(ULTRASONIC, *certificate())
    linear.meter(ULTRASONIC, kind=kind, curve="linear", speed_of_sound=None)
    flows = [*FLOWS, 20.0, 79.9, 3203.0, *np.random.default_rng(0).uniform(80, 3200, 40)]
    readings = linear.run(ULTRASONIC, *({"FT-503": indicated(flow)} for flow in flows))
    assert [value(each, "actual_flow") for each in readings] == approx(flows, rel=1e-12)
    assert value(readings[0]) == approx(80 * gas_of(linear).density, rel=1e-8)
    outside = "uncertain", ["outside_calibration"]
    assert [verdict(each) for each in readings] == [GOOD] * 5 + [outside] * 3 + [GOOD] * 40


@pytest.mark.parametrize(
    "lines",
    [
        ["Error (%);Flow rate (m³/h)", "-0,1;200", "0,1;100,2", "0,3;99,8", "0,5;50"],
        ["Q [m3/h],K-factor [1/m3]", "100,7214.4", "200,7192.8", "50,7236"],
        ["flow [m3/h],Meter factor", f"100,{1 / 1.002}", f"200,{1 / 0.999}", f"50,{1 / 1.005}"],
    ],
)
def test_a_certificate_may_have_repeats_any_order_and_its_own_headers(linear, lines):
    reading = linear.table(ROTARY, *lines).reading(ROTARY, {"FT-501": 150 * 1.0005 * 2})
    assert (verdict(reading), value(reading, "actual_flow")) == (GOOD, approx(150, rel=1e-9))


@pytest.mark.parametrize(
    ("rows", "curve", "error"),
    [
        ([], "linear", 0),
        ([], "constant", 0),
        (["100,0.4"], "linear", 0.4),
        (["100,0.3", "101,0.5"], "linear", 0.4),
        (["5,0.1", "50,0.2", "250,0.9"], "constant", 0.4),
    ],
)
@pytest.mark.parametrize("kind", ["turbine", "rotary"])
def test_a_constant_factor_is_good_at_any_flow(linear, kind, rows, curve, error):
    linear.table(ROTARY, "flow [m3/h],error [%]", *rows).meter(ROTARY, kind=kind, curve=curve)
    linear.meter(ROTARY, **{} if rows else {"calibration": None})
    for reading, flow in zip(
        linear.run(ROTARY, {"FT-501": 20.0}, {"FT-501": 480.0}), (10, 240), strict=True
    ):
        assert verdict(reading) == GOOD
        assert value(reading, "actual_flow") == approx(flow / (1 + error / 100))


def test_a_vortex_meter_is_good_only_in_its_range_and_where_it_sheds_steadily(linear):
    assert verdict(linear.reading(VORTEX, {"FT-502": 10.0}))[1] == ["outside_calibration"]
    linear.meter(VORTEX, flow_range=None)
    thin = linear.reading(VORTEX, {"FT-502": 10.0, "PT-502": 1.1})
    assert verdict(thin) == ("uncertain", ["reynolds_out_of_range"])


def test_a_mistyped_point_is_pointed_out(linear):
    linear.table(ULTRASONIC, *certificate(errors=[0.3, 0.2, 1.5, 0.1, 0.0]))
    [warning] = linear.load().warnings
    assert "line 4: its error of +1.50 % is an outlier" in warning


def test_an_ultrasonic_meters_body_and_budget_agree_with_gtc(linear):
    linear.table(ULTRASONIC, "flow [m3/h],error [%]", "500,1.5", "1500,-0.5")
    linear.meter(ULTRASONIC, body_expansion="16e-6 1/K", calibration_temperature="20 degC")
    linear.meter(ULTRASONIC, pressure_effect="0.002 %/bar", calibration_pressure="9 barg")
    linear.meter(ULTRASONIC, zero_stability="0 m3/h")
    linear.set("gases.pipeline", composition_uncertainty=0)
    gas, dp, dt = gas_of(linear), GTC.ureal(0, 30e5 * 0.0005), GTC.ureal(0, 0.1)
    shown, flow = GTC.ureal(1000, 0.05) / GTC.ureal(1, 0.001), 1000
    for _ in range(8):
        flow = shown / (1.015 - 0.02 * (flow - 500) / 1000)
    flow *= 1 + 3 * 16e-6 * (dt - 10) + 2e-10 * (30e5 + dp - 10.01325e5)
    density = GTC.ureal(1, 0.0005) + gas.density_by_pressure * dp + gas.density_by_temperature * dt
    ours = linear.reading(ULTRASONIC)["values"]
    for name, expected in (("actual_flow", flow), ("mass_flow", flow * density * gas.density)):
        assert ours[name]["value"] == approx(expected.x, rel=1e-8)
        assert ours[name]["u"] == approx(expected.u, rel=1e-5)


def test_the_speed_of_sound_is_checked_against_the_gas(linear):
    pyaga8 = pytest.importorskip("pyaga8", reason="pyaga8 has no wheel for this platform")
    fractions, gas = pyaga8.Composition(), pyaga8.Detail()
    for name, amount in linear.composition.items():
        setattr(fractions, name, amount)
    gas.set_composition(fractions)
    gas.pressure, gas.temperature = 3000, 283.15
    gas.calc_density()
    gas.calc_properties()
    speeds = gas.w * 1.0019, gas.w * 0.9979, FAILED
    near, far, failed = linear.run(ULTRASONIC, *({"ST-503": speed} for speed in speeds))
    assert near["details"]["speed_of_sound"] == approx(gas.w, rel=1e-8)
    assert far["details"]["speed_of_sound_difference"] == approx(-0.21)
    assert verdict(near) == GOOD
    assert verdict(far) == ("uncertain", ["speed_of_sound_differs"])
    assert verdict(failed) == ("good", ["missing:ST-503"])
    assert value(near) == value(far) == value(failed)
    linear.meter(ULTRASONIC, speed_of_sound_tolerance="0.3 %")
    assert verdict(linear.reading(ULTRASONIC, {"ST-503": speeds[1]})) == GOOD


def test_a_coriolis_meter_needs_no_pressure_or_temperature(linear):
    linear.table(CORIOLIS, *certificate("kg/h"))
    row = {"FT-504": indicated(1000.0)}
    whole, _, failed = linear.run(CORIOLIS, row, row, row | {"PT-504": FAILED})
    assert value(whole, "actual_flow") == approx(1000 / gas_of(linear).density, rel=1e-8)
    assert verdict(failed) == ("good", ["missing:PT-504"])
    assert value(failed, "actual_flow") is None
    assert total(failed, "mass") == approx(2 * 1000 / 3600)
    assert total(failed) == approx(value(whole, "actual_flow") / 3600)

    without = linear.meter(CORIOLIS, pressure=None, temperature=None).reading(CORIOLIS, row)
    assert verdict(without) == GOOD
    assert "actual_flow" not in without["values"]
    base_density = gas_of(linear, 1.01325, 15).density
    for reading in (whole, failed, without):
        assert value(reading) == approx(1000)
        assert value(reading, "standard_flow") == approx(1000 / base_density, rel=1e-8)
        assert reading["values"]["standard_flow"] == approx(whole["values"]["standard_flow"])


def test_a_coriolis_meters_pressure_effect_and_zero_agree_with_gtc(linear):
    linear.meter(CORIOLIS, calibration=None, temperature=None)
    linear.meter(CORIOLIS, pressure_effect="0.02 %/bar", calibration_pressure="2 bara")
    flow = GTC.ureal(600, 0.03) / GTC.ureal(1, 0.00125) * (1 + 2e-4 * (GTC.ureal(30, 0.015) - 2))
    flow += GTC.ureal(0, 0.7)
    good, lost = linear.run(CORIOLIS, {"FT-504": 600.0}, {"FT-504": 600.0, "PT-504": FAILED})
    assert (value(good), good["values"]["mass_flow"]["u"]) == approx((flow.x, flow.u))
    assert (verdict(lost), value(lost)) == (("uncertain", ["missing:PT-504"]), value(good))
    assert lost["values"]["mass_flow"]["u"] > 2 * flow.u


@pytest.mark.parametrize(
    ("meter", "tag"), [(ROTARY, "FT-501"), (ULTRASONIC, "FT-503"), (CORIOLIS, "FT-504")]
)
def test_a_negative_signal_is_reverse_flow_only_if_the_station_says_so(linear, meter, tag):
    linear.set(f"signals.{tag}", span=None)
    rows = [{}, {}, {tag: -POINT[tag]}, {tag: -POINT[tag]}]
    ignored = linear.run(meter, *rows)[-1]
    assert (verdict(ignored), value(ignored)) == (("uncertain", ["reverse_flow"]), 0)
    _, forward, _, back = linear.meter(meter, direction="both").run(meter, *rows)
    assert verdict(back) == GOOD
    for name, flow in forward["values"].items():
        assert back["values"][name] == flow | {"value": -flow["value"]}
    assert total(back, of="reverse_totals") == approx(2 * total(back))


def test_reverse_flow_may_have_its_own_calibration_and_noise_a_cutoff(linear):
    (linear.folder / "back.csv").write_text("\n".join(certificate()))
    linear.meter(ULTRASONIC, direction="both", reverse_calibration="back.csv")
    linear.meter(ULTRASONIC, low_flow_cutoff="3 m3/h")
    back, noise = linear.run(ULTRASONIC, {"FT-503": -indicated(300.0)}, {"FT-503": -2.0})
    assert value(back, "actual_flow") == approx(-300)
    assert (verdict(noise), value(noise)) == (("good", ["low_flow_cutoff"]), 0)


@pytest.mark.parametrize(
    ("meter", "keys", "words"),
    [
        (ROTARY, {"k_factor": None}, 'k_factor is missing; .* k_factor = "2000 1/m3"'),
        (ROTARY, {"calibration_uncertainty": None}, "calibration_uncertainty: is missing"),
        (ROTARY, {"pipe_diameter": None}, "pipe_diameter: is missing"),
        (ROTARY, {"curve": "nim2015"}, "curve: must be 'linear', 'constant' or 'nominal'"),
        (ROTARY, {"kind": "turbine"}, 'use curve = "linear"'),
        (ROTARY, {"totaliser": "FT-502"}, "exactly one of"),
        (ROTARY, {"flow_range": ["1 m3/h", "9 m3/h"]}, "flow_range follows from"),
        (ROTARY, {"direction_signal": "FT-502"}, 'add direction = "both"'),
        (ROTARY, {"direction": "both", "reverse_pulses": "FT-502"}, "is a second counter"),
        (ULTRASONIC, {"k_factor": "900 1/m3"}, "k_factor is for pulses or a frequency"),
        (ULTRASONIC, {"body_expansion": "1e-5 1/K"}, "calibration_temperature is missing"),
        (ULTRASONIC, {"calibration_pressure": "9 bara"}, "does nothing without pressure_effect"),
        (ULTRASONIC, {"calibration_pressure": "9 bar"}, "absolute or gauge"),
        (ULTRASONIC, {"speed_of_sound": "FT-503"}, "not the unit of a speed"),
        (ULTRASONIC, {"flow": None, "totaliser": "FT-503"}, "not the unit of a volume"),
        (CORIOLIS, {"mass_flow": "FT-503"}, "not the unit of a mass flow"),
        (CORIOLIS, {"mass_flow": None, "frequency": "FT-501"}, 'k_factor = "2000 1/kg"'),
        (CORIOLIS, {"calibration": "rotary.csv"}, "not the unit of a mass flow"),
        (CORIOLIS, {"pressure_effect": "2 %/bar"}, "is not between"),
        (
            CORIOLIS,
            {"pressure": None, "pressure_effect": "0.01 %/bar", "calibration_pressure": "2 bara"},
            'add pressure = "TAG"',
        ),
    ],
)
def test_missing_and_contradictory_keys_are_refused(linear, meter, keys, words):
    with pytest.raises(InputError, match=words):
        linear.meter(meter, **keys).load()


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["flow [m3/h],note", "100,a"], r'no column "error \[%\]" or "k_factor"'),
        (["flow [m3/h],k_factor [1/m3]", "100,900"], "k_factor is missing"),
        (["flow [m3/h],error [%]", "100,0.1", "200,45"], "line 3: an error of 45 % is too great"),
        (["flow [m3/h],error [%]", "100,5", "104,-5"], "line 3: .* hardly more"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused(linear, lines, words):
    with pytest.raises(InputError, match=words):
        linear.table(ULTRASONIC, *lines).load()
