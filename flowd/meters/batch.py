"""The one loop that runs every kind's kernel, over many meters and many rows."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowd.jit import Floats, Struct, StructArray, as_bytes, kernel, new_struct
from flowd.meters.kind import MeterKind
from flowd.meters.result import INPUT, RESULT, close_budget

UNWIRED = -1
"""In place of a signal's column, for an input that a meter does without."""
_NO_INPUT = np.array([new_struct(INPUT, value=np.nan)], INPUT)


class MeterBatch:
    """The meters of one kind, laid out for one call of its kernel."""

    def __init__(
        self,
        kind: MeterKind,
        parameters: Sequence[Struct],
        gas_of: Sequence[int],
        wiring: Sequence[Sequence[int]],
    ) -> None:
        """For each meter: its parameters, the place of its gas, and the column of each input."""
        self.kind = kind
        self._parameters = np.zeros(len(parameters), parameters[0].dtype)
        for index, own in enumerate(parameters):
            self._parameters[index] = own
        self._gas_of, self._wiring = np.array(gas_of), np.array(wiring)

    def named_inputs(self, signals: StructArray) -> StructArray:
        """By row and meter, from the INPUT of each row and signal."""
        inputs = as_bytes(signals).take(self._wiring, axis=1)
        inputs[:, self._wiring == UNWIRED] = as_bytes(_NO_INPUT)
        return _viewed(inputs, self.kind.inputs_layout).view(np.recarray)

    def measure(
        self,
        gases: StructArray,
        memory: Floats,
        signals: StructArray,
        members: StructArray,
        into: StructArray | None = None,
    ) -> tuple[StructArray, Floats]:
        """Returns results[row, meter] and details[row, meter, detail]. It advances memory[meter].

        members[row, meter] are the results of the meters that each is made of. The results go
        `into` an array of zeros, if one is given.
        """
        kind, shape = self.kind, (len(signals), len(self._parameters))
        assert kind.kernel
        results = np.zeros(shape, RESULT) if into is None else np.asarray(into)
        details = np.full((*shape, len(kind.details)), np.nan)
        inputs = np.empty((1, len(kind.input_names)), INPUT)
        _measure_all(
            kind.kernel,
            kind.element or kind.kernel,
            self._parameters,
            np.asarray(gases),
            self._gas_of,
            _viewed(memory, kind.memory_layout),
            np.asarray(signals),
            self._wiring,
            inputs[0],
            _viewed(as_bytes(inputs), kind.inputs_layout),
            np.asarray(members),
            results,
            _viewed(details, kind.details_layout),
        )
        return results.view(np.recarray), details


def _viewed(array: NDArray[Any], layout: np.dtype[np.void]) -> NDArray[Any]:
    """The same memory, with the last axis as the fields of a struct."""
    return array.view(layout)[..., 0]


@kernel
def _measure_all(
    kind: ModuleType,
    element: ModuleType,
    meters: NDArray[Any],
    gases: NDArray[Any],
    gas_of: NDArray[np.int64],
    memory: NDArray[Any],
    signals: NDArray[Any],
    wiring: NDArray[np.int64],
    inputs: NDArray[Any],
    named: NDArray[Any],
    members: NDArray[Any],
    results: NDArray[Any],
    details: NDArray[Any],
) -> None:
    """`inputs` and `named` are two views of the room for one meter's inputs."""
    for row in range(len(results)):
        for m in range(len(meters)):
            gas, result, detail = gases[gas_of[m]], results[row, m], details[row, m]
            for place, column in enumerate(wiring[m]):
                inputs[place] = _NO_INPUT[0] if column == UNWIRED else signals[row, column]
            given, parts = named[0], members[row, m]
            kind.measure(element, meters[m], gas, memory[m], given, parts, result, detail)
            close_budget(result)
