import math

import pytest
from pytest import approx
from scipy.optimize import fixed_point

from flowd.meters import KINDS
from flowd.meters.differential import differential_kind
from flowd.replay import explain
from tests.support import slot
from tests.support.oracles import aga8, area
from tests.support.stations import GAS_3, having, value


def slot_flow(gas, pressure, dp):
    """Its equations, written out for a slot of 50 mm in a pipe of 200 mm."""
    epsilon = 1 - 0.5 * dp / pressure / gas.isentropic_exponent
    ideal = epsilon * area(0.1) * math.sqrt(2 * dp * gas.density / (1 - 0.5**4))
    per_reynolds = math.pi * gas.viscosity * 0.2 / 4
    return fixed_point(lambda q: ideal * (0.75 - 0.01 * math.sqrt(1e6 * per_reynolds / q)), ideal)


@pytest.mark.long  # No cache can keep its kernels.
def test_a_new_element_needs_one_file_and_one_entry(example, monkeypatch):
    monkeypatch.setitem(KINDS, "slot", differential_kind(slot))
    orifice_only = dict.fromkeys(["bore_diameter", "taps", "jt_correction"])
    example.set("meters.FE-101", kind="slot", slot_height="50 mm", **orifice_only)
    example.set("meters.FE-101", pipe_expansion="0 1/K", plate_expansion="0 1/K")
    pressure, dp = 61.01325e5, 50e3
    warming = aga8(GAS_3, pressure, 283.15).joule_thomson * dp / 2
    expected = slot_flow(aga8(GAS_3, pressure, 283.15 + warming), pressure, dp)

    last, entries = example.periods_and_alarms([{}] * 11, start="2026-01-15T08:59:50Z")
    reading, [record] = last["FE-101"], having(entries, type="record", meter="FE-101")
    assert (reading["quality"], value(reading)) == ("good", approx(3600 * expected, rel=1e-7))
    assert reading["totals"]["mass"]["value"] == approx(10 * expected, rel=1e-7)
    assert record["quantities"]["mass"]["value"] == approx(10 * expected, rel=1e-7)
    assert record["means"]["differential_pressure"] == {"value": approx(50), "unit": "kPa"}

    point = explain(example.load(), "FE-101", ["PT-101=60", "TT-101=10", "PDT-101=50"], 50_000)
    shares = {e["source"]: e["contribution"] / value(point) for e in point["budgets"]["mass_flow"]}
    assert shares["discharge_coefficient"] == approx(0.01, rel=0.01)
    # The area goes as the height, and C and 1/√(1 − β⁴) add −1/30 and 1/15 to that.
    assert shares["slot_height"] == approx(0.001 * (1 - 1 / 30 + 1 / 15), rel=0.01)
    u = point["values"]["mass_flow"]["u"]
    assert point["monte_carlo"]["values"]["mass_flow"]["u"] == approx(u, rel=0.02)
