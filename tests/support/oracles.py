"""The same physics from other libraries."""

import math
from types import SimpleNamespace

import pytest
from fluids import flow_meter

from flowd.gas import as_vector, viscosity
from flowd.jit import new_struct

_PYAGA8_DROPS_THE_N = {"n_hexane", "n_heptane", "n_octane", "n_nonane", "n_decane"}
FLUIDS_TAPS = {"corner": "corner", "flange": "flange", "d_d2": "D and D/2"}


def aga8(composition, pressure, temperature, equation="detail"):
    """By pyaga8, in SI. No library has this viscosity, so that is flowd's own."""
    pyaga8 = pytest.importorskip("pyaga8", reason="pyaga8 has no wheel for this platform")
    fractions, total = pyaga8.Composition(), sum(composition.values())
    for name, amount in composition.items():
        setattr(fractions, name[2:] if name in _PYAGA8_DROPS_THE_N else name, amount / total)
    gas = pyaga8.Detail() if equation == "detail" else pyaga8.Gerg2008()
    gas.set_composition(fractions)
    gas.pressure, gas.temperature = pressure / 1000, temperature
    gas.calc_density(*() if equation == "detail" else [0])
    gas.calc_properties()
    mixture = new_struct(viscosity.MIXTURE)
    viscosity.prepare(mixture, as_vector(composition) / total)
    return SimpleNamespace(
        density=gas.d * gas.mm,
        z=gas.z,
        isentropic_exponent=gas.kappa,
        joule_thomson=gas.jt / 1000,
        density_by_pressure=1 / (gas.d * gas.dp_dd * 1000),
        density_by_temperature=-gas.dp_dt / (gas.d * gas.dp_dd),
        viscosity=viscosity.viscosity(mixture, temperature, gas.d * 1000),
    )


def orifice_flow(gas, pipe, bore, taps, pressure, dp):
    """Mass flow in kg/s, by fluids."""
    return flow_meter.differential_pressure_meter_solver(
        D=pipe,
        D2=bore,
        P1=pressure,
        P2=pressure - dp,
        rho=gas.density,
        mu=gas.viscosity,
        k=gas.isentropic_exponent,
        meter_type="ISO 5167 orifice",
        taps=FLUIDS_TAPS[taps],
    )


def corrected_orifice_flow(
    composition, pipe, bore, taps, pressure, temperature, dp, equation="detail"
):
    """Mass flow before and after the exact Joule-Thomson correction, and the upstream gas."""
    measured = aga8(composition, pressure, temperature, equation)
    uncorrected = orifice_flow(measured, pipe, bore, taps, pressure, dp)
    c = flow_meter.C_Reader_Harris_Gallagher(
        pipe, bore, measured.density, measured.viscosity, uncorrected, FLUIDS_TAPS[taps]
    )
    loss = flow_meter.dP_orifice(pipe, bore, pressure, pressure - dp, c)
    upstream = aga8(composition, pressure, temperature + measured.joule_thomson * loss, equation)
    return uncorrected, orifice_flow(upstream, pipe, bore, taps, pressure, dp), upstream


def area(diameter):
    return math.pi / 4 * diameter**2
