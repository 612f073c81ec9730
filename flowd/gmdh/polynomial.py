"""A network in training. Data is standardised, with a row per input and a column per sample."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowd.jit import Floats, kernel

_BLOCK = 2048  # Samples whose values fit in a processor's cache.


class Data(NamedTuple):
    inputs: Floats
    target: Floats

    def rrse(self, predicted: Floats) -> float:
        """The root relative squared error: 1 for a model that always gives the mean.

        RRSE = √(Σ (predicted − y)²/Σ (y − ȳ)²), as Marić and Ivek judge a model.
        """
        return float(np.sqrt(np.mean((predicted - self.target) ** 2)) / self.target.std())

    def thinned(self, most: int) -> "Data":
        """At most so many samples, evenly spread."""
        step = -(-len(self.target) // most)
        return Data(self.inputs[:, ::step].copy(), self.target[::step].copy())


class Polynomial(NamedTuple):
    """A row for each node, as in flowd.gmdh.network."""

    input_count: int
    sources: NDArray[np.int64]
    coefficients: Floats

    def values(self, inputs: Floats) -> Floats:
        """A row for each input and then for each node. The last is the output."""
        values = np.empty((self.input_count + len(self.sources), inputs.shape[1]))
        values[: self.input_count] = inputs
        _fill_nodes(self.sources, self.coefficients, values)
        return values

    def predict(self, inputs: Floats) -> Floats:
        starts = range(0, inputs.shape[1], _BLOCK)
        return np.concatenate([self.values(inputs[:, s : s + _BLOCK])[-1].copy() for s in starts])

    def cost(self) -> int:
        """As the paper counts it: a shared node once for each use."""
        costs = [0] * self.input_count
        for first, second in self.sources:
            costs.append(1 + costs[first] + costs[second])
        return costs[-1]

    def depths(self) -> list[int]:
        """The layer of each input and node."""
        depths = [0] * self.input_count
        for first, second in self.sources:
            depths.append(1 + max(depths[first], depths[second]))
        return depths


def monomials(u: Floats, v: Floats) -> Floats:
    return np.array([np.ones_like(u), u, v, u * u, v * v, u * v])


@kernel
def _fill_nodes(sources: NDArray[np.int64], coefficients: Floats, values: Floats) -> None:
    first_node = len(values) - len(sources)
    for node in range(len(sources)):
        a0, a1, a2, a3, a4, a5 = coefficients[node]
        us, vs, into = values[sources[node, 0]], values[sources[node, 1]], values[first_node + node]
        for sample in range(len(into)):
            u, v = us[sample], vs[sample]
            into[sample] = a0 + u * (a1 + a3 * u + a5 * v) + v * (a2 + a4 * v)
