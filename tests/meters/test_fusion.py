"""Simulated calibrations on the paper's grid, with noise close to the paper's uncertainties."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

from flowd.jit import new_struct
from flowd.meters.two_phase import calibration, fusion
from flowd.meters.two_phase.kernel import TWO_PHASE
from tests.support.rig import GRID
from tests.support.stations import having, value, verdict

R, NOISE = 13.3, np.array([0.034, 1.27, 1.7])
FLOWS = np.array(GRID, float)


def regressors(liquid, gas):
    ones = np.ones_like(liquid)
    return np.array([[ones, liquid / (liquid + gas)], [ones, liquid + gas], [gas, R * liquid]])


def observations(rng):
    coefficients = np.array([(0.1, 1.2), (0.5, 1.1), (1.15, 1.0)])
    return np.einsum("oc,ocp->po", coefficients, regressors(*FLOWS.T)) + rng.normal(
        0, NOISE, (20, 3)
    )


def calibrated(rng):
    points = {"liquid_flow": FLOWS[:, 0], "gas_flow": FLOWS[:, 1], "r": np.full(20, R)}
    fits = calibration.fit_observations(
        points | dict(zip(calibration.OBSERVATIONS, observations(rng).T, strict=True)), np.zeros(3)
    )
    calibration.set_fits(meter := new_struct(TWO_PHASE), fits)
    return meter, fits


def estimate(meter, values):
    return fusion.estimate(
        meter, fusion.Observed(tuple(values), (1.0, 1.0, 1.0), R, (0.0,) * 4, 0.0)
    )


def test_select_beats_each_method_and_combine_beats_select_and_their_intervals_hold():
    rng, errors, covered, misfits = np.random.default_rng(0), [], [], []
    for _ in range(600):
        meter, _ = calibrated(rng)
        for true, values in zip(FLOWS, observations(rng), strict=True):
            found = estimate(meter, values)
            select = [fusion.least_uncertain(found, phase) for phase in (0, 1)]
            combine = [3, 3] if math.isfinite(found.u[3, 0]) else select
            ways = np.array([[0, 0], [1, 1], [2, 2], select, combine]), [0, 1]
            k = [[fusion.coverage_factor(b, 18.0) for b in way] for way in found.budgets[ways][3:]]
            errors.append(abs(found.flows[ways] / true - 1))
            covered.append(abs(found.flows[ways] - true)[3:] <= k * found.u[ways][3:])
            misfits.append(found.misfit)
    mean_error, coverage = 100 * np.nanmean(errors, axis=0), 100 * np.mean(covered, axis=0)
    print(mean_error.round(2), coverage.round(1), np.mean(np.abs(misfits) > 5), sep="\n")
    assert (mean_error[3] <= mean_error[:3].min(axis=0)).all()
    assert (mean_error[4] <= 0.95 * mean_error[3]).all()
    assert ((coverage >= 93) & (coverage <= 97)).all()
    assert np.nanmean(np.square(misfits)) == approx(1.05, abs=0.1)  # χ² with one degree of freedom.


def test_combine_is_scipys_weighted_least_squares():
    rng = np.random.default_rng(1)
    meter, fits = calibrated(rng)
    for values in observations(rng):
        found = estimate(meter, values)
        rows = regressors(*found.flows[3])
        u = np.sqrt([f.scatter**2 + x @ f.covariance @ x for f, x in zip(fits, rows, strict=True)])

        def misfits(flows, values=values, u=u):
            expected = [f.coefficients @ x for f, x in zip(fits, regressors(*flows), strict=True)]
            return (values - expected) / u

        best = optimize.least_squares(
            misfits, (3, 10), "3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14
        )
        assert found.flows[3] == approx(best.x, rel=1e-6)
        assert found.u[3] == approx(
            np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac))), rel=1e-5
        )
        assert found.misfit**2 == approx(2 * best.cost, rel=1e-6)


@pytest.mark.parametrize(
    ("lost", "method"), [("CT-301", "cc_dp"), ("KT-301", "dp_cap"), ("PDT-301", "cap_cc")]
)
def test_with_one_sensor_lost_combine_comes_down_to_a_method_and_grows_less_sure(
    example, lost, method
):
    example.set("meters.FE-301", fusion="combine")
    whole, reduced = example.run("FE-301", {}, {lost: math.nan})
    assert (verdict(whole), whole["details"]["gas_method"]) == (("good", []), "combine")
    assert (reduced["quality"], reduced["details"]["gas_method"]) == ("uncertain", method)
    assert value(reduced, "gas_flow") == approx(whole["details"][f"{method}_gas_flow"])
    for name, flow in whole["values"].items():
        assert reduced["values"][name]["u"] > flow["u"]
        assert reduced["values"][name]["k"] > 1.99


@pytest.mark.parametrize("way", ["select", "combine"])
def test_a_drifting_sensor_raises_the_alarm_and_one_stray_reading_does_not(example, way):
    example.set("meters.FE-301", fusion=way)
    drift = [{"CT-301": c} for c in np.linspace(0.3657, 0.6, 200)]
    readings = example.run("FE-301", *drift)
    first = next(r for r in readings if r["flags"])
    assert verdict(first) == ("uncertain", ["sensors_disagree"])
    assert 3.5**2 < first["details"]["chi_squared"] < 4**2
    assert (
        len(having(example.periods_and_alarms(drift)[1], alarm="sensors_disagree", state="set"))
        == 1
    )

    stray, wild = drift[first["seq"]], {"CT-301": 0.8}
    flagged = ["sensors_disagree" in r["flags"] for r in example.run("FE-301", {}, stray, wild, {})]
    assert flagged == [False, False, True, False]


def test_no_slugs_and_no_pressure_drop_is_no_flow(example):
    example.set("meters.FE-301", low_flow_cutoff="20 Pa")
    reading = example.reading("FE-301", {"KT-301": math.nan, "PDT-301": -0.01})
    assert verdict(reading) == ("uncertain", ["invalid:KT-301", "low_flow_cutoff"])
    assert value(reading, "liquid_flow") == value(reading, "gas_flow") == 0
