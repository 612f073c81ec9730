"""Made-up logs of a faulty counter, with the truth beside them, and a judge of the results."""

import math
from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np

from flowd.engine import Engine
from flowd.model import Quality
from tests.support.stations import StationFile, snapshot

ROWS = 1000
TOP_RATES = 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 2000  # Hz.
SPACINGS = 1, 1, 1, 2, 5, 10, 30, 60, 300, 900, 3600  # Seconds.
FAULTS = "stall", "stale", "zero", "ones", "random", "offset", "missing", "reset"


class Log(NamedTuple):
    bits: int
    top_rate: float
    states_max_rate: bool
    spacing: float
    refresh: float
    knots: np.ndarray
    """The times at which the flow steps, and the pulses until then."""
    times: np.ndarray
    true: np.ndarray
    """By row: the pulses since the start that a sound register shows."""
    shown: np.ndarray
    faults: np.ndarray
    """By row: the name of its fault, or nothing."""


def make_log(seed, only_evident=False):
    """With `only_evident`, it lacks the faults whose pulses no count could show."""
    rng = np.random.default_rng(seed)
    bits, top_rate = rng.choice([16, 32]), rng.choice(TOP_RATES)
    # At twice the top rate, the counter takes at least eight rows to go round.
    spacing = rng.choice([each for each in SPACINGS if 16 * top_rate * each < 2.0**bits])
    refresh = rng.choice([0, math.exp(rng.uniform(math.log(0.005), math.log(5)))])
    times = spacing * (np.arange(ROWS) + rng.choice([0, 0.02]) * rng.random(ROWS))

    steps = np.append(-10, spacing * rng.uniform(30, 250, 40).cumsum())
    flows = top_rate * rng.uniform(0.1, 1, len(steps) - 1)
    ends_the_log = steps[1:] > 0.9 * times[-1]
    flows[(rng.random(len(flows)) < 0.2) & ~ends_the_log] = 0
    knots = np.array([steps, np.append(0, flows * np.diff(steps)).cumsum() + rng.random()])

    phase = rng.random() * refresh

    def count_at(when):
        refreshed = when - (when - phase) % refresh if refresh else when
        return np.floor(np.interp(refreshed, *knots))

    true, modulus = count_at(times), 2.0**bits
    start = rng.choice([rng.integers(2**bits), -true[rng.integers(ROWS)]])
    origin, faults = np.full(ROWS, float(start)), np.full(ROWS, "", object)
    places = np.sort(rng.integers(10, ROWS - 150, rng.integers(3, 12)))
    kinds = rng.choice(FAULTS, len(places))
    lengths = np.where(rng.integers(2, size=len(places)), 1, rng.integers(1, 16, len(places)))
    draws = rng.random((len(places), 16))
    planned = list(zip(places, lengths, kinds, draws, strict=True))
    margin = 4 + 60 / spacing
    false = np.full(ROWS, math.inf)
    for number, (row, length, kind, draw) in enumerate(planned):
        rows = slice(row, row + (1 if kind == "reset" else length))
        count = (true + origin) % modulus
        age = spacing * 0.05 * 200 ** draw[0]
        samples = {
            "stall": count[row - 1],
            "stale": count_at(times[rows] - age) + origin[rows],
            "zero": 0,
            "ones": -1,
            "random": np.floor(modulus * draw[:length]),
            "offset": count[rows] + round(3 * (modulus / 6) ** draw[0]),
            "missing": math.nan,
            "reset": true[rows] - count_at(np.interp(row - draw[0], np.arange(ROWS), times)),
        }[kind] + np.zeros_like(count[rows])
        is_alone = all(
            other + lasts + margin < row or other > rows.stop + margin
            for other, lasts, *_ in planned[:number] + planned[number + 1 :]
        )
        seen = np.concatenate([count[:row], samples % modulus])
        if only_evident and not (
            is_alone and _is_evident(kind, seen, row, 2 * top_rate, spacing, modulus)
        ):
            continue
        faults[rows] = kind
        false[rows] = samples
        if kind == "reset":
            origin[row:] = samples[0] - true[row]
    shown = np.where(np.isinf(false), true + origin, false)
    settings = int(bits), float(top_rate), bool(rng.integers(2)), float(spacing), float(refresh)
    return Log(*settings, knots, times, true - true[0], shown % modulus, faults)


def _is_evident(kind, seen, row, max_rate, spacing, modulus):
    """Whether the samples from `row` on can be told from a flow, and can hide no whole turn."""
    count, samples = seen[row - 1], seen[row:]
    stood = np.argmax(np.append(seen[:row][::-1], -1) != count)
    reach = max_rate * spacing * (stood + len(samples) + 1) + 3
    if reach >= modulus / 2:
        return False
    if kind in ("stall", "missing"):
        return True
    if kind == "stale":  # For over a minute, old replies are a counter that was set back.
        return len(samples) == 1 or len(samples) * spacing < 60
    if kind == "reset":  # It must fall by more than an old reply would, and not like a wrap.
        wraps_at = min(10 ** len(str(int(count))), modulus)
        return 60 * max_rate + reach < count < wraps_at - reach
    if len(samples) == 1 and spacing < 60:
        return True
    is_in_reach = (samples - count) % modulus <= reach
    looks_like_a_restart = samples[samples > 0] <= reach
    agree_by_chance = np.diff(samples) % modulus <= max_rate * spacing + 1
    return not (
        is_in_reach.any()
        or looks_like_a_restart.any()
        or (kind == "random" and agree_by_chance.any())
    )


class Outcome(NamedTuple):
    """By row, in pulses and Hz."""

    is_good: np.ndarray
    rate: np.ndarray
    expanded: np.ndarray
    total: np.ndarray
    condition: np.ndarray


@cache
def _engine(folder, bits, top_rate, states_max_rate, spacing):
    """A turbine with one factor at every flow, whose guessed max_rate is twice the top rate."""
    file = StationFile(folder).with_counter(bits=bits)
    guess = file.load().meters["FE-201"].settings.pipe_diameter ** 2 * math.pi / 4 * 60
    k = 2 * top_rate / guess
    file.set("meters.FE-201", calibration=None, curve=None, coefficients=[k, 0, 0, 0, 0])
    file.set("meters.FE-201", k_factor=f"{k} 1/m3", reynolds_range=[1e2, 1e9])
    file.set("meters.FE-201", curve_uncertainty="0.05 %", calibration_uncertainty="0.2 %")
    if states_max_rate:
        file.set("signals.FT-201", max_rate=f"{2 * top_rate} Hz")
    return Engine(file.load().with_only("FE-201"), max_gap=10 * spacing), k


def replayed(folder, log):
    engine, k = _engine(folder, *log[:4])
    column = engine.station.columns["FT-201"]
    inputs = snapshot(engine.station, [{"elapsed": time} for time in log.times])
    inputs.value[:, column] = log.shown
    readings, _ = engine.step(inputs, engine.start("test"))
    status, results = readings.reading_status[:, 0], readings.results[:, 0]
    return Outcome(
        status["quality"] == Quality.GOOD,
        results["value"][:, 1] * k,
        results["k"][:, 1] * results["u"][:, 1] * k,
        (status["totals"]["measured"] + status["totals"]["substituted"])[:, 1] * k,
        readings.status["condition"][:, column],
    )


def _near(rows, before, after):
    """The rows from so many before any of these to so many after."""
    return np.convolve(rows, np.ones(before + after + 1))[before : before + len(rows)] > 0


def _true_range(log, rate):
    """A row's true mean. For a poll, any flow of its last two intervals or three pulses."""
    steps, passed = log.knots
    if log.spacing >= 60:
        mean = np.zeros(ROWS)
        mean[1:] = np.diff(np.interp(log.times, steps, passed)) / np.diff(log.times)
        return mean, mean
    flows = np.diff(passed) / np.diff(steps)
    now = np.searchsorted(steps, log.times) - 1
    fastest = np.fmax(rate, flows[now])
    back = 2 * (log.spacing + log.refresh) + 3 / np.where(fastest > 0, fastest, math.inf)
    then = np.maximum(np.searchsorted(steps, log.times - back) - 1, 0)
    within = (then[:, None] <= np.arange(len(flows))) & (np.arange(len(flows)) <= now[:, None])
    return np.where(within, flows, math.inf).min(axis=1), np.where(within, flows, 0).max(axis=1)


def _before_refresh_shows(log):
    """The rows until the first odd advance, by over three pulses, of a sound and steady count."""
    if not log.refresh:
        return np.zeros(ROWS, bool)
    behind = np.interp(log.times, *log.knots) - log.true
    one_refresh = log.refresh * np.gradient(np.interp(log.times, *log.knots), log.times)
    is_odd = np.append([0, 0], abs(np.diff(behind, 2))) > np.maximum(one_refresh / 2, 3)
    has_step = np.diff(np.searchsorted(log.knots[0], log.times), prepend=1) > 0
    shows = is_odd & ~_near(has_step | (log.faults != ""), 2, 4) & (np.arange(ROWS) > 3)
    return np.cumsum(shows) - shows == 0


def _passes_for_flow(log):
    """The rows whose faulty count is just what a true one could be."""
    is_faulty = (log.faults != "") & (log.faults != "missing")
    # A register that has stood for a minute has stopped, for all that anyone can tell.
    _, first, which = np.unique(log.shown, return_index=True, return_inverse=True)
    has_stood = is_faulty & (log.times - log.times[first[which]] >= 60)
    if log.spacing < 60:
        return has_stood
    moved = np.diff(log.shown, prepend=math.nan) % 2.0**log.bits
    is_in_reach = (moved <= 4 * log.top_rate * log.spacing + 3) | (log.faults == "reset")
    return has_stood | (_near(is_faulty, 0, 1) & is_in_reach)


def judge(log, outcome):
    """Counts of readings and of totals, and the rows of the good rates that are wrong."""
    low, high = _true_range(log, outcome.rate)
    error = np.maximum(outcome.rate - high, low - outcome.rate)
    is_far = outcome.is_good & (error > 3 * outcome.expanded + 1e-9)
    is_early, is_hidden = _before_refresh_shows(log), _passes_for_flow(log)
    is_judged = outcome.is_good & ~is_early & ~is_hidden
    tally = Counter(
        {
            "logs": 1,
            "fresh readings": ROWS * (not log.refresh),
            "fresh readings that are good": int(outcome.is_good.sum()) * (not log.refresh),
            "good rates judged": int(is_judged.sum()),
            "over 3 U out": int((is_far & is_judged).sum()),
            "over 3 U out before the refresh shows": int((is_far & is_early).sum()),
            "over 3 U out where a fault passes for flow": int(
                (is_far & is_hidden & ~is_early).sum()
            ),
            _verdict_on_total(log, outcome): 1,
        }
    )
    return tally, np.flatnonzero(is_far & is_judged)


def _verdict_on_total(log, outcome):
    # The last samples may still be waiting for the next to bear them out.
    recently = log.times >= log.times[-1] - 4 * (log.spacing + log.refresh)
    gained, lost = outcome.total[-1] - log.true[-1], log.true[recently][0] - outcome.total[-1]
    rounding = 1e-9 * log.true[-1] + 1e-6
    if max(gained, lost) <= rounding:
        return "totals exact"
    # A reset takes the pulses between the sound samples on either side of it.
    sound = np.flatnonzero(np.isin(log.faults, ["", "reset"]))
    resets = np.flatnonzero(log.faults == "reset")
    gone = (log.true[resets] - log.true[sound[np.searchsorted(sound, resets) - 1]]).sum()
    if gained <= rounding and lost <= gone + rounding:
        return "totals short of only the pulses just before a reset"
    return "totals wrong"


def search(folder, seeds):
    """A wrong total is excused if it is right once the log has only its evident faults."""
    tally = Counter()
    for seed in seeds:
        log = make_log(seed)
        own, _ = judge(log, replayed(folder, log))
        log = make_log(seed, only_evident=True)
        if own["totals wrong"] and _verdict_on_total(log, replayed(folder, log)) != "totals wrong":
            own["totals wrong where the counts could not show it"] = own.pop("totals wrong")
        tally += own
    return tally
