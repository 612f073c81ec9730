"""The delays of an ECT instrument's eight pairs, beside scipy.signal.correlate."""

import numpy as np
from scipy import signal

from benchmarks.timing import agreement, best_times, compare
from flowd.engine.signals import correlation
from tests.support.frames import planes

RATE, LONGEST, DELAY = 714, 178, 41.3


def by_scipy(frames):
    delays = []
    for a, b in zip(frames[:8], frames[12:20], strict=True):
        products = signal.correlate(b - b.mean(), a - a.mean())[len(a) - 1 :][:LONGEST]
        lag = products.argmax()
        before, top, after = products[lag - 1 : lag + 2]
        delays.append(lag + (after - before) / (2 * (2 * top - before - after)))
    return np.mean(delays)


def race(window):
    frames = np.ascontiguousarray(planes(DELAY)[:, : window * RATE])
    valid = np.ones(frames.shape[1], bool)
    works = lambda: correlation.examine(frames, valid, LONGEST, 0.5).delay, lambda: by_scipy(frames)
    agreed = agreement(works[0](), works[1](), 0.003)
    compare(f"8 pairs over {window} s", *best_times(*works, rounds=300), agreed)


if __name__ == "__main__":
    for seconds in (4, 10):
        race(seconds)
