"""The GMDH search beside the gmdh package, in the paper's setting and before any refinement.

Its argument is a Python that has the package.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from flowd.gmdh import Criterion, Data, search
from flowd.meters.differential import Domain, Sampling, draw_samples

SAMPLES, INPUTS = 20_000, 9


def three_sets():
    """To train on, to choose by, and to judge by. Standardised."""
    drawn = draw_samples(np.random.default_rng(0), 3 * SAMPLES, Sampling.PAPER, Domain())
    table = np.vstack([drawn.inputs[:INPUTS], drawn.factor])
    table = (table - table.mean(axis=1, keepdims=True)) / table.std(axis=1, keepdims=True)
    return [Data(part[:-1].copy(), part[-1].copy()) for part in np.hsplit(table, 3)]


def by_flowd(training, validation, fresh, keep, layers):
    started = time.perf_counter()
    found = search(training, validation, Criterion(weight=1), keep, layers)
    return time.perf_counter() - started, found.polynomial(found.ranked()[0]).predict(fresh.inputs)


def by_package(training, validation, fresh, kind, keep):
    inputs, target = map(np.hstack, zip(training, validation, strict=True))
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        np.savez(file.name, inputs=inputs.T, target=target, fresh=fresh.inputs.T)
        command = [
            sys.argv[1],
            Path(__file__).with_name("gmdh_peer.py"),
            file.name,
            kind,
            str(keep),
        ]
        return json.loads(subprocess.check_output(command))


if __name__ == "__main__":
    sets = three_sets()
    for fit, *options in (
        (by_package, "Mia", 10),
        (by_package, "Mia", 30),  # At 50 it gives NaN, and Ria crashes.
        (by_flowd, 5, 5),
        (by_package, "Ria", 10),
        (by_package, "Ria", 30),
        (by_flowd, 10, 15),
        (by_flowd, 50, 15),
    ):
        seconds, predicted = fit(*sets, *options)
        print(f"{fit.__name__} {options}: {seconds:.1f} s, RRSE {sets[-1].rrse(predicted):.2%}")
