import math

import GTC
import numpy as np
import pytest
from fluids.flow_meter import nozzle_expansibility
from pytest import approx
from scipy import stats

from flowd.errors import InputError
from flowd.meters.two_phase import fusion
from flowd.meters.two_phase.methods import venturi_expansibility
from tests.support.oracles import aga8, area
from tests.support.rig import GRID
from tests.support.stations import EXAMPLE, GAS_3, USUAL, value, verdict


def methods_by_gtc():
    """Each method's liquid and gas flow at the usual point, in m³/h, as uncertain numbers."""
    gas = aga8(GAS_3, 4e5, 293.15)
    r = math.sqrt(830 / gas.density)

    def observe(capacitance, milliseconds, kilopascals):
        dp = kilopascals * 1000
        epsilon = nozzle_expansibility(0.05, 0.025, 4e5, 4e5 - dp, gas.isentropic_exponent)
        venturi = 0.995 * epsilon * area(0.025) * math.sqrt(2 * dp / gas.density / (1 - 0.5**4))
        return capacitance, area(0.05) * 0.11 / milliseconds * 3.6e6, venturi * 3600

    table = np.loadtxt(EXAMPLE / "two_phase.csv", delimiter=",", skiprows=1)
    ql, qg, ones = table[:, 0], table[:, 1], np.ones(len(table))
    designs = (ones, ql / (ql + qg)), (ones, ql + qg), (qg, r * ql)
    calibration = np.array([observe(*row[2:5]) for row in table]).T
    now = observe(USUAL["CT-301"], USUAL["KT-301"], USUAL["PDT-301"])
    fits = []
    for columns, observed, new in zip(designs, calibration, now, strict=True):
        x = np.column_stack(columns)
        coefficients, squares, *_ = np.linalg.lstsq(x, observed)
        covariance = squares[0] / 18 * np.linalg.inv(x.T @ x)
        u = [*np.sqrt(np.diag(covariance)), math.sqrt(squares[0] / 18)]
        fits.append(GTC.multiple_ureal([*coefficients, new], u, 18))
        GTC.set_correlation(covariance[0, 1] / u[0] / u[1], *fits[-1][:2])

    (a0, a1, capacitance), (b0, b1, q_th), (c0, c1, q_tp) = fits
    lvf, total = (capacitance - a0) / a1, (q_th - b0) / b1
    martinelli = r * lvf / (1 - lvf)
    by_dp_cap, by_cc_dp = q_tp / (c0 + c1 * martinelli), (q_tp - c1 * r * total) / (c0 - c1 * r)
    return {
        "cap_cc": {"liquid": total * lvf, "gas": total * (1 - lvf)},
        "dp_cap": {"liquid": by_dp_cap * martinelli / r, "gas": by_dp_cap},
        "cc_dp": {"liquid": total - by_cc_dp, "gas": by_cc_dp},
    }


@pytest.mark.parametrize("phase", ["liquid", "gas"])
def test_methods_budgets_selection_and_coverage_agree_with_gtc(example, phase):
    reading = example.reading("FE-301")
    flows = {method: phases[phase] for method, phases in methods_by_gtc().items()}
    for method, flow in flows.items():
        assert reading["details"][f"{method}_{phase}_flow"] == approx(flow.x, rel=1e-9)
        assert reading["details"][f"{method}_{phase}_u"] == approx(flow.u, rel=1e-9)

    best = min(flows, key=lambda method: flows[method].u)
    published = reading["values"][f"{phase}_flow"]
    assert reading["details"][f"{phase}_method"] == best
    assert (published["value"], published["u"]) == approx((flows[best].x, flows[best].u))
    # Student's t, and up to a quarter more for the choice among methods and for lack of fit.
    assert 1 < published["k"] / stats.t.ppf(0.975, flows[best].df) < 1.25


def test_the_degrees_of_freedom_are_welch_and_satterthwaites():
    budget = np.zeros(12)
    budget[:3] = 3, 4, 0
    assert fusion.coverage_factor(budget, 18.0) == approx(stats.t.ppf(0.975, 18 * 625 / 337))


def test_standard_flow_adds_the_equation_of_state(example):
    flows = example.reading("FE-301")["values"]
    ratio = aga8(GAS_3, 4e5, 293.15).density / aga8(GAS_3, 101325, 273.15).density
    expected = GTC.ureal(flows["gas_flow"]["value"], flows["gas_flow"]["u"]) * ratio
    expected *= GTC.ureal(1, 0.0005)
    assert flows["gas_standard_flow"]["value"] == approx(expected.x, rel=1e-9)
    assert flows["gas_standard_flow"]["u"] == approx(expected.u, rel=1e-9)


@pytest.mark.parametrize(
    ("lost", "method"), [("CT-301", "cc_dp"), ("KT-301", "dp_cap"), ("PDT-301", "cap_cc")]
)
def test_with_one_sensor_lost_the_remaining_method_carries_on(example, lost, method):
    reading = example.reading("FE-301", {lost: math.nan})
    assert verdict(reading) == ("uncertain", [f"invalid:{lost}"])
    assert reading["details"]["liquid_method"] == reading["details"]["gas_method"] == method
    assert value(reading, "gas_flow") == approx(methods_by_gtc()[method]["gas"].x)


@pytest.mark.parametrize(
    ("changes", "quality", "flag"),
    [
        ({"CT-301": math.nan, "KT-301": math.nan}, "bad", "invalid:KT-301"),
        ({"CT-301": 2.0}, "uncertain", "method_unphysical"),
        ({"KT-301": 0.0}, "uncertain", "method_unphysical"),
        ({"PDT-301": 0.0}, "uncertain", "method_unphysical"),
        ({"KT-301": 0.0, "PDT-301": 0.0}, "bad", "no_solution"),
        ({"KT-301": 15.0, "PDT-301": 19.0}, "uncertain", "outside_calibration"),
    ],
)
def test_doubtful_points_are_never_good(example, changes, quality, flag):
    reading = example.reading("FE-301", changes)
    assert reading["quality"] == quality
    assert flag in reading["flags"]


def test_a_shorter_window_and_an_uncertain_rig_widen_the_budget(example):
    def variance():
        return example.reading("FE-301")["details"]["cc_dp_gas_u"] ** 2

    plain, flow = variance(), methods_by_gtc()["cc_dp"]["gas"]
    example.set("meters.FE-301", calibration_window="60 s", window="30 s")
    doubled = variance()
    example.set("meters.FE-301", window="20 s")
    assert variance() - plain == approx(2 * (doubled - plain))
    assert 1.8 * plain < doubled < 2 * plain  # The coefficients' part stays as it was.
    example.set("meters.FE-301", window=None, calibration_uncertainty="2 %")
    assert variance() - plain == approx((0.01 * flow.x) ** 2)


def with_table(example, flows, sensors, noise=0.0):
    """`sensors` gives the three signals for a liquid and a gas flow."""
    rng, table = np.random.default_rng(0), example.folder / "two_phase.csv"
    rows = [(*q, *rng.normal(1, noise, 3) * sensors(*q), 4.0, 20.0) for q in flows]
    header = table.read_text().splitlines()[0]
    np.savetxt(table, rows, delimiter=",", header=header, comments="")
    return lambda *q: dict(zip(("CT-301", "KT-301", "PDT-301"), sensors(*q), strict=True))


def sensors(liquid, gas, bend=1.0):
    total = liquid + gas
    return 0.1 + (liquid / total) ** bend, 700 / total**bend, 0.0007 * (gas + 16 * liquid) ** 2


def test_a_longer_window_removes_noise_and_leaves_lack_of_fit(example):
    def shrinkage(signals):
        u = []
        for window in ("20 s", "120 s"):
            example.set("meters.FE-301", calibration_window="20 s", window=window)
            u.append(example.reading("FE-301", signals(3, 12))["details"]["cap_cc_gas_u"])
        return u[1] / u[0]

    assert shrinkage(with_table(example, GRID, sensors, noise=0.03)) < 0.7
    assert shrinkage(with_table(example, GRID, lambda *q: sensors(*q, bend=0.8))) > 0.95


def test_the_calibration_bounds_the_share_of_liquid_and_the_gas_density(example):
    band = [(liquid, liquid * ratio) for liquid in (2, 3, 4, 5) for ratio in (3, 3.5, 4, 4.5, 5)]
    signals = with_table(example, band, sensors, noise=0.002)
    assert verdict(example.reading("FE-301", signals(3.5, 14))) == ("good", [])
    assert "outside_calibration" in example.reading("FE-301", signals(4.5, 7))["flags"]
    for bara in (2.5, 6.0):
        reading = example.reading("FE-301", signals(3.5, 14) | {"PT-301": bara})
        assert "outside_calibration" in reading["flags"]


def test_venturi_expansibility_at_its_singular_points():
    assert venturi_expansibility(0.5, 1e-18, 1.3) == approx(1, abs=1e-15)
    nearly_isothermal = nozzle_expansibility(0.05, 0.025, 1e5, 0.9e5, 1 + 1e-6)
    assert venturi_expansibility(0.5, 0.1, 1.0) == approx(nearly_isothermal, rel=1e-6)


@pytest.mark.parametrize(
    ("rows", "message"), [([1, 2, 3], "has 3 points"), ([1] * 6, "collinear: they must differ")]
)
def test_too_few_or_identical_points_are_refused(example, rows, message):
    table = example.folder / "two_phase.csv"
    lines = table.read_text().splitlines()
    table.write_text("\n".join(lines[row] for row in [0, *rows]))
    with pytest.raises(InputError, match=message):
        example.load()
