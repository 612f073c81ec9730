"""The AGA8 DETAIL equation of state (AGA8-92DC of ISO 12213-2 and ISO 20765-1).

With the reduced density D = K³ρ, the residual Helmholtz energy is a sum of terms

    f = coefficient · T^(−u) · D^b · exp(−D^k)        (no exponential where k = 0)

whose coefficients depend on the composition alone. Terms with the same b and k form a group, which
is summed once per temperature, so the search for the density visits 24 groups and not 64 terms.
"""

import math
from typing import NamedTuple

import numpy as np

from flowd.gas import ideal_gas
from flowd.gas.components import COMPONENTS, COUNT, by_component, load_table
from flowd.jit import Floats, Record, kernel, layout, record

_TABLE = load_table("aga8_detail")
R: float = _TABLE["R_J_molK"]

_A, _B, _K, _U, _G, _Q, _F, _S, _W = (
    np.array([term[symbol] for term in _TABLE["terms"]]) for symbol in "abkugqfsw"
)
_VIRIAL, _DENSE = slice(0, 18), slice(12, 58)  # The standard's n = 1…18 and n = 13…58.
_SHAPES = [(1, 0)] * 18 + list(zip(_B[_DENSE], _K[_DENSE], strict=True))
_GROUPS = sorted(set(_SHAPES))
_GROUP_B, _GROUP_K = np.array(_GROUPS).T.copy()
_TERM_GROUP = np.array([_GROUPS.index(shape) for shape in _SHAPES])
_TERM_U = np.concatenate([_U[_VIRIAL], _U[_DENSE]])
_TERM_HALF_STEPS = (2 * _TERM_U).astype(np.int64)

_MOLAR_MASS = by_component(_TABLE, "molar_mass_g_mol") / 1000
_ORIENTATION = by_component(_TABLE, "G_orientation")
_QUADRUPOLE = by_component(_TABLE, "Q_quadrupole")
_HIGH_TEMPERATURE = by_component(_TABLE, "F_high_temperature")

MIXTURE = layout(
    fractions=(np.float64, COUNT),
    molar_mass=np.float64,  # kg/mol
    size=np.float64,  # K³, in m³/mol
    coefficients=(np.float64, len(_SHAPES)),
)


class State(NamedTuple):
    """A gas at one pressure and temperature, in SI. Of no use unless it is `solved`."""

    solved: bool
    pressure: float
    temperature: float
    density: float
    z: float
    isentropic_exponent: float
    joule_thomson: float  # K/Pa
    density_by_pressure: float  # ∂ln ρ/∂p
    density_by_temperature: float  # ∂ln ρ/∂T


class _Residual(NamedTuple):
    """Derivatives of the residual Helmholtz energy by ln ρ (d) and by ln 1/T (t)."""

    d: float
    dd: float
    t: float
    tt: float
    dt: float


def _binary(symbol: str) -> Floats:
    matrix = np.ones((COUNT, COUNT))
    for pair in _TABLE["binary"]:
        i, j = COMPONENTS.index(pair["i"]), COMPONENTS.index(pair["j"])
        matrix[i, j] = matrix[j, i] = pair[symbol]
    return matrix


def _pair_product(key: str) -> Floats:
    return np.outer(by_component(_TABLE, key), by_component(_TABLE, key))


_PAIR_SIZE = _binary("K") ** 5 * _pair_product("K_size") ** 2.5
_PAIR_ENERGY = _binary("U") ** 5 * _pair_product("E_energy_K") ** 2.5
_PAIR_ORIENTATION = _binary("G") * np.add.outer(_ORIENTATION, _ORIENTATION) / 2
_PAIR_VIRIAL = np.array(
    [
        _A[n]
        * (_binary("E") * np.sqrt(_pair_product("E_energy_K"))) ** _U[n]
        * _pair_product("K_size") ** 1.5
        * _PAIR_ORIENTATION ** _G[n]
        * _pair_product("Q_quadrupole") ** _Q[n]
        * _pair_product("F_high_temperature") ** (_F[n] / 2)
        * _pair_product("S_dipole") ** _S[n]
        * _pair_product("W_association") ** _W[n]
        for n in range(_VIRIAL.stop)
    ]
)


def mixture(x: Floats) -> Record:
    """All that depends on the mole fractions `x` alone."""
    size = (x @ _PAIR_SIZE @ x) ** 0.6
    dense = (
        _A
        * (x @ _PAIR_ORIENTATION @ x) ** _G
        * (x @ _QUADRUPOLE) ** (2 * _Q)
        * (x**2 @ _HIGH_TEMPERATURE) ** _F
        * (x @ _PAIR_ENERGY @ x) ** (_U / 5)
    )
    virial = _PAIR_VIRIAL @ x @ x / size
    virial[_DENSE.start :] -= dense[_DENSE.start : _VIRIAL.stop]
    return record(
        MIXTURE,
        fractions=x,
        molar_mass=x @ _MOLAR_MASS,
        size=size / 1000,
        coefficients=np.concatenate([virial, dense[_DENSE]]),
    )


@kernel
def _isotherm(mix: Record, temperature: float) -> Floats:
    """Each group's sums of f, f·u and f·u·(u − 1), without their factors of density."""
    sums = np.zeros((len(_GROUP_B), 3))
    inverse_root = 1 / math.sqrt(temperature)
    for term in range(len(_TERM_U)):
        u = _TERM_U[term]
        f = mix.coefficients[term] * inverse_root ** _TERM_HALF_STEPS[term]
        group = _TERM_GROUP[term]
        sums[group, 0] += f
        sums[group, 1] += f * u
        sums[group, 2] += f * u * (u - 1)
    return sums


@kernel
def _residual(isotherm: Floats, reduced: float) -> _Residual:
    powers = (0.0, reduced, reduced**2, reduced**3, reduced**4)
    decays = (
        1.0,
        math.exp(-powers[1]),
        math.exp(-powers[2]),
        math.exp(-powers[3]),
        math.exp(-powers[4]),
    )
    d = dd = t = tt = dt = 0.0
    for group in range(len(_GROUP_B)):
        b, k = _GROUP_B[group], _GROUP_K[group]
        shape = reduced**b * decays[k]
        slope = b - k * powers[k]
        d += isotherm[group, 0] * shape * slope
        dd += isotherm[group, 0] * shape * (slope * (slope - 1) - k * k * powers[k])
        t += isotherm[group, 1] * shape
        tt += isotherm[group, 2] * shape
        dt += isotherm[group, 1] * shape * slope
    return _Residual(d, dd, t, tt, dt)


@kernel
def solve(mix: Record, pressure: float, temperature: float) -> State:
    """The gas-phase state at an absolute pressure (Pa) and a temperature (K).

    It is not solved beyond the equation's outer limits, where the fluid is mechanically unstable,
    or where the search does not converge. The equation does not notice condensation.

    >>> from flowd.gas.components import as_vector
    >>> round(solve(mixture(as_vector({"methane": 1})), 6e6, 290.0).z, 3)
    0.891
    """
    if 0 < pressure <= 280e6 and 143 <= temperature <= 673:
        isotherm = _isotherm(mix, temperature)
        ideal = molar_density = pressure / (R * temperature)
        for _ in range(50):
            residual = _residual(isotherm, mix.size * molar_density)
            stiffness = 1 + 2 * residual.d + residual.dd
            if not stiffness > 0:
                break
            step = (ideal - molar_density * (1 + residual.d)) / stiffness
            if abs(step) <= 1e-13 * molar_density:
                return _state(mix, pressure, temperature, molar_density, residual)
            molar_density += min(max(step, -molar_density / 2), molar_density / 2)
    nan = math.nan
    return State(False, pressure, temperature, nan, nan, nan, nan, nan, nan)


@kernel
def _state(
    mix: Record, pressure: float, temperature: float, molar_density: float, residual: _Residual
) -> State:
    z = 1 + residual.d
    stiffness = 1 + 2 * residual.d + residual.dd  # (∂p/∂ρ)/RT
    thermal = 1 + residual.d - residual.dt  # (∂p/∂T)/ρR
    cv = R * (ideal_gas.heat_capacity(mix.fractions, temperature) - residual.tt)
    cp = cv + R * thermal**2 / stiffness
    return State(
        solved=cv > 0,
        pressure=pressure,
        temperature=temperature,
        density=molar_density * mix.molar_mass,
        z=z,
        isentropic_exponent=cp / cv * stiffness / z,
        joule_thomson=(thermal / stiffness - 1) / (molar_density * cp),
        density_by_pressure=z / (stiffness * pressure),
        density_by_temperature=-thermal / (stiffness * temperature),
    )


@kernel
def enthalpy(mix: Record, state: State) -> float:
    """Molar enthalpy in J/mol, from the ideal gas at 298.15 K."""
    isotherm = _isotherm(mix, state.temperature)
    residual = _residual(isotherm, mix.size * state.density / mix.molar_mass)
    energy = ideal_gas.internal_energy(mix.fractions, state.temperature) + residual.t
    return R * state.temperature * (energy + state.z)
