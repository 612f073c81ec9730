"""Coefficients for a given topology. Inputs are standardised, one row per input."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from flowd.jit import Floats

Topology: TypeAlias = Sequence[tuple[int, int]]
"""The two sources of each node."""


def _monomials(u: Floats, v: Floats) -> Floats:
    return np.array([np.ones_like(u), u, v, u * u, v * v, u * v])


def _values(topology: Topology, coefficients: Floats, inputs: Floats) -> list[Floats]:
    values = list(inputs)
    for (first, second), a in zip(topology, coefficients, strict=True):
        values.append(a @ _monomials(values[first], values[second]))
    return values


def predict(topology: Topology, coefficients: Floats, inputs: Floats) -> Floats:
    return _values(topology, coefficients, inputs)[-1]


def fit_nodes(topology: Topology, inputs: Floats, target: Floats) -> Floats:
    """Classic GMDH: each node in turn is fitted to the target by least squares."""
    values, coefficients = list(inputs), []
    for first, second in topology:
        monomials = _monomials(values[first], values[second])
        coefficients.append(np.linalg.lstsq(monomials.T, target)[0])
        values.append(coefficients[-1] @ monomials)
    return np.array(coefficients)


def _jacobian(topology: Topology, coefficients: Floats, inputs: Floats) -> Floats:
    """The output's derivative by each coefficient, by back-propagation."""
    values = _values(topology, coefficients, inputs)
    influence = np.zeros((len(values), inputs.shape[1]))
    influence[-1] = 1
    jacobian = np.empty((len(topology), 6, inputs.shape[1]))
    for node in reversed(range(len(topology))):
        first, second = topology[node]
        u, v, a = values[first], values[second], coefficients[node]
        own = influence[len(inputs) + node]
        jacobian[node] = own * _monomials(u, v)
        influence[first] += own * (a[1] + 2 * a[3] * u + a[5] * v)
        influence[second] += own * (a[2] + 2 * a[4] * v + a[5] * u)
    return jacobian.reshape(coefficients.size, -1)


def refine(
    topology: Topology,
    coefficients: Floats,
    inputs: Floats,
    target: Floats,
    steps: int,
    report: Callable[[int, float], None] = lambda step, rms: None,
) -> Floats:
    """Improve all coefficients together, by Levenberg-Marquardt."""
    residuals = target - predict(topology, coefficients, inputs)
    damping = 1e-3
    for step in range(steps):
        jacobian = _jacobian(topology, coefficients, inputs)
        curvature, gradient = (
            jacobian @ jacobian.T / len(target),
            jacobian @ residuals / len(target),
        )
        while True:
            change = np.linalg.solve(curvature + damping * np.eye(len(gradient)), gradient)
            trial = coefficients + change.reshape(coefficients.shape)
            with np.errstate(over="ignore", invalid="ignore"):  # A wild step is simply refused.
                trial_residuals = target - predict(topology, trial, inputs)
                if trial_residuals @ trial_residuals < residuals @ residuals:
                    break
            damping *= 2
            if damping > 1e6:
                return coefficients
        coefficients, residuals = trial, trial_residuals
        damping = max(damping / 3, 1e-12)
        report(step + 1, float(np.sqrt(np.mean(residuals**2))))
    return coefficients
