"""NIST's natural gases and their dew points. Each test prints the figures of docs/accuracy.md."""

import csv
import os
from contextlib import suppress
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from flowd.gas import Equation, as_vector, describe, fluid, iso6976, sgerg
from flowd.jit import new_struct
from flowd.meters import RESULT, check_gas
from tests.support.oracles import aga8

GASES = Path(os.getenv("FLOWD_NIST_GASES", "/nonexistent"))
DEW_POINTS = Path(os.getenv("FLOWD_NIST_DEW_POINTS", "/nonexistent"))
BASE = describe.BaseConditions(101325.0, 288.15, 288.15)
NORMAL = describe.BaseConditions(101325.0, 273.15, 298.15)
BY_FIGURES = "figures", "method 1", "method 2"

pytestmark = pytest.mark.skipif(not GASES.exists(), reason="FLOWD_NIST_GASES names no file")


@cache
def compositions():
    with GASES.open() as file:
        rows = list(csv.DictReader(file))
    return {int(row.pop("id")): {name: float(x) for name, x in row.items()} for row in rows}


@cache
def described(number, equation="detail"):
    x = as_vector(compositions()[number])
    x /= x.sum()
    if equation == "figures":
        normal = iso6976.properties(x, iso6976.NORMAL)
        figures = normal.gross_per_volume, normal.relative_density, x[2], x[14]
        gas = describe.by_figures(sgerg.Figures(*figures), BASE).struct
    elif equation.startswith("method"):
        normal = iso6976.properties(x, iso6976.NORMAL)
        third = (
            {"nitrogen": x[1]} if "2" in equation else {"calorific_value": normal.gross_per_volume}
        )
        figures = {"relative_density": normal.relative_density, "carbon_dioxide": x[2]} | third
        gas = describe.by_gross_figures(figures, BASE, NORMAL).struct
    else:
        gas = describe.by_composition(x, BASE, Equation[equation.upper()]).struct
    gas.u_equation = 0.0005
    return gas


def is_good(gas, pressure, temperature):
    result = new_struct(RESULT)
    check_gas(result, gas, fluid.state_at(gas, pressure, temperature))
    return result["flags"] == 0


def holds(number, equation, pressure, temperature, reference="gerg2008"):
    gas = described(number, equation)
    state = fluid.state_at(gas, pressure, temperature)
    true = aga8(compositions()[number], pressure, temperature, reference).density
    return abs(state.density / true - 1) <= 2 * fluid.equation_uncertainty(gas, state)


@pytest.mark.skipif(not DEW_POINTS.exists(), reason="FLOWD_NIST_DEW_POINTS names no file")
def test_gas_is_flagged_below_its_dew_line_and_not_well_above_it():
    points, below, above = np.loadtxt(DEW_POINTS, delimiter=",", skiprows=1), [], []
    for number, temperature, megapascals in points:
        gas, highest = described(int(number)), points[points[:, 0] == number, 1].max()
        for flagged, at in ((below, temperature - 2), (above, highest + 15)):
            flagged.append(fluid.may_condense(gas, fluid.state_at(gas, megapascals * 1e6, at)))
    print(f"of {len(points)} points, flagged: {sum(below)} below and {sum(above)} above")
    assert np.mean(below) >= 0.98
    assert np.mean(above) < 0.02


def test_gases_that_detail_is_made_for_are_good_at_6_mpa_and_330_k():
    state, suited = (6e6, 330.0), [n for n in compositions() if described(n).suits_equation]
    wet = [
        n for n in suited if fluid.may_condense(described(n), fluid.state_at(described(n), *state))
    ]
    good = [n for n in compositions() if is_good(described(n), *state)]
    held = sum(holds(n, "detail", *state) for n in good)
    print(f"{len(suited)} suit DETAIL, {len(wet)} may condense, {len(good)} good, {held} hold")
    assert len(good) == len(suited) - len(wet) >= 175
    assert held >= 0.95 * len(good)


@pytest.mark.parametrize("equation", ["detail", "sgerg88", "gross", *BY_FIGURES])
def test_the_uncertainty_of_density_holds_at_every_state(equation):
    numbers = []
    for number, composition in compositions().items():
        try:
            described(number, equation)
        except ValueError:  # The equation refuses it.
            continue
        if equation not in BY_FIGURES or composition["hydrogen_sulfide"] < 0.005:
            numbers.append(number)
    shares = []
    states = product((1e6, 3.3e6, 7e6, 9.9e6, 11.7e6), (266.0, 279.0, 301.0, 335.0))
    if equation in ("gross", "method 1", "method 2"):
        states = product((2e5, 1e6, 3.3e6, 6e6, 8.2e6), (274.0, 285.0, 301.0, 327.0))
    for state in states:
        good = [n for n in numbers if is_good(described(n, equation), *state)]
        if equation in BY_FIGURES:  # Nor can they reveal the heavy ends that decide a dew point.
            good = [n for n in good if is_good(described(n), *state)]
        for reference in {"gerg2008", "detail"} - {equation}:
            shares.append(np.mean([holds(n, equation, *state, reference) for n in good]))
    print(f"{equation}: U holds for {min(shares):.1%} of good gases at the worst state")
    assert min(shares) >= 0.95


def test_the_uncertainty_of_method_2s_calorific_value_holds():
    errors = []
    for number, composition in compositions().items():
        with suppress(ValueError):
            gas = described(number, "method 2")
            if gas.suits_equation and composition["hydrogen_sulfide"] < 0.005:
                error = gas.calorific_value - described(number).calorific_value
                errors.append(abs(error) / (2 * gas.u_calorific_value))
    print(f"U holds for {np.mean(np.less(errors, 1)):.1%} of {len(errors)} gases")
    assert np.mean(np.less(errors, 1)) >= 0.95
