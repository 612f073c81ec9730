"""Trains the Joule-Thomson model that flowd ships: `make model`."""

import sys
from pathlib import Path

import numpy as np

from flowd.gmdh import fitting
from flowd.gmdh.network import Input, Model, Node, Score, Variable
from flowd.jit import Floats
from flowd.lab import jt_samples
from flowd.meters.orifice.joule_thomson import ModelInputs

# The network that Marić and Ivek's search found. Sources 0 to 8 are the inputs; node i is 9 + i.
_TOPOLOGY = (
    (4, 8), (2, 3), (9, 10), (3, 4), (6, 7), (12, 13), (11, 14), (0, 7),
    (15, 16), (0, 4), (18, 10), (17, 19), (3, 6), (9, 21), (2, 5), (22, 23),
    (24, 7), (20, 25), (26, 23), (27, 1), (28, 3), (3, 8), (30, 4), (5, 6),
    (31, 32), (29, 33), (34, 6), (35, 23), (36, 5), (10, 4), (37, 38), (39, 3),
)  # fmt: skip


def train(samples: int = 20_000, steps: int = 600, seed: int = 1) -> Model:
    """Fit to `samples` points of each sampling, and validate on as many fresh ones."""
    rng = np.random.default_rng(seed)
    drawn = [jt_samples.draw(rng, samples, field=field) for field in (False, True)]
    inputs = np.hstack([each.inputs for each in drawn])
    factor = np.concatenate([each.factor for each in drawn])
    mean, deviation = inputs.mean(axis=1, keepdims=True), inputs.std(axis=1, keepdims=True)

    standardised, target = (inputs - mean) / deviation, (factor - factor.mean()) / factor.std()
    coefficients = fitting.fit_nodes(_TOPOLOGY, standardised, target)
    coefficients = fitting.refine(_TOPOLOGY, coefficients, standardised, target, steps, _report)

    validation = {}
    for name, field in (("published_sampling", False), ("field_sampling", True)):
        fresh = jt_samples.draw(rng, samples, field=field)
        output = fitting.predict(_TOPOLOGY, coefficients, (fresh.inputs - mean) / deviation)
        validation[name] = _score(factor.mean() + factor.std() * output, fresh.factor)

    return Model(
        made_by=f"flowd.lab.jt_model.train(samples={samples}, steps={steps}, seed={seed})",
        inputs=[
            Input(name=name, mean=centre, deviation=width, low=low, high=high)
            for name, centre, width in zip(
                ModelInputs._fields, mean.flat, deviation.flat, strict=True
            )
            for low, high in [jt_samples.DOMAIN[name]]
        ],
        output=Variable(name="jt_factor", mean=factor.mean(), deviation=factor.std()),
        nodes=[
            Node(sources=sources, coefficients=tuple(a))
            for sources, a in zip(_TOPOLOGY, coefficients, strict=True)
        ],
        validation=validation,
    )


def _score(predicted: Floats, exact: Floats) -> Score:
    errors = predicted - exact
    rms = float(np.sqrt(np.mean(errors**2)))
    return Score(samples=len(exact), rrse=rms / exact.std(), rms=rms, largest=np.abs(errors).max())


def _report(step: int, rrse: float) -> None:
    if step % 100 == 0:
        print(f"step {step}: RRSE {rrse:.3%} on the training set", file=sys.stderr)


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(train().model_dump_json(indent=1) + "\n")
