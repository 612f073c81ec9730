"""Drawn orifices, turbines and banks. The truth is by fluids, pyaga8 and the simulator's rotor."""

import math
from itertools import product

import numpy as np

from benchmarks.coverage_regions import GASES, U_DENSITY, Plants, judged, transmitted
from flowd.gas import as_vector, iso6976
from flowd.jit import new_struct
from flowd.meters import KINDS
from flowd.meters.linear import curve
from flowd.meters.sum.kernel import MASTER_BANK
from flowsim import DEMO_STATION
from flowsim.linear import slip_terms
from tests.support.oracles import aga8, corrected_orifice_flow
from tests.support.stations import StationFile

EQUATIONS = ("detail", "gerg2008", "sgerg88", "sgerg88 by figures")
PIPE, BORE, TURBINE_PIPE = 0.2, 0.1, 0.15
CALIBRATED = list(product((19e5, 41e5), np.geomspace(80, 1000, 8) / 3600))
U_LABORATORY, POINT_SCATTER = 0.00095, 0.0003


def loaded(folder, gas, equation="detail"):
    file = StationFile(folder, DEMO_STATION.parent)
    del file.document["meters"]["FE-301"]
    file.document["gases"]["pipeline"] = {"composition": GASES[gas], "equation": equation}
    file.set("gases.pipeline", composition_uncertainty=0)
    if equation.endswith("figures"):
        x = as_vector(GASES[gas]) / sum(GASES[gas].values())
        normal = iso6976.properties(x, iso6976.NORMAL)
        file.document["gases"]["pipeline"] = {
            "equation": "sgerg88",
            "calorific_value": f"{normal.gross_per_volume / 1e6} MJ/m3",
            "relative_density": normal.relative_density,
            "carbon_dioxide": GASES[gas]["carbon_dioxide"] / sum(GASES[gas].values()),
        }
        for figure in ("calorific_value", "relative_density", "carbon_dioxide"):
            file.document["gases"]["pipeline"][f"{figure}_uncertainty"] = 0
    rigid = {"pipe_expansion": "0 1/K", "plate_expansion": "0 1/K"}
    return file.set("meters.FE-101", bore_diameter=f"{BORE} m", **rigid).load()


def flowrates(gas, mass_flow, density):
    x = as_vector(GASES[gas]) / sum(GASES[gas].values())
    at_15 = iso6976.NORMAL._replace(combustion=iso6976.combustion_column(288.15))
    heat = iso6976.properties(x, at_15).gross_per_mass
    base_density = aga8(GASES[gas], 101325, 288.15, "gerg2008").density
    return np.column_stack(
        [mass_flow, mass_flow / density, mass_flow / base_density, mass_flow * heat]
    )


def line(rng, plants, pressure, temperature):
    return {
        "pressure": transmitted(rng, plants, pressure, 0.0005 * pressure),
        "temperature": transmitted(rng, plants, temperature, 0.1),
    }


def orifices(folder, rng, plants):
    """Each has its own diameters, C, ε and transmitters, as uncertain as ISO 5167-2 allows."""
    for equation, gas in product(EQUATIONS, GASES):
        meter = loaded(folder, gas, equation).meters["FE-101"]
        batch = Plants(meter.kind, [meter.prepared.parameters])
        for dp, pressure, temperature in product((2.5e3, 50e3), (1e6, 10e6), (275.0, 330.0)):
            _, flow, true = corrected_orifice_flow(
                GASES[gas], PIPE, BORE, "flange", pressure, temperature, dp, "gerg2008"
            )
            u_epsilon = 0.0175 * dp / (true.isentropic_exponent * pressure)
            pipe, bore, c, epsilon, density = rng.normal(
                1, (0.002, 0.0005, 0.0025, u_epsilon, U_DENSITY), (plants, 5)
            ).T
            approach = (1 - (BORE / PIPE) ** 4) / (1 - (BORE * bore / (PIPE * pipe)) ** 4)
            flows = flow * c * epsilon * bore**2 * np.sqrt(approach * density)
            u_dp = math.hypot(0.0005 * dp, 0.001 * 62e3) / 2  # Of the reading, and of the span.
            results = batch.measure(
                meter.gas.struct,
                differential_pressure=transmitted(rng, plants, dp, u_dp),
                **line(rng, plants, pressure, temperature),
            )
            yield judged(
                f"orifice, {equation}",
                f"{gas}, {dp / 1e3:g} kPa, {pressure / 1e6:g} MPa, {temperature:g} K",
                meter.kind,
                results,
                flowrates(gas, flows, true.density * density),
                has_margin=equation != "gerg2008" and (gas == "rich" or "sgerg" in equation),
            )


def _rotor_terms(gas, flow):
    reynolds = 4 * gas.density * flow / (math.pi * gas.viscosity * TURBINE_PIPE)
    return reynolds, slip_terms(reynolds, gas.density, flow)


def _calibrated(meter, model, rotors, bias, rng):
    """Each rotor's meter, after a calibration with lean gas at 10 °C and at 1.9 and 4.1 MPa."""
    states = [(aga8(GASES["lean"], p, 283.15, "gerg2008"), flow) for p, flow in CALIBRATED]
    reynolds, terms = map(np.array, zip(*(_rotor_terms(*each) for each in states), strict=True))
    points = {
        "flow": np.array([flow for _, flow in states]),
        "density": np.array([gas.density for gas, _ in states]),
        "reynolds": reynolds,
    }
    k_factors = rotors @ terms.T * rng.normal(bias[:, None], POINT_SCATTER, (len(bias), len(terms)))
    parameters = np.full(len(rotors), meter.prepared.parameters)
    parameters["curve"] = [curve.through(model, points | {"k_factor": k}) for k in k_factors]
    return Plants(meter.kind, parameters)


def turbines_and_banks(folder, rng, plants):
    """Each rotor has from half to 1.5 times the demo's friction. A bank is two of them.

    The budget counts the whole scatter of the points, which is a margin on the curve through them.
    """
    meters = {gas: loaded(folder, gas).meters["FE-201"] for gas in GASES}
    points = meters["lean"].prepared.points
    terms = list(map(slip_terms, points["reynolds"], points["density"], points["flow"]))
    rotors = np.tile(np.linalg.lstsq(np.array(terms), points["k_factor"])[0], (2, plants, 1))
    rotors[..., -1] *= rng.uniform(0.5, 1.5, (2, plants))
    bias = rng.normal(1, U_LABORATORY, plants)
    masters = [
        (model, own, _calibrated(meters["lean"], model, own, bias, rng))
        for model, own in zip(("nim2015", "nim2014"), rotors, strict=True)
    ]
    pair = new_struct(MASTER_BANK, count=2)
    pair.pressure_transmitters[:2] = pair.temperature_transmitters[:2] = 1, 2
    bank = Plants(KINDS["master_bank"], [pair])

    within = product(GASES, (100, 160, 900), (1.2e6, 3e6, 6e6), (270.0, 320.0))
    beyond = [("lean", *each, 283.15) for each in ((40, 4.1e6), (80, 10e6), (2000, 1.2e6))]
    for gas, hourly, pressure, temperature in (*within, *beyond):
        true, struct = aga8(GASES[gas], pressure, temperature, "gerg2008"), meters[gas].gas.struct
        flow, density = hourly / 3600, true.density * rng.normal(1, U_DENSITY, plants)
        place = f"{gas}, {hourly} m3/h, {pressure / 1e6:g} MPa, {temperature:g} K"
        truth, found = flowrates(gas, flow * density, density), []
        for model, own, batch in masters:
            frequency = flow * own @ _rotor_terms(true, flow)[1]
            rate = transmitted(rng, plants, frequency, 5e-5 * frequency)
            found.append(
                batch.measure(struct, rate=rate, **line(rng, plants, pressure, temperature))
            )
            yield judged(f"turbine, {model}", place, batch.kind, found[-1], truth, has_margin=True)
        members = np.stack(found, axis=1)[:, None].view(np.recarray)
        results = bank.measure(struct, members, **line(rng, plants, pressure, temperature))
        yield judged("master_bank", place, bank.kind, results, 2 * truth, has_margin=True)
