"""The layer-by-layer search of Marić and Ivek (Flow Meas. Instrum. 21 (2010) 134-142).

Each layer pairs the nodes of the layer before with all that has been kept, fits each pair to the
training set, and keeps those that do best on the validation set. A pair's fit and its error follow
from a few sums of products, so whole layers are paired at once, by matrix multiplication.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from flowd.gmdh.polynomial import Data, Polynomial, monomials
from flowd.jit import Floats

_POWERS = ((0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1))  # Of u and v, in each monomial.
_RIDGE = 1e-13  # Relative. Two good nodes are nearly the same function, or quite.


@dataclass(frozen=True)
class Criterion:
    """The compound error: c_w (RRSE/RRSE₀)² + (1 − c_w)(cost/cost₀)²."""

    weight: float = 0.5
    max_error: float = 0.04
    max_cost: float = 50

    def compound(self, rrse: Any, cost: Any) -> Any:
        error, time = rrse / self.max_error, cost / self.max_cost
        return self.weight * error**2 + (1 - self.weight) * time**2

    def is_met(self, rrse: float, cost: float) -> bool:
        return rrse <= self.max_error and cost <= self.max_cost


class Candidate(NamedTuple):
    """A node that was kept, and the model that ends in it."""

    layer: int
    sources: tuple[int, int]
    coefficients: Floats
    rrse: float
    cost: int
    ancestry: frozenset[int]
    """Its nodes, itself included, numbered after the inputs."""


@dataclass(frozen=True)
class Search:
    input_count: int
    criterion: Criterion
    candidates: list[Candidate]

    def ranked(self) -> list[Candidate]:
        """Best first. Where cost counts, those within both thresholds come before all others."""
        criterion = self.criterion
        return sorted(
            self.candidates,
            key=lambda each: (
                criterion.weight < 1 and not criterion.is_met(each.rrse, each.cost),
                criterion.compound(each.rrse, each.cost),
            ),
        )

    def polynomial(self, candidate: Candidate) -> Polynomial:
        order = [*range(self.input_count), *sorted(candidate.ancestry)]
        nodes = [self.candidates[number - self.input_count] for number in order[self.input_count :]]
        return Polynomial(
            self.input_count,
            np.array([[order.index(source) for source in node.sources] for node in nodes]),
            np.array([node.coefficients for node in nodes]),
        )


class _Layer(NamedTuple):
    first: int
    """The number of its first member."""
    costs: Floats
    training: Floats
    validation: Floats


def search(
    training: Data,
    validation: Data,
    criterion: Criterion,
    keep: int,
    depth: int,
    on_layer: Callable[[], None] = lambda: None,
) -> Search:
    """`depth` layers (the paper's L) of `keep` nodes (its P), ranked by the Criterion.

    Each node is a₀ + a₁u + a₂v + a₃u² + a₄v² + a₅uv by least squares, on standardised data.
    """
    input_count = len(training.inputs)
    layers = [_Layer(0, np.zeros(input_count), training.inputs, validation.inputs)]
    found = Search(input_count, criterion, [])
    for _ in range(depth):
        pairs = sorted(_best_pairs(layers, training, validation, criterion, keep))[:keep]
        layers.append(_add_layer(found, layers, [pair[1:] for pair in pairs], training, validation))
        on_layer()
    return found


def _best_pairs(
    layers: list[_Layer], training: Data, validation: Data, criterion: Criterion, keep: int
) -> Iterator[tuple[float, int, int]]:
    """With each layer in turn: the compound error and the sources of the newest's best pairs."""
    newest = layers[-1]
    fitting, judging = _Sums(newest.training, training), _Sums(newest.validation, validation)
    for other in layers:
        gram, moments = fitting.with_each(other.training)
        a = np.linalg.solve(gram * (1 + _RIDGE * np.eye(6)), moments[..., None])[..., 0]
        gram, moments = judging.with_each(other.validation)
        squares = np.einsum("...i,...ij,...j", a, gram, a) - 2 * np.einsum("...i,...i", a, moments)
        squares += np.mean(validation.target**2)
        rrse = np.sqrt(np.abs(squares)) / validation.target.std()
        errors = criterion.compound(rrse, 1 + np.add.outer(newest.costs, other.costs))
        if other is newest:
            errors[np.tril_indices_from(errors)] = np.inf
        for place in np.argsort(errors, axis=None)[:keep]:
            i, j = divmod(int(place), errors.shape[1])
            if np.isfinite(errors[i, j]):
                yield float(errors[i, j]), newest.first + i, other.first + j


class _Sums:
    """The normal equations of every pair that has its u among some nodes."""

    def __init__(self, us: Floats, data: Data) -> None:
        self._powers = _powers(us)
        self._weighted = [power * data.target for power in self._powers[:3]]

    def with_each(self, vs: Floats) -> tuple[Floats, Floats]:
        """By u and v: the means of the monomials' products, and of each times the target."""
        powers, shape = _powers(vs), (len(self._powers[1]), len(vs))

        def mean(left: Floats, right: Floats) -> Floats:
            return np.broadcast_to(left @ right.T / vs.shape[1], shape)

        means = {(i, j): mean(self._powers[i], powers[j]) for i in range(5) for j in range(5 - i)}
        gram = np.array([[means[i + k, j + m] for k, m in _POWERS] for i, j in _POWERS])
        moments = np.array([mean(self._weighted[i], powers[j]) for i, j in _POWERS])
        return gram.transpose(2, 3, 0, 1), moments.transpose(1, 2, 0)


def _powers(values: Floats) -> list[Floats]:
    squares = values * values
    return [np.ones((1, values.shape[1])), values, squares, squares * values, squares * squares]


def _add_layer(
    found: Search,
    layers: list[_Layer],
    pairs: list[tuple[int, int]],
    training: Data,
    validation: Data,
) -> _Layer:
    """Fit the chosen pairs again, without the normal equations' loss of digits."""
    costs = [int(cost) for layer in layers for cost in layer.costs]
    trained = [row for layer in layers for row in layer.training]
    judged = [row for layer in layers for row in layer.validation]
    ancestries = [frozenset[int]()] * found.input_count + [c.ancestry for c in found.candidates]
    first = len(costs)
    for number, (u, v) in enumerate(pairs, start=first):
        terms = monomials(trained[u], trained[v])
        a = np.asarray(np.linalg.lstsq(terms.T, training.target)[0], np.float64)
        trained.append(a @ terms)
        judged.append(a @ monomials(judged[u], judged[v]))
        costs.append(1 + costs[u] + costs[v])
        ancestry = ancestries[u] | ancestries[v] | {number}
        rrse = validation.rrse(judged[-1])
        found.candidates.append(Candidate(len(layers), (u, v), a, rrse, costs[-1], ancestry))
    return _Layer(first, *(np.array(rows[first:], np.float64) for rows in (costs, trained, judged)))
