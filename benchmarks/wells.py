"""Simulated months of a gas well with an orifice meter, and the faults that are planted in them.

A well declines, wanders and is noisy. Its temperature follows the day and the weather, and its line
pressure changes. It is shut in now and then, and gives more for a while afterwards.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
from scipy.signal import lfilter

from tests.support.stations import StationFile

US_WELL = Path(__file__).parents[1] / "config" / "us-well"
METER, CHECK, BALANCE = "FE-14", "FE-15", "BALANCE"
PRESSURE, TEMPERATURE, DP = "PT-14", "TT-14", "PDT-14"
MONTH = "2026-01"
BEGINS = np.datetime64("2026-01-01T15:00:00")  # 08:00 in Denver, which is the contract hour.
_ATMOSPHERE, _RANKINE, _DP_SPAN = 12.23, 459.67, 250.0
_ANALYSES_EVERY = 6  # Hours.


class Planted(NamedTuple):
    kind: str
    start: float
    end: float
    """Both are in hours from the month's beginning."""


@dataclass
class Well:
    """Its true state in each row. Flow is in terms of √Δp at 150 psia and 60 °F."""

    rng: np.random.Generator
    hours: np.ndarray
    flow: np.ndarray
    pressure: np.ndarray
    temperature: np.ndarray
    is_shut: np.ndarray
    decimals: int
    columns: dict[str, np.ndarray] = field(default_factory=dict)

    def wander(self, size, hours):
        """A random drift of that standard deviation, which forgets itself in so many hours."""
        kept = np.exp(-(self.hours[1] - self.hours[0]) / hours)
        shocks = self.rng.standard_normal(len(self.hours)) * size * np.sqrt(1 - kept**2)
        return lfilter([1], [1, -kept], shocks)

    def noise(self, size):
        return self.rng.standard_normal(len(self.hours)) * size

    def transmitters(self, number):
        """What a run's three transmitters show."""
        density = (self.pressure + _ATMOSPHERE) / 150 * (60 + _RANKINE)
        density /= self.temperature + _RANKINE
        return {
            f"PT-{number}": self.pressure + self.noise(0.1),
            f"TT-{number}": self.temperature + self.noise(0.05),
            f"PDT-{number}": self.flow**2 / density * (1 + self.noise(0.001)),
        }

    def during(self, start, end):
        return (start < self.hours) & (self.hours <= end)


def simulate(rng, *, is_plunger, minutes, days=31, days_before=0):
    hours = np.arange(-days_before * 1440, days * 1440 + 1, minutes) / 60
    zeros = np.zeros(len(hours))
    well = Well(rng, hours, zeros, zeros, zeros, zeros > 0, decimals=rng.choice([1, 2, 3]))
    day = np.sin(2 * np.pi * (hours - 1) / 24)
    line = _line_pressure(well)
    decline = np.exp(-rng.uniform(0, 0.005) * (hours - hours[0]) / 24)
    flow = decline * (1 + well.wander(rng.uniform(0.003, 0.02), rng.uniform(2, 48)))
    flow *= 1 + rng.uniform(0, 0.02) * day + well.noise(rng.uniform(0.002, 0.02))
    flow *= line ** -rng.uniform(0, 0.5) * _shut_ins(well)
    flow *= rng.uniform(4, 6) * _plunger_cycles(well) if is_plunger else rng.uniform(4, 8)
    well.flow = flow
    well.pressure = rng.uniform(120, 190) * line * (1 + rng.uniform(0, 0.01) * flow)
    air = 55 + rng.uniform(3, 12) * day + well.wander(4, 72) + well.wander(0.7, 2)
    kept = np.exp(-minutes / 20)
    well.temperature = air + rng.uniform(2, 20) * (1 - lfilter([1 - kept], [1, -kept], flow == 0))
    well.columns = well.transmitters(14)
    return well


def _line_pressure(well):
    """As a share of the usual one. A compressor's change moves it within minutes or hours."""
    rng, line = well.rng, 1 + well.wander(well.rng.uniform(0.003, 0.03), well.rng.uniform(6, 72))
    for _ in range(rng.poisson(np.ptp(well.hours) / 372)):
        start, ramp = rng.uniform(well.hours[0], well.hours[-1]), rng.uniform(0.2, 6)
        rise, fall = (well.hours - start - each for each in (0, rng.uniform(6, 400)))
        line *= 1 + rng.uniform(-0.12, 0.12) * (
            np.clip(rise / ramp, 0, 1) - np.clip(fall / ramp, 0, 1)
        )
    return line


def _shut_ins(well):
    rng, factor = well.rng, np.ones(len(well.hours))
    for _ in range(rng.poisson(np.ptp(well.hours) / 500)):
        start, length = rng.uniform(well.hours[0], well.hours[-1]), rng.uniform(1, 48)
        since = np.maximum(well.hours - start - length, 0)
        flush = rng.uniform(0, 0.3) * min(length / 12, 1) * np.exp(-since / rng.uniform(2, 12))
        factor *= np.where(since > 0, 1 + flush, 1)
        well.is_shut = well.is_shut | well.during(start, start + length)
    return factor * ~well.is_shut


def _plunger_cycles(well):
    """A burst as the valve opens, an afterflow, and a pause. No two cycles are alike."""
    rng, flow, start = well.rng, np.zeros(len(well.hours)), well.hours[0]
    period, share, burst = rng.uniform(1, 5), rng.uniform(0.25, 0.6), rng.uniform(0.4, 1.2)
    while start < well.hours[-1]:
        open_for = period * share * rng.lognormal(0, 0.15)
        rows = slice(*np.searchsorted(well.hours, [start, start + open_for]))
        since = (well.hours[rows] - start) / (period * share)
        flow[rows] = rng.lognormal(0, 0.05) * (0.8 + burst * np.exp(-4 * since))
        start += open_for + period * (1 - share) * rng.lognormal(0, 0.2)
    return flow


def station_of(well, folder, kinds):
    """The well's station, with the parts that these kinds of fault need."""
    file = StationFile(folder, US_WELL)
    del file.document["mqtt"]
    if "dead, with a fallback" in kinds:
        for tag in (PRESSURE, TEMPERATURE):
            file.set(f"signals.{tag}", fallback="last_good")
    if {"stale analysis", "stuck analysis"} & set(kinds):
        _add_analyser(well, file)
    if "imbalance" in kinds:
        _add_check_meter(well, file)
    return file


def _add_analyser(well, file):
    number = (well.hours // _ANALYSES_EVERY).astype(int)
    ethane = (5 + 0.05 * well.rng.standard_normal(np.ptp(number) + 1))[number - number[0]]
    well.columns |= {"AT-C1": 100 - ethane, "AT-C2": ethane, "AT-TIME": number + 1000.0}
    for place, tag in enumerate(("AT-C1", "AT-C2", "AT-TIME")):
        file.set(f"signals.{tag}", device="transmitter", address=500 + 2 * place, type="float32")
    file.set("gases.well", composition={"C1": 95, "C2": 5}, c6_plus_split=None)
    signals, max_age = {"C1": "AT-C1", "C2": "AT-C2"}, f"{_ANALYSES_EVERY + 2} h"
    file.set("gases.well.analyser", signals=signals, sample_time="AT-TIME", max_age=max_age)


def _add_check_meter(well, file):
    well.columns |= well.transmitters(15)
    signals, meters = file.document["signals"], file.document["meters"]
    for place, name in enumerate(("PT", "TT", "PDT")):
        signals[f"{name}-15"] = signals[f"{name}-14"] | {"address": 600 + 2 * place}
    tags = {"pressure": "PT-15", "temperature": "TT-15", "differential_pressure": "PDT-15"}
    meters[CHECK] = meters[METER] | tags
    meters[BALANCE] = {"kind": "sum", "add": [METER], "subtract": [CHECK], "balance": True}


def write_log(well, path):
    """A row in which the time is NaN is left out."""
    is_kept = ~np.isnan(well.columns.get("time", well.hours))
    seconds = (well.hours[is_kept] * 3600).round().astype(int)
    columns = {"time": np.datetime_as_string(BEGINS + seconds, timezone="UTC")}
    for tag, values in well.columns.items():
        rounded = values[is_kept].round(4 if tag.startswith("AT") else well.decimals)
        columns.setdefault(tag, pa.array(rounded, from_pandas=True))
    pyarrow.csv.write_csv(pa.table(columns), path)
    return path


# Each fault spoils some rows, from one in which gas flows.


def _stuck(*tags):
    def plant(well, rows):
        for tag in tags:
            well.columns[tag][rows] = well.columns[tag][rows.argmax()]

    return plant


def _dead(*tags):
    def plant(well, rows):
        well.columns[well.rng.choice(tags)][rows] = np.nan

    return plant


def _gap(well, rows):
    well.columns.setdefault("time", well.hours.copy())[rows] = np.nan


def _over_range(well, rows):
    well.columns[DP][rows & (well.flow > 0)] = _DP_SPAN * well.rng.choice([1.0, 1.035])


def _plate(well, rows):
    """An eighth or a quarter of an inch, either way, from a bore of 1 in."""
    well.columns[DP][rows] *= well.rng.choice([0.875, 1.125, 1.25]) ** -4


def _step(well, rows):
    rng, sign = well.rng, well.rng.choice([-1, 1])
    if (tag := rng.choice([PRESSURE, TEMPERATURE, DP])) == TEMPERATURE:
        well.columns[tag][rows] += sign * rng.uniform(15, 30)
    else:
        low, high = (1.15, 1.4) if tag == PRESSURE else (1.4, 2)
        well.columns[tag][rows] *= rng.uniform(low, high) ** sign


def _spike(well, rows):
    """It stays within the span, so that no guard sees it."""
    rng = well.rng
    tag = rng.choice([PRESSURE, TEMPERATURE, DP])
    values = well.columns[tag]
    top = np.quantile(values, 0.99)
    sizes = {PRESSURE: top * rng.uniform(1.25, 1.5), TEMPERATURE: top + rng.uniform(30, 50)}
    limit = {PRESSURE: 295, TEMPERATURE: 155, DP: 0.98 * _DP_SPAN}[tag]
    values[rows] = min(sizes.get(tag, top * rng.uniform(3, 6)), limit) + well.noise(0.5)[rows]


def _imbalance(well, rows):
    """A leak between the two meters."""
    well.columns["PDT-15"][rows] *= (1 - well.rng.uniform(0.03, 0.08)) ** 2


class Kind(NamedTuple):
    plant: object
    hours: tuple[float, float]
    """How long it lasts, at least and at most."""
    rules: tuple[str, ...]
    """Those that are right to find it."""


_CHANGE = "step", "outlier", "imbalance", "over_range"
KINDS = {
    "stuck pressure": Kind(_stuck(PRESSURE), (6, 72), ("stuck",)),
    "stuck temperature": Kind(_stuck(TEMPERATURE), (6, 72), ("stuck",)),
    "stuck Δp": Kind(_stuck(DP), (6, 72), ("stuck",)),
    "stuck analysis": Kind(_stuck("AT-C1", "AT-C2"), (48, 96), ("stuck",)),
    "dead": Kind(_dead(DP), (2, 48), ("gap",)),
    "dead, with a fallback": Kind(_dead(PRESSURE, TEMPERATURE), (2, 48), ("substitute",)),
    "over range": Kind(_over_range, (1, 24), ("over_range",)),
    "gap": Kind(_gap, (12, 48), ("gap",)),
    "plate": Kind(_plate, (48, 400), _CHANGE),
    "step": Kind(_step, (24, 400), _CHANGE),
    "spike": Kind(_spike, (0.25, 2), _CHANGE),
    "stale analysis": Kind(_stuck("AT-C1", "AT-C2", "AT-TIME"), (18, 96), ("stale_analysis",)),
    "imbalance": Kind(_imbalance, (24, 200), ("imbalance",)),
}


def plant(well, kinds):
    """Each fault begins in a share of the month of its own. The last may go on to the end."""
    planted, share = [], well.hours[-1] / len(kinds)
    for place, name in enumerate(kinds):
        kind, first, last = KINDS[name], place * share + 30, (place + 1) * share
        length = np.exp(well.rng.uniform(*np.log(kind.hours)))
        may_begin = well.during(first, last - min(length, share / 2)) & (well.flow > 0)
        start = well.rng.choice(well.hours[may_begin]) - 1e-6
        end = min(start + length, last)
        kind.plant(well, well.during(start, end))
        planted.append(Planted(name, start - (well.hours[1] - well.hours[0]), end))
    return planted
