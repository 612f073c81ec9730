"""A gas's state with κ and μ_JT, beside pyaga8."""

import numba
import numpy as np

from benchmarks.peers import aga8_gas
from benchmarks.timing import agreement, best_times, compare
from flowd.gas import as_vector, equations
from tests.support.stations import GAS_3

STATES = 20_000


@numba.njit
def by_flowd(mixture, pressures, temperatures):
    found = np.empty((len(pressures), 3))
    for row in range(len(found)):
        state = equations.solve(mixture, pressures[row], temperatures[row])
        found[row] = state.density, state.isentropic_exponent, state.joule_thomson
    return found


def by_pyaga8(gas, kilopascals, temperatures, density_options):
    found = []
    for gas.pressure, gas.temperature in zip(kilopascals, temperatures, strict=True):
        gas.calc_density(*density_options)
        gas.calc_properties()
        found.append((gas.d, gas.kappa, gas.jt))
    return found


def race(equation, motion, pressures, temperatures):
    mixture = equations.mixture(as_vector(GAS_3), equations.Equation[equation.upper()])
    gas, options = aga8_gas(GAS_3, equation), () if equation == "detail" else (0,)
    as_lists = (pressures / 1000).tolist(), temperatures.tolist()
    works = (
        lambda: by_flowd(mixture, pressures, temperatures),
        lambda: by_pyaga8(gas, *as_lists, options),
    )
    agreed = agreement(works[0](), np.multiply(works[1](), (gas.mm, 1, 1e-3)), 1e-9)
    compare(f"{equation}, {motion}", *np.divide(best_times(*works), STATES), agreed)


if __name__ == "__main__":
    rng, wave = np.random.default_rng(0), np.sin(np.arange(STATES) / 500)
    for name in ("detail", "gerg2008"):
        race(name, "drifting", 60e5 + 2e5 * wave, 285 + 2 * wave)
        race(name, "jumping", rng.uniform(10e5, 120e5, STATES), rng.uniform(263, 338, STATES))
