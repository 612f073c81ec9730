"""Drawn two-phase meters: with signals as in the paper, with curved ones, and on raw frames."""

import math
from functools import cache
from itertools import product

import numpy as np
from fluids.flow_meter import nozzle_expansibility

from benchmarks.coverage_regions import GASES, Plants, judged
from flowd.engine.signals import correlation
from flowd.meters.two_phase import calibration
from flowsim import DEMO_STATION
from flowsim.process import Process
from flowsim.slugs import SlugFlow
from flowsim.two_phase import TwoPhaseRun
from tests.support.oracles import aga8, area
from tests.support.stations import StationFile

GRID = np.array(list(product((2, 3, 4, 5), (4, 8, 12, 16, 20))), float)
"""The calibration's liquid and gas flows, in m³/h."""
CORNERS = (2, 4), (2, 20), (5, 4), (5, 20)
"""These have a margin: a reading that errs outwards by more than its U is flagged, not good."""
FLOWS = *CORNERS, (3, 8), (4, 16), (3, 12)
RAW_REGIONS = (*((flows, 4) for flows in FLOWS), (FLOWS[-1], 40))
"""Flows, and a window in seconds. Long windows are slow to simulate."""
CALIBRATION_WINDOW, NOISE = 20, np.array([0.034, 1.27, 1.7])
USUAL_LINE = "lean", 5e5, 298.15
OTHER_LINES = (
    *(("lean", pressure, 298.15) for pressure in (4e5, 6.2e5, 10e5)),
    *(("lean", 5e5, temperature) for temperature in (270.0, 330.0)),
    ("rich", 5e5, 298.15),
)
LIQUID_DENSITY, SWEPT_VOLUME, FRAME_RATE = 820, area(0.05) * 0.11, 714


def loaded(folder, gas="lean", **keys):
    file = StationFile(folder, DEMO_STATION.parent).set("gases.pipeline", composition=GASES[gas])
    file.set("gases.pipeline", composition_uncertainty=0)
    file.set("meters.FE-301", liquid_density_uncertainty="0 %", calibration_uncertainty="0 %")
    return file.set("meters.FE-301", **keys).load()


@cache
def venturi(gas, pressure, temperature):
    """The density, and a table of √Δp against the flow of dry gas in m³/h, by fluids."""
    state, roots = aga8(GASES[gas], pressure, temperature, "gerg2008"), np.linspace(1, 200, 400)
    kappa = state.isentropic_exponent
    epsilon = [nozzle_expansibility(0.05, 0.025, pressure, pressure - r * r, kappa) for r in roots]
    speeds = roots * math.sqrt(2 / state.density / (1 - 0.5**4))
    return state.density, roots, 3600 * 0.995 * area(0.025) * speeds * epsilon


def straight(liquid, gas, r):
    """C₀, Q_th and Q_tp as the paper has them."""
    total = liquid + gas
    return np.stack([0.1 + 1.2 * liquid / total, 0.5 + 1.1 * total, 1.15 * gas + r * liquid], -1)


def curved(liquid, gas, r):
    """Gently curved, with a Venturi that follows Chisholm's correlation."""
    total, x = liquid + gas, r * liquid / gas
    over_reading = np.sqrt(1 + (r**0.5 + r**-0.5) * x + x * x)
    return np.stack([0.05 + (liquid / total) ** 0.8, 1.5 * total**0.9, gas * over_reading], -1)


def calibrated(meter, observations, line):
    """The parameters of the plants whose points are observations[plant, point, sensor]."""
    points = {
        "liquid_flow": GRID[:, 0] / 3600,
        "gas_flow": GRID[:, 1] / 3600,
        "r": np.full(len(GRID), math.sqrt(LIQUID_DENSITY / venturi(*line)[0])),
    }
    geometry = meter.prepared.parameters.geometry
    parameters = np.full(len(observations), meter.prepared.parameters)
    for plant, own in enumerate(observations / (1, 3600, 3600)):
        columns = dict(zip(calibration.OBSERVATIONS, own.T, strict=True))
        parameters[plant] = calibration.calibrated(meter.settings, geometry, points | columns)[0]
    return parameters


def measured(name, parameters, meter, line, flows, window, observed, *, raw, has_margin):
    """A Region for each fusion, from each plant's observed[plant, sensor]."""
    gas, pressure, temperature = line
    density, roots, as_dry_gas = venturi(*line)
    signals = {
        "capacitance": observed[:, 0],
        "transit_time": 3600 * SWEPT_VOLUME / observed[:, 1],
        "differential_pressure": np.interp(observed[:, 2], as_dry_gas, roots) ** 2,
    }
    inputs = {key: {"value": each, "averaged_for": window * raw} for key, each in signals.items()}
    expansion = density / aga8(GASES[gas], 101325, 288.15, "gerg2008").density
    truth = np.array([*flows, flows[1] * expansion]) / 3600
    place = f"{gas}, {flows} m3/h, {pressure / 1e6:.2g} MPa, {temperature:.0f} K, {window} s"
    has_margin = has_margin or flows in CORNERS or window > CALIBRATION_WINDOW
    parameters["variance_ratio"] = CALIBRATION_WINDOW / window
    for fusion in ("select", "combine"):
        parameters["combines"] = fusion == "combine"
        results = Plants(meter.kind, parameters).measure(
            meter.gas.struct, pressure=pressure, temperature=temperature, **inputs
        )
        yield judged(f"two_phase, {name}, {fusion}", place, meter.kind, results, truth, has_margin)


def on_signals(folder, rng, plants):
    """Curved sensors have a third of the paper's noise, so that their lack of fit shows."""
    meters = {gas: loaded(folder, gas, scatter="constant").meters["FE-301"] for gas in GASES}
    regions = [(USUAL_LINE, *each) for each in product(FLOWS, (10, 20, 120))]
    regions += [(line, FLOWS[-1], 20) for line in OTHER_LINES]
    for sensors, noise in ((straight, NOISE), (curved, NOISE / 3)):
        r = {line: math.sqrt(LIQUID_DENSITY / venturi(*line)[0]) for line, *_ in regions}
        points = rng.normal(sensors(*GRID.T, r[USUAL_LINE]), noise, (plants, len(GRID), 3))
        parameters = calibrated(meters["lean"], points, USUAL_LINE)
        for line, flows, window in regions:
            scatter = noise * math.sqrt(CALIBRATION_WINDOW / window)
            observed = rng.normal(sensors(*map(np.float64, flows), r[line]), scatter, (plants, 3))
            margin = sensors is curved or line != USUAL_LINE
            yield from measured(
                *(f"{sensors.__name__} signals", parameters, meters[line[0]]),
                *(line, flows, window, observed),
                raw=False,
                has_margin=margin,
            )


def slug_windows(run, flows, seconds, count, rng):
    """C₀, Q_th and Q_tp from each of so many windows of simulated frames, and the line."""
    moment = run.with_flows(0.0, flows[0] / 3600, flows[1] / 3600)
    line = "lean", moment.signals["PT-301"], moment.signals["TT-301"]
    _, roots, as_dry_gas = venturi(*line)
    times, found = np.arange(seconds * FRAME_RATE) / FRAME_RATE, []
    for _ in range(count):
        slugs = SlugFlow(rng, start=-1.0)
        root = np.sqrt(slugs.dp(np.arange(seconds * 10) / 10, moment.slugs)).mean()
        counts = (1e4 * slugs.capacitances(times, moment.slugs)).round().astype(np.float32)
        seen = correlation.examine(counts, np.ones(len(times), bool), FRAME_RATE // 4, 0.5)
        slug_flow = 3600 * SWEPT_VOLUME * FRAME_RATE / seen.delay
        found.append((seen.capacitance / 1e4, slug_flow, np.interp(root, roots, as_dry_gas)))
    return np.array(found), line


def on_raw_frames(folder, rng, plants, regions=RAW_REGIONS):
    """Each plant takes each of its calibration points from a pool of a tenth as many runs."""
    station = loaded(folder)
    run = TwoPhaseRun(station.meters["FE-301"], Process(station, rng))
    pools = [
        slug_windows(run, flows, CALIBRATION_WINDOW, max(plants // 10, 10), rng) for flows in GRID
    ]
    points, line = np.stack([rng.choice(pool, plants) for pool, _ in pools], axis=1), pools[0][1]
    meters = {s: loaded(folder, scatter=s).meters["FE-301"] for s in ("proportional", "constant")}
    parameters = {scatter: calibrated(meter, points, line) for scatter, meter in meters.items()}
    for flows, window in regions:
        observed, _ = slug_windows(run, flows, window, plants, rng)
        for scatter, meter in meters.items():
            yield from measured(
                *(f"raw frames, {scatter}", parameters[scatter], meter),
                *(line, flows, window, observed),
                raw=True,
                has_margin=scatter == "constant",
            )
