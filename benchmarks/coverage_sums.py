"""Drawn stations of a turbine and two orifice runs on one header, with their sum and balance."""

from itertools import product

import numpy as np

from benchmarks.coverage_dry_gas import flowrates
from benchmarks.coverage_regions import GASES, U_DENSITY, judged
from flowd.engine import Engine, ReadStatus, Snapshot
from tests.support.oracles import aga8, corrected_orifice_flow
from tests.support.stations import StationFile, microseconds
from tests.support.sums import FOLDER

PIPE, BORE = 0.1, 0.05
U_TURBINE, U_CURVE = 0.0015, 0.00025


def _loaded(folder, gas):
    file = StationFile(folder, FOLDER).set("station", combustion_temperature="15 degC")
    file.document["gases"]["sales"] = {"composition": GASES[gas], "equation": "gerg2008"}
    file.set("gases.sales", composition_uncertainty=0)
    for meter in ("FE-602", "FE-603"):
        file.set(f"meters.{meter}", pipe_expansion="0 1/K", plate_expansion="0 1/K")
    return file.load()


def _orifice(gas, pressure, temperature, dp, of_density, rng):
    _, flow, true = corrected_orifice_flow(
        GASES[gas], PIPE, BORE, "flange", pressure, temperature, dp, "gerg2008"
    )
    u_epsilon = 0.0175 * dp / (true.isentropic_exponent * pressure)
    spread = 0.002, 0.0005, 0.0025, u_epsilon
    pipe, bore, c, epsilon = rng.normal(1, spread, (len(of_density), 4)).T
    approach = (1 - (BORE / PIPE) ** 4) / (1 - (BORE * bore / (PIPE * pipe)) ** 4)
    flows = flow * c * epsilon * bore**2 * np.sqrt(approach * of_density)
    return flowrates(gas, flows, true.density * of_density)


def _measured(station, point, rng, plants):
    """Each plant is one row, with its own errors of the transmitters."""
    rows = Snapshot.empty(plants, len(station.signals))
    rows.elapsed[:], rows.quality[:] = np.arange(plants), ReadStatus.GOOD
    rows.time[:] = microseconds("2026-01-15T08:00Z") + np.arange(plants) * 1_000_000
    for column, (tag, signal) in enumerate(station.signals.items()):
        stated = signal.uncertainty
        u = np.hypot(stated.relative * point[tag], stated.absolute / signal.unit.scale)
        rows.value[:, column] = rng.normal(point[tag], u, plants)
    engine = Engine(station)
    return np.asarray(engine.step(rows, engine.start("benchmark"))[0].results)


def sums(folder, rng, plants):
    """The runs share their pressure and temperature, and all share the equation of state."""
    for gas in GASES:
        station = _loaded(folder, gas)
        for kpa, bar, celsius in product((5, 50), (12, 45), (5, 45)):
            pressure, temperature = bar * 1e5, celsius + 273.15
            of_density = rng.normal(1, U_DENSITY, plants)
            outlet = sum(
                _orifice(gas, pressure, temperature, 1e3 * dp, of_density, rng)
                for dp in (kpa, 0.8 * kpa)
            )
            density = aga8(GASES[gas], pressure, temperature, "gerg2008").density
            flow = outlet[:, 0].mean() / density
            passed = flow * rng.normal(1, np.hypot(U_TURBINE, U_CURVE), plants)
            inlet = flowrates(gas, passed * density * of_density, density * of_density)
            point = dict.fromkeys(("PT-601", "PT-602"), bar)
            point |= dict.fromkeys(("TT-601", "TT-602"), celsius)
            point |= {"FT-601": 3600 * flow, "PDT-602": kpa, "PDT-603": 0.8 * kpa}
            results = _measured(station, point, rng, plants)
            place = f"{gas}, {kpa} kPa, {bar / 10:g} MPa, {temperature:.0f} K"
            for label, name, truth in (
                ("sum, of two runs", "FQ-604", outlet),
                ("sum, a balance", "FQ-605", inlet - outlet),
            ):
                meter, own = station.meters[name], results[:, list(station.meters).index(name)]
                for member in meter.members:  # A sum is as good as its members.
                    index = list(station.meters).index(member.name)
                    assert judged("", "", member.kind, results[:, index], truth).good == plants
                yield judged(label, place, meter.kind, own, truth, places=meter.output_places)
