"""Adds a node to a refined network, where it is expected to lower the error most.

The node goes on a connection, takes one more source, and at first passes its signal on unchanged.
Its gain is the part of the residual that its terms can explain, to first order, beyond what the
existing coefficients can.
"""

import numpy as np

from flowd.gmdh.polynomial import Data, Polynomial
from flowd.gmdh.refining import fill_jacobian
from flowd.jit import Floats

_SAMPLES = 5000  # Enough to rank the places.
_DAMPING = 1e-7  # What takes a larger change of the coefficients than this allows is out of reach.
_PASS_ON = (0.0, 1.0, 0.0, 0.0, 0.0, 0.0)


def grow(polynomial: Polynomial, data: Data, rng: np.random.Generator) -> Polynomial:
    chosen = rng.permutation(len(data.target))[:_SAMPLES]
    values = polynomial.values(data.inputs[:, chosen])
    jacobian = np.empty((polynomial.coefficients.size, len(chosen)))
    fill_jacobian(polynomial.sources, polynomial.coefficients, values, jacobian)
    curvature, axes = np.linalg.eigh(jacobian @ jacobian.T)
    reach = (axes / np.sqrt(np.abs(curvature) + _DAMPING * len(chosen))).T @ jacobian
    residual = data.target[chosen] - values[-1]
    residual -= residual @ reach.T @ reach

    places = []
    for node, (sources, a) in enumerate(zip(*polynomial[1:], strict=True)):
        partners = values[: polynomial.input_count + node]
        for side in range(2):
            own, other = values[sources[side]], values[sources[1 - side]]
            influence = jacobian[6 * node] * (a[1 + side] + 2 * a[3 + side] * own + a[5] * other)
            gains = _gains(influence, own, partners, reach, residual)
            places.append((gains.max(), node, side, int(gains.argmax())))
    return _inserted(polynomial, *max(places)[1:])


def _gains(influence: Floats, u: Floats, vs: Floats, reach: Floats, residual: Floats) -> Floats:
    """For each partner v: by how much the terms u², v, v² and uv could lower the squared error."""
    terms = np.empty((len(vs), 4, len(u)))
    terms[:, 0], terms[:, 1] = influence * u * u, influence * vs
    terms[:, 2], terms[:, 3] = terms[:, 1] * vs, terms[:, 1] * u
    known = (terms.reshape(-1, len(u)) @ reach.T).reshape(len(vs), 4, -1)
    gram = terms @ terms.mT - known @ known.mT + _DAMPING * len(u) * np.eye(4)
    moments = terms @ residual
    return np.asarray(np.sum(moments * np.linalg.solve(gram, moments[..., None])[..., 0], axis=1))


def _inserted(polynomial: Polynomial, node: int, side: int, partner: int) -> Polynomial:
    """With a new node just before `node`, on the connection to one of its sides."""
    number = polynomial.input_count + node
    sources = polynomial.sources + (polynomial.sources >= number)
    new = sources[node, side], partner
    sources[node, side] = number
    return polynomial._replace(
        sources=np.insert(sources, node, new, axis=0),
        coefficients=np.insert(polynomial.coefficients, node, _PASS_ON, axis=0),
    )
