"""Timing flowd beside a peer."""

import math
import time

import numpy as np


def seconds(work, *arguments):
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def best_times(*works, rounds=15):
    """The least time of each. They take turns, so that a busy spell slows them alike."""
    best = [math.inf] * len(works)
    for _ in range(rounds):
        best = [min(so_far, seconds(work)) for so_far, work in zip(best, works, strict=True)]
    return best


def agreement(ours, theirs, tolerance):
    """The largest relative difference. Beyond the tolerance, the benchmark fails."""
    largest = np.abs(np.divide(ours, theirs) - 1).max()
    assert largest <= tolerance, f"flowd and its peer differ by {largest:.1e}"
    return f"{largest:.0e}"


def compare(work, ours, theirs, agreed):
    """Both times are in seconds."""
    print(
        f"{work}: flowd {ours * 1e6:,.2f} µs, peer {theirs * 1e6:,.2f} µs, "
        f"{theirs / ours:.1f} times as fast; they agree within {agreed}"
    )
