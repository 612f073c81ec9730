"""A whole orifice result beside pyaga8, fluids and GTC, and what each correction costs."""

import tempfile
from pathlib import Path

import GTC
import numpy as np

from benchmarks import peers
from benchmarks.timing import agreement, best_times, compare
from flowd.gas import fluid
from flowd.jit import struct_array
from flowd.meters import INPUT, MAX_MEMORY, RESULT, UNWIRED, MeterBatch
from flowd.meters.single_phase import MASS
from tests.support.stations import GAS_3, StationFile

ROWS = 2000
POINTS = np.random.default_rng(0).uniform((20e5, 275, 5e3), (100e5, 330, 100e3), (ROWS, 3))
UNCERTAINTIES = POINTS * (0.0005, 0, 0.00075) + (0, 0.1, 0)


def by_flowd(station, equation, correction):
    """A function that returns mass flow and its uncertainty at each point."""
    station.set("gases.pipeline", equation=equation).set("meters.FE-101", jt_correction=correction)
    meter = station.load().meters["FE-101"]
    wiring = [n if n < 3 else UNWIRED for n in range(len(meter.kind.input_names))]
    batch = MeterBatch(meter.kind, [meter.prepared.parameters], gas_of=[0], wiring=[wiring])
    gases, signals = struct_array(1, meter.gas.struct.dtype), struct_array((ROWS, 3), INPUT)
    gases[0], signals["value"], signals["u"] = meter.gas.struct, POINTS, UNCERTAINTIES
    memory, no_members = np.zeros((1, MAX_MEMORY)), struct_array((ROWS, 1, 0), RESULT)

    def work():
        results, _ = batch.measure(gases, memory, signals, no_members)
        return results["value"][:, 0, MASS], results["u"][:, 0, MASS]

    return work


def given_to_peers(gas):
    """The viscosities at the thermometer and upstream, and the equation's uncertainty."""
    for pressure, temperature, dp in POINTS:
        measured = fluid.state_at(gas, pressure, temperature)
        upstream = fluid.state_at(gas, pressure, temperature + measured.joule_thomson * 0.733 * dp)
        viscosities = fluid.viscosity_at(gas, measured), fluid.viscosity_at(gas, upstream)
        yield viscosities, fluid.equation_uncertainty(gas, upstream)


def by_peers(rows):
    """GTC is given the short form of ISO 5167-2, in which C and ε are inputs."""
    gas, found = peers.aga8_gas(GAS_3), []
    for point, uncertainties, (viscosity, u_equation) in rows:
        flow = peers.corrected_flow(gas, *point, viscosity)
        p, t, dp = map(GTC.ureal, point, uncertainties)
        pipe, bore = (
            GTC.ureal(peers.PIPE, 0.002 * peers.PIPE),
            GTC.ureal(peers.BORE, 5e-4 * peers.BORE),
        )
        c, epsilon = GTC.ureal(1, 0.0025), GTC.ureal(1, 0.0175 * dp.x / (gas.kappa * p.x))
        denser = ((p - p.x) / 1000 - gas.dp_dt * (t - t.x)) / (gas.d * gas.dp_dd)
        density = GTC.ureal(1, u_equation) * (1 + denser)
        q = c * epsilon * bore**2 * GTC.sqrt(dp * density / (1 - (bore / pipe) ** 4))
        q = q * (flow / q.x)
        GTC.reporting.budget(q)
        found.append((q.x, q.u))
    return np.transpose(found)


def main(station):
    gas = station.load().gases["pipeline"].struct
    rows = list(zip(POINTS.tolist(), UNCERTAINTIES.tolist(), given_to_peers(gas), strict=True))
    flows, uncertainties = by_peers(rows)
    for correction, tolerance in (("gmdh", 8e-5), ("exact", 1e-8)):
        work = by_flowd(station, "detail", correction)
        agreed = agreement(work()[0], flows, tolerance), agreement(work()[1], uncertainties, 0.005)
        times = np.divide(best_times(work, lambda: by_peers(rows), rounds=60), ROWS)
        compare(f"orifice, {correction}", *times, "{} in flow and {} in u".format(*agreed))

    for equation in ("detail", "sgerg88", "gerg2008"):
        works = [by_flowd(station, equation, each) for each in ("none", "gmdh", "exact")]
        none, gmdh, exact = np.divide(best_times(*works, rounds=200), ROWS / 1e6)
        print(
            f"{equation}: {none:.2f} µs uncorrected; gmdh adds {gmdh - none:.2f} µs, "
            f"exact adds {exact - none:.2f} µs"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(StationFile(Path(folder)))
