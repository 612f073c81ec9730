"""The AGA8 DETAIL equation of state (AGA8-92DC of ISO 12213-2 and ISO 20765-1).

With the reduced density D = K³ρ, the residual Helmholtz energy is a sum of terms

    f = coefficient · T^(−u) · D^b · exp(−D^k)        (no exponential where k = 0)

whose coefficients depend on the composition alone. Terms with the same b and k form a group, which
is summed once per temperature, so the search for the density visits 24 groups and not 64 terms.

T is in K, ρ in mol/m³ and K³ in m³/mol. It is made for the gases and states of `ranges`, and is
solved up to 280 MPa, from 143 to 673 K. The constants are those of NIST's AGA8 repository.
"""

import math

import numpy as np

from flowd.gas.components import AGA8_COUNT, COMPONENTS, by_component, load_table
from flowd.gas.state import Residual
from flowd.jit import Floats, Struct, kernel, power, unrolled_kernel

_TABLE = load_table("aga8_detail")
R: float = _TABLE["R_J_molK"]

_A, _B, _K, _U, _G, _Q, _F, _S, _W = (
    np.array([term[symbol] for term in _TABLE["terms"]]) for symbol in "abkugqfsw"
)
_VIRIAL_END, _DENSE_START = 18, 12  # The standard's n = 1…18 and n = 13…58.
_VIRIAL, _DENSE = slice(_VIRIAL_END), slice(_DENSE_START, None)
_SHAPES = [(1, 0)] * _VIRIAL_END + list(zip(_B[_DENSE], _K[_DENSE], strict=True))
_GROUPS = sorted(set(_SHAPES))
_GROUP_B, _GROUP_K = np.array(_GROUPS).T.copy()
_HIGHEST_K = int(_GROUP_K.max())
_TERM_GROUP = np.array([_GROUPS.index(shape) for shape in _SHAPES])
_TERM_U = np.concatenate([_U[_VIRIAL], _U[_DENSE]])
TERM_COUNT, GROUP_COUNT = len(_SHAPES), len(_GROUPS)
_TERM_HALF_STEPS = (2 * _TERM_U).astype(np.int64)

_MOLAR_MASS = by_component(_TABLE, "molar_mass_g_mol") / 1000
_ORIENTATION = by_component(_TABLE, "G_orientation")
_QUADRUPOLE = by_component(_TABLE, "Q_quadrupole")
_HIGH_TEMPERATURE = by_component(_TABLE, "F_high_temperature")


def _binary(symbol: str) -> Floats:
    matrix = np.ones((AGA8_COUNT, AGA8_COUNT))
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
        for n in range(_VIRIAL_END)
    ]
)


@kernel
def _over_pairs(matrix: Floats, x: Floats) -> float:
    total = 0.0
    for i in range(AGA8_COUNT):
        if x[i] > 0:
            for j in range(AGA8_COUNT):
                total += x[i] * x[j] * matrix[i, j]
    return total


@kernel
def prepare(mix: Struct) -> None:
    """The mixing rules of ISO 12213-2, Annex B: all that depends on the fractions alone.

        K⁵ = ΣΣ x_i x_j K_ij⁵ (K_i K_j)^(5/2), and U⁵ likewise from U_ij and E_i
        G = ΣΣ x_i x_j G_ij (G_i + G_j)/2        Q = Σ x_i Q_i        F = Σ x_i² F_i
        C_n = a_n G^g_n Q^(2 q_n) F^f_n U^u_n, for n = 13…58

    B_n, for n = 1…18, is the sum of x_i x_j times _PAIR_VIRIAL.
    """
    x = mix.fractions
    molar_mass = quadrupole = high_temperature = 0.0
    for i in range(AGA8_COUNT):
        molar_mass += x[i] * _MOLAR_MASS[i]
        quadrupole += x[i] * _QUADRUPOLE[i]
        high_temperature += x[i] ** 2 * _HIGH_TEMPERATURE[i]
    size = _over_pairs(_PAIR_SIZE, x) ** 0.6
    energy, orientation = _over_pairs(_PAIR_ENERGY, x), _over_pairs(_PAIR_ORIENTATION, x)
    mix.molar_mass, mix.reducing_volume = molar_mass, size / 1000

    for n in range(_VIRIAL_END):
        mix.coefficients[n] = _over_pairs(_PAIR_VIRIAL[n], x) / size
    for n in range(_DENSE_START, len(_A)):
        dense = _A[n] * energy ** (_U[n] / 5) * orientation ** _G[n]
        dense *= quadrupole ** (2 * _Q[n]) * high_temperature ** _F[n]
        mix.coefficients[_VIRIAL_END + n - _DENSE_START] = dense
        if n < _VIRIAL_END:
            mix.coefficients[n] -= dense


@unrolled_kernel
def isotherm(mix: Struct, temperature: float, sums: Floats) -> None:
    """Fill in each group's sums of f, f·u and f·u·(u − 1), without their factors of density."""
    for group in range(GROUP_COUNT):
        sums[group, 0] = sums[group, 1] = sums[group, 2] = -0.0  # Adding to this costs nothing.
    root = math.sqrt(temperature)
    for term in range(TERM_COUNT):
        u, group, steps = _TERM_U[term], _TERM_GROUP[term], _TERM_HALF_STEPS[term]
        f = mix.coefficients[term] * power(1 / root if u > 0 else root, abs(steps))
        sums[group, 0] += f
        sums[group, 1] += f * u
        sums[group, 2] += f * (u * (u - 1))


@unrolled_kernel
def virial_coefficients(sums: Floats) -> tuple[float, float]:
    """B and C of Z = 1 + B·D + C·D² + …. No group with b = 1 has k = 1, which would add to C."""
    second = third = -0.0
    for group in range(GROUP_COUNT):
        if _GROUP_B[group] == 1:
            second += sums[group, 0]
        elif _GROUP_B[group] == 2:
            third += 2 * sums[group, 0]
    return second, third


@unrolled_kernel
def residual(sums: Floats, reduced: float) -> Residual:
    """The sums of f times its factors at the reduced density D, where ∂ln f/∂ln ρ = b − k D^k."""
    d = dd = t = tt = dt = -0.0
    for k in range(_HIGHEST_K + 1):
        # The groups that share an exponential are added up before it is applied.
        plain = by_d = by_dd = by_t = by_tt = by_dt = -0.0
        for group in range(GROUP_COUNT):
            if _GROUP_K[group] == k:
                b = _GROUP_B[group]
                rise = power(reduced, b)
                f, f_t = sums[group, 0] * rise, sums[group, 1] * rise
                plain, by_d, by_dd = plain + f, by_d + f * b, by_dd + f * (b * (b - 1))
                by_t, by_dt, by_tt = by_t + f_t, by_dt + f_t * b, by_tt + sums[group, 2] * rise
        decay = math.exp(-power(reduced, k)) if k else 1.0
        fall = k * power(reduced, k)
        d += decay * (by_d - fall * plain)
        dd += decay * (by_dd - fall * (2 * by_d - (fall + 1 - k) * plain))
        t += decay * by_t
        tt += decay * by_tt
        dt += decay * (by_dt - fall * by_t)
    return Residual(d, dd, t, tt, dt)
