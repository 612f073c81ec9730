"""Hourly records of drawn orifice runs, whose flow, weather and gas change within the hour.

The true flow is known each second, by fluids and pyaga8. flowd sees only what it polls.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.coverage_dry_gas import BORE, PIPE
from benchmarks.coverage_regions import GASES, U_DENSITY, Region
from flowd.engine import (
    Engine,
    PeriodTally,
    ReadStatus,
    Snapshot,
    TallyRules,
)
from flowd.gas import as_vector, iso6976
from flowd.model import Quality
from tests.support.oracles import aga8, orifice_flow
from tests.support.stations import StationFile

CYCLE, LEAD_IN = 2, 900
SECONDS = np.arange(-LEAD_IN, 3601)
ATMOSPHERE, TEMPERATURE, SPAN, CUTOFF = 101325.0, 288.15, 60e3, 50.0
# Standard deviations of the weather, in Pa, and of two drifts of the gas, in mole per cent.
WEATHER = 750.0
DRIFTS = {"ethane": 0.5, "propane": 0.25}, {"nitrogen": 0.5, "carbon_dioxide": 0.25}


def wandering(rng, correlation_time):
    """A random series for each second, with a standard deviation of 1."""
    weights = np.exp(-np.arange(6 * correlation_time) / correlation_time)
    noise = rng.standard_normal(len(SECONDS) + len(weights) - 1)
    return np.convolve(noise, weights / np.linalg.norm(weights), "valid")


def steady(rng):
    return 25e3 * np.exp(0.01 * wandering(rng, 60))


def swinging(rng):
    return 15e3 * np.exp(0.3 * wandering(rng, 120))


def rising_or_falling(rng):
    return np.linspace(*rng.uniform(50, 230, 2), len(SECONDS)) ** 2


def plunger_well(rng):
    """Open for a part of every 10 to 30 minutes, with a surge that dies away."""
    period = rng.uniform(600, 1800)
    since = (SECONDS + rng.uniform(0, period)) % period
    surge = 3e3 + rng.uniform(20e3, 50e3) * np.exp(-since / rng.uniform(30, 120))
    return surge * -np.expm1(-since / 2) * (since < rng.uniform(0.2, 0.5) * period)


def about_the_cutoff(rng):
    return CUTOFF * rng.uniform(0.7, 2) * np.exp(0.4 * wandering(rng, 120))


def under_the_cutoff(rng):
    return CUTOFF * rng.uniform(0, 0.8) * np.exp(0.05 * wandering(rng, 120))


class Case(NamedTuple):
    label: str
    differential: Callable
    has_margin: bool = True
    poll: int = CYCLE
    line_poll: int = CYCLE
    line_swing: float = 0.0
    gauge_pressure: float = 2e6
    weather: bool = False
    gas_drifts: bool = False

    @property
    def place(self):
        words = [
            self.differential.__name__.replace("_", " "),
            f"{self.gauge_pressure / 1e5:g} barg",
        ]
        polls = (("Δp", self.poll), ("p", self.line_poll))
        words += [f"{name} each {poll} s" for name, poll in polls if poll > CYCLE]
        words += ["weather"] * self.weather + ["gas"] * self.gas_drifts
        return ", ".join(words)


CASES = [
    Case("continuous flow", steady, has_margin=False),
    Case("continuous flow", swinging, has_margin=False),
    Case("intermittent flow", plunger_well),
    Case("near the cutoff", about_the_cutoff),
    Case("near the cutoff", under_the_cutoff),
    *(
        Case("slow polls", differential, poll=poll)
        for differential in (swinging, rising_or_falling, plunger_well)
        for poll in (10, 60, 300)
    ),
    Case("slow polls", steady, line_poll=300, line_swing=0.05),
    *(
        Case("drifting atmosphere and gas", steady, False, gauge_pressure=gauge, **drifts)
        for gauge, drifts in (
            (1e5, {"weather": True}),
            (2e6, {"gas_drifts": True}),
            (1e5, {"weather": True, "gas_drifts": True}),
        )
    ),
]


def _loaded(folder, case):
    """What drifts has flowd's typical uncertainty. What does not is stated to be exact."""
    file = StationFile(folder).set("station", cycle=f"{CYCLE} s", combustion_temperature="15 degC")
    file.set("station", base_temperature="15 degC")
    file.document["gases"]["pipeline"] = {"composition": GASES["lean"], "equation": "gerg2008"}
    file.set("station", atmospheric_pressure_uncertainty="0 Pa")
    if case.weather:
        file.set("station", atmospheric_pressure_uncertainty=None)
    if not case.gas_drifts:
        file.set("gases.pipeline", composition_uncertainty={})
    meter = file.document["meters"]["FE-101"]
    meter |= {"pipe_expansion": "0 1/K", "plate_expansion": "0 1/K"}
    meter |= {"temperature_location": "upstream", "low_flow_cutoff": f"{CUTOFF} Pa"}
    del meter["jt_correction"]
    file.document["meters"] = {"FE-101": meter}
    signals = file.document["signals"]
    file.document["signals"] = {tag: signals[tag] for tag in ("PT-101", "TT-101", "PDT-101")}
    file.set("signals.PT-101", unit="barg", uncertainty="0.1 %", poll_period=f"{case.line_poll} s")
    file.set("signals.PDT-101", unit="Pa", span=[0, SPAN], poll_period=f"{case.poll} s")
    return file.set("signals.PDT-101", uncertainty=["0.1 %", "0.01 % of span"]).load()


class TruePlant:
    """An orifice run's flow at any Δp, and for small changes of its pressure and its gas."""

    def __init__(self, case):
        self._case, self._pressure = case, ATMOSPHERE + case.gauge_pressure
        self._gas = aga8(GASES["lean"], self._pressure, TEMPERATURE, "gerg2008")
        self._grid = np.geomspace(1, SPAN, 60)
        flows = (
            orifice_flow(self._gas, PIPE, BORE, "flange", self._pressure, dp) for dp in self._grid
        )
        self._per_root = np.fromiter(flows, float) / np.sqrt(self._grid)
        denser = aga8(GASES["lean"], 1.01 * self._pressure, TEMPERATURE, "gerg2008")
        self._exponent = math.log(denser.density / self._gas.density) / math.log(1.01)

    def hour(self, rng, dp, gauge_pressure):
        """The mass, actual volume, standard volume and energy, with one draw of every error."""
        density, base_density, heat = self._properties(rng)
        air = np.linspace(*_drifting(rng), len(SECONDS)) * WEATHER * self._case.weather
        ratio = (gauge_pressure + ATMOSPHERE + air) / self._pressure
        density *= ratio**self._exponent * rng.normal(1, U_DENSITY)
        pipe, bore, c = rng.normal(1, (0.002, 0.0005, 0.0025))
        u_epsilon = 0.0175 * dp / (self._gas.isentropic_exponent * self._pressure)
        approach = (1 - (BORE / PIPE) ** 4) / (1 - (BORE * bore / (PIPE * pipe)) ** 4)
        flow = np.interp(dp, self._grid, self._per_root) * np.sqrt(dp * density / self._gas.density)
        flow *= c * bore**2 * math.sqrt(approach) * (1 + u_epsilon * rng.standard_normal())
        flows = np.array([flow, flow / density, flow / base_density, flow * heat])[:, SECONDS >= 0]
        return (flows[:, 1:] + flows[:, :-1]).sum(axis=1) / 2

    def _properties(self, rng):
        """For each second: the density at the usual pressure, that at base, and the heat a kg."""
        sizes = np.array([_drifting(rng) for _ in DRIFTS]) * self._case.gas_drifts
        at_15 = iso6976.NORMAL._replace(combustion=iso6976.combustion_column(288.15))
        ends = []
        for own in sizes.T:
            whole = sum(GASES["lean"].values())
            gas = {name: 100 * amount / whole for name, amount in GASES["lean"].items()}
            for drift, size in zip(DRIFTS, own, strict=True):
                for name, share in drift.items():
                    change = max(size * share, -gas[name])
                    gas[name] += change
                    gas["methane"] -= change
            states = (aga8(gas, p, TEMPERATURE, "gerg2008") for p in (self._pressure, ATMOSPHERE))
            heat = iso6976.properties(as_vector(gas) / sum(gas.values()), at_15).gross_per_mass
            ends.append([*(state.density for state in states), heat])
        return np.linspace(*ends, len(SECONDS)).T


def _drifting(rng):
    """At the start and at the end, in standard deviations."""
    return rng.standard_normal() + 0.1 * rng.standard_normal(2)


def _polled(rng, case, dp, gauge_pressure):
    """What the daemon would have seen, through transmitters with their own errors."""
    rows = Snapshot.empty(len(SECONDS[::CYCLE]), 3)
    rows.elapsed[:] = SECONDS[::CYCLE] + LEAD_IN
    rows.time[:] = SECONDS[::CYCLE] * 1_000_000
    rows.quality[:] = ReadStatus.GOOD
    shown = (
        (gauge_pressure / 1e5 * rng.normal(1, 0.0005), case.line_poll),
        (np.full(len(SECONDS), rng.normal(TEMPERATURE - 273.15, 0.1)), CYCLE),
        (dp * rng.normal(1, 0.0005) + rng.normal(0, 0.00005 * SPAN), case.poll),
    )
    for column, (values, poll) in enumerate(shown):
        phase = CYCLE * rng.integers(poll // CYCLE)
        rows.age[:, column] = np.minimum((rows.elapsed + phase) % poll, rows.elapsed)
        rows.value[:, column] = values[(rows.elapsed - rows.age[:, column]).astype(int)]
    return rows


def _record(engine, rows):
    """The record of the rows after the lead-in."""
    readings, _ = engine.step(rows, engine.start("benchmark"))
    shares, tally = np.zeros(len(rows.time)), PeriodTally()
    shares[LEAD_IN // CYCLE + 1 :][: 3600 // CYCLE] = 1.0
    tally.add(TallyRules.of(engine.station), readings, shares, CYCLE * shares)
    return tally.records("FE-101", 0)[0]


def hourly_records(folder, rng, plants):
    for case in CASES:
        engine, plant, held = Engine(_loaded(folder, case)), TruePlant(case), []
        for _ in range(plants):
            dp = np.minimum(case.differential(rng), 0.95 * SPAN)
            gauge_pressure = case.gauge_pressure * (1 + case.line_swing * wandering(rng, 120))
            record = _record(engine, _polled(rng, case, dp, gauge_pressure))
            if record.quality == Quality.GOOD:
                found = map(record.amounts.of, record.amounts.names)
                pairs = zip(found, plant.hour(rng, dp, gauge_pressure), strict=True)
                held.append([abs(each.value - true) <= each.expanded for each, true in pairs])
        coverage = 100 * np.sum(held, axis=0) / max(len(held), 1)
        label = f"hourly records, {case.label}"
        yield Region(label, case.place, plants, len(held), coverage, case.has_margin)
