"""An orifice meter from other libraries, as one would write it for speed. It imports no flowd.

As a program, it totals the mass in a log of the example's FE-101: peers.py STATION LOG.
"""

import csv
import math
import sys
import tomllib
from datetime import datetime
from pathlib import Path

import pyaga8
from fluids import flow_meter

PIPE, BORE, PIPE_EXPANSION, PLATE_EXPANSION = 0.2, 0.1, 1.12e-5, 1.6e-5
ATMOSPHERE = 101_325.0
USUAL_VISCOSITY = 12.7e-6  # Neither library has one for a mixture.
_WITHOUT_THE_N = {"n_hexane", "n_heptane", "n_octane", "n_nonane", "n_decane"}


def aga8_gas(composition, equation="detail"):
    fractions, total = pyaga8.Composition(), sum(composition.values())
    for name, amount in composition.items():
        setattr(fractions, name[2:] if name in _WITHOUT_THE_N else name, amount / total)
    gas = pyaga8.Detail() if equation == "detail" else pyaga8.Gerg2008()
    gas.set_composition(fractions)
    return gas


def corrected_flow(gas, pressure, temperature, dp, viscosities):
    """Mass flow at the upstream temperature, in which state `gas` is left."""
    warming = temperature - 293.15
    pipe, bore = PIPE * (1 + PIPE_EXPANSION * warming), BORE * (1 + PLATE_EXPANSION * warming)
    measured, upstream = viscosities
    flow = _flow(gas, pipe, bore, pressure, temperature, dp, measured)
    c = flow_meter.C_Reader_Harris_Gallagher(pipe, bore, gas.d * gas.mm, measured, flow, "flange")
    loss = flow_meter.dP_orifice(pipe, bore, pressure, pressure - dp, c)
    return _flow(gas, pipe, bore, pressure, temperature + gas.jt * loss / 1000, dp, upstream)


def _flow(gas, pipe, bore, pressure, temperature, dp, viscosity):
    gas.pressure, gas.temperature = pressure / 1000, temperature
    gas.calc_density()
    gas.calc_properties()
    return flow_meter.differential_pressure_meter_solver(
        pipe, gas.d * gas.mm, viscosity, gas.kappa, bore, pressure, pressure - dp,
        meter_type="ISO 5167 orifice", taps="flange",
    )  # fmt: skip


def total_mass(station, log):
    gas = aga8_gas(tomllib.loads(station.read_text())["gases"]["pipeline"]["composition"])
    total, last, viscosities = 0.0, math.nan, (USUAL_VISCOSITY, USUAL_VISCOSITY)
    with log.open() as file:
        next(rows := csv.reader(file))
        for time, barg, celsius, kilopascals in rows:
            now, pressure = datetime.fromisoformat(time).timestamp(), float(barg) * 1e5 + ATMOSPHERE
            temperature, dp = float(celsius) + 273.15, float(kilopascals) * 1000
            flow = corrected_flow(gas, pressure, temperature, dp, viscosities)
            total, last = total + (flow * (now - last) if now > last else 0.0), now
    return total


if __name__ == "__main__":
    print(total_mass(*map(Path, sys.argv[1:])))
