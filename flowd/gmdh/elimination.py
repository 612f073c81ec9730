"""Which inputs matter: each is left out in turn, and the search is run again without it."""

from collections.abc import Callable, Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

from flowd.gmdh.polynomial import Data
from flowd.gmdh.searching import Criterion, search


class Round(NamedTuple):
    rrse: float
    """With all the inputs of this round."""
    without: dict[int, float]
    """By input: the RRSE when it is left out."""


class Eliminator(NamedTuple):
    training: Data
    validation: Data
    keep: int
    depth: int
    on_search: Callable[[], None] = lambda: None

    def rank(self, inputs: Sequence[int], rrse: float | None = None) -> Round:
        without = {gone: self._error([each for each in inputs if each != gone]) for gone in inputs}
        return Round(self._error(inputs) if rrse is None else rrse, without)

    def eliminate(self, inputs: Sequence[int], threshold: float) -> Iterator[Round]:
        """Drop the least needed input while the error stays under the threshold, or does not grow.

        The last round holds the inputs that remain.
        """
        rrse = None
        while True:
            yield (latest := self.rank(inputs, rrse))
            least_needed, rrse = min(latest.without.items(), key=lambda item: item[1])
            if rrse > max(threshold, latest.rrse) or len(inputs) == 3:
                return
            inputs = [each for each in inputs if each != least_needed]

    def _error(self, inputs: Sequence[int]) -> float:
        """As in the paper: the mean of the ten best models of a search by error alone."""
        sets = (
            Data(each.inputs[list(inputs)], each.target)
            for each in (self.training, self.validation)
        )
        found = search(next(sets), next(sets), Criterion(weight=1), self.keep, self.depth)
        self.on_search()
        return fmean(each.rrse for each in found.ranked()[:10])
