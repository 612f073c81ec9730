"""Improves all of a network's coefficients together, which the classic method does not.

By Levenberg-Marquardt with geodesic acceleration (Transtrum and Sethna, 2012): the error has long,
curved valleys, which steps of second order follow several times as fast.
"""

import numpy as np
from numpy.typing import NDArray

from flowd.gmdh.polynomial import Data, Polynomial
from flowd.jit import Floats, kernel

_PROBE = 0.1  # The part of a step at which its curvature is measured.


def refine(polynomial: Polynomial, data: Data, steps: int) -> Polynomial:
    jacobian = np.empty((polynomial.coefficients.size, len(data.target)))
    values, damping = polynomial.values(data.inputs), 1e-4
    for _ in range(steps):
        fill_jacobian(polynomial.sources, polynomial.coefficients, values, jacobian)
        curvature, axes = np.linalg.eigh(jacobian @ jacobian.T / len(data.target))
        while True:
            inverse = axes / (np.abs(curvature) + damping) @ axes.T / len(data.target)
            with np.errstate(over="ignore", invalid="ignore"):  # A wild step is simply refused.
                trial = _step(polynomial, data, values[-1], jacobian, inverse)
                trial_values = trial.values(data.inputs)
                if data.rrse(trial_values[-1]) < data.rrse(values[-1]):
                    break
            damping *= 3
            if damping > 1e6:
                return polynomial
        polynomial, values, damping = trial, trial_values, max(damping / 2, 1e-14)
    return polynomial


def _step(
    polynomial: Polynomial, data: Data, output: Floats, jacobian: Floats, inverse: Floats
) -> Polynomial:
    """The coefficients move by v + a/2, with v = (JᵀJ + λI)⁻¹ Jᵀr and a = −(JᵀJ + λI)⁻¹ Jᵀf_vv.

    r is the residual, and f_vv the output's second derivative along v.
    """

    def moved(change: Floats) -> Polynomial:
        return polynomial._replace(coefficients=polynomial.coefficients + change.reshape(-1, 6))

    velocity = inverse @ (jacobian @ (data.target - output))
    slope = (moved(_PROBE * velocity).predict(data.inputs) - output) / _PROBE
    bend = 2 / _PROBE * (slope - velocity @ jacobian)
    return moved(velocity - inverse @ (jacobian @ bend) / 2)


@kernel
def fill_jacobian(
    sources: NDArray[np.int64], coefficients: Floats, values: Floats, jacobian: Floats
) -> None:
    """The output's derivative by each coefficient, by back-propagation.

    Row 6n, for the constant of node n, is also the output's derivative by that node's value.
    """
    first_node, samples = len(values) - len(sources), values.shape[1]
    for node in range(len(sources)):
        jacobian[6 * node] = 1.0 if node == len(sources) - 1 else 0.0
    for node in range(len(sources) - 1, -1, -1):
        first, second = sources[node]
        _, a1, a2, a3, a4, a5 = coefficients[node]
        us, vs, rows = values[first], values[second], jacobian[6 * node : 6 * node + 6]
        for s in range(samples):
            own, u, v = rows[0, s], us[s], vs[s]
            rows[1, s], rows[2, s] = own * u, own * v
            rows[3, s], rows[4, s], rows[5, s] = own * u * u, own * v * v, own * u * v
        for source, constant, by_u, by_v in ((first, a1, 2 * a3, a5), (second, a2, a5, 2 * a4)):
            if source >= first_node:
                influence = jacobian[6 * (source - first_node)]
                for s in range(samples):
                    influence[s] += rows[0, s] * (constant + by_u * us[s] + by_v * vs[s])
