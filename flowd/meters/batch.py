"""The one loop that runs every kind's kernel, over many meters and many rows."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowd.jit import Floats, Struct, StructArray, kernel, new_struct, struct_array
from flowd.meters.kind import MeterKind
from flowd.meters.result import INPUT, RESULT, close_budget

UNWIRED = -1
"""In place of a signal's column, for an input that a meter does without."""
_WHOLE_INPUT = f"V{INPUT.itemsize}"  # numpy would copy a struct field by field.
_NO_INPUT = np.void(new_struct(INPUT, value=np.nan).tobytes())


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
        self._parameters = struct_array(len(parameters), parameters[0].dtype)
        for index, own in enumerate(parameters):
            self._parameters[index] = own
        self._gas_of, self._wiring = np.array(gas_of), np.array(wiring)
        self._unwired = self._wiring == UNWIRED

    def named_inputs(self, signals: StructArray) -> StructArray:
        """By row and meter, from the INPUT of each row and signal."""
        inputs = np.asarray(signals).view(_WHOLE_INPUT).take(self._wiring, axis=1)
        inputs[:, self._unwired] = _NO_INPUT
        return _viewed(inputs, self.kind.inputs_layout)

    def measure(
        self, gases: StructArray, memory: Floats, signals: StructArray, members: StructArray
    ) -> tuple[StructArray, Floats]:
        """Returns results[row, meter] and details[row, meter, detail]. It advances memory[meter].

        members[row, meter] are the results of the meters that each is made of.
        """
        kind, shape = self.kind, (len(signals), len(self._parameters))
        assert kind.kernel
        results, details = struct_array(shape, RESULT), np.full((*shape, len(kind.details)), np.nan)
        _measure_all(
            kind.kernel,
            kind.element or kind.kernel,
            self._parameters,
            gases,
            self._gas_of,
            _viewed(memory, kind.memory_layout),
            self.named_inputs(signals),
            members,
            results,
            _viewed(details, kind.details_layout),
        )
        return results, details


def _viewed(array: NDArray[Any], layout: np.dtype[np.void]) -> StructArray:
    """The same memory, with the last axis as the fields of a struct."""
    return array.view(layout)[..., 0].view(np.recarray)


@kernel
def _measure_all(
    kind: ModuleType,
    element: ModuleType,
    meters: StructArray,
    gases: StructArray,
    gas_of: NDArray[np.int64],
    memory: StructArray,
    inputs: StructArray,
    members: StructArray,
    results: StructArray,
    details: StructArray,
) -> None:
    for row in range(len(results)):
        for m in range(len(meters)):
            gas, result, detail = gases[gas_of[m]], results[row, m], details[row, m]
            given, parts = inputs[row, m], members[row, m]
            kind.measure(element, meters[m], gas, memory[m], given, parts, result, detail)
            close_budget(result)
