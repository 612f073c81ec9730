"""A station's meters, in one batch for each kind."""

import numpy as np

from flowd.jit import Floats, StructArray, as_bytes
from flowd.meters import RESULT, UNWIRED, MeterBatch
from flowd.station import Meter, Station, gases_in_use


def batch_of(station: Station, meters: list[Meter]) -> MeterBatch:
    """They must be of one kind."""
    kind = meters[0].kind
    gas_place = {key: index for index, key in enumerate(gases_in_use(station))}
    column = station.columns
    return MeterBatch(
        kind,
        [meter.prepared.parameters for meter in meters],
        [gas_place[meter.gas.key] for meter in meters],
        [
            [column[m.tag_of[name]] if name in m.tag_of else UNWIRED for name in kind.input_names]
            for m in meters
        ],
    )


class StationBatches:
    def __init__(self, station: Station) -> None:
        column = {name: index for index, name in enumerate(station.meters)}
        by_kind: dict[str, list[Meter]] = {}
        # Those that are made of others come last.
        for meter in sorted(station.meters.values(), key=lambda each: bool(each.members)):
            if not meter.is_sum:
                by_kind.setdefault(meter.kind.name, []).append(meter)
        self._batches = []
        for meters in by_kind.values():
            members = np.zeros((len(meters), max(len(m.members) for m in meters)), np.int64)
            for row, meter in zip(members, meters, strict=True):
                row[: len(meter.members)] = [column[member.name] for member in meter.members]
            columns = np.array([column[meter.name] for meter in meters])
            self._batches.append((batch_of(station, meters), columns, members))

    def measure(
        self, gases: StructArray, inputs: StructArray, memory: Floats, results: StructArray
    ) -> dict[str, Floats]:
        """Fill results[row, meter], and return each kind's details[row, meter, detail]."""
        details, whole = {}, as_bytes(results)
        for batch, columns, members in self._batches:
            own_memory = memory[columns]
            parts = whole.take(members, axis=1).view(RESULT).view(np.recarray)
            into = results if len(columns) == results.shape[1] else None  # That saves a copy.
            own, details[batch.kind.name] = batch.measure(gases, own_memory, inputs, parts, into)
            memory[columns] = own_memory
            if into is None:
                whole[:, columns] = as_bytes(own)
        return details
