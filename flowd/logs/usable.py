"""Refuses a log in which a signal never has a value to compute with."""

from collections.abc import Mapping

import numpy as np

from flowd.engine import ReadStatus, Snapshot
from flowd.errors import InputError
from flowd.logs.cells import NOT_GOOD, TagColumns
from flowd.logs.columns import LogColumns


class UnusableSignals:
    def __init__(self, columns: LogColumns, tags: Mapping[int, TagColumns]) -> None:
        self._columns, self._pending = columns, dict(tags)
        self._out_of_range: dict[int, float] = {}

    def strike_off(self, snapshot: Snapshot) -> None:
        """Those that have a usable value here."""
        for index, own in list(self._pending.items()):
            signal = self._columns.station.signals[own.tag]
            values = snapshot.value[snapshot.quality[:, index] != ReadStatus.BAD, index]
            values = values[np.isfinite(values)]
            is_valid = (signal.range[0] <= values) & (values <= signal.range[1])
            if (is_valid & ~np.isin(values, signal.sentinels())).any():
                del self._pending[index]
            elif len(values):
                self._out_of_range.setdefault(index, float(values[0]))

    def problems(self) -> list[str]:
        pending, station = {own.tag for own in self._pending.values()}, self._columns.station
        direct = {tag for meter in station.meters.values() for tag in meter.input_tags}
        # A transmitter may be dead throughout if another stands in for it.
        groups = (
            {*each.transmitters} & self._columns.names.keys() for each in station.derived.values()
        )
        spare = {tag for group in groups if not group <= pending for tag in group} - direct
        needed = [(index, own) for index, own in self._pending.items() if own.tag not in spare]
        return [self._problem(index, own) for index, own in needed[:100]]

    def refuse_any(self) -> None:
        if problems := self.problems():
            raise InputError(*problems)

    def _problem(self, index: int, own: TagColumns) -> str:
        stream, label = self._columns.stream, own.column.header
        if problem := stream.first_problem(label):
            return str(problem)
        if index in self._out_of_range:
            unit = self._columns.station.signals[own.tag].unit.symbol
            example = f"{self._out_of_range[index]:g} {unit}".strip()
            cause = (
                f"all its values, such as {example}, are outside the signal's range or invalid; "
                f'give their unit with --unit "{own.tag}=UNIT"'
            )
        elif stream.notes.count(NOT_GOOD, label):
            names = " or ".join(f'"{each.column.header}"' for each in own.qualities)
            cause = f"{names} marks every sample as bad; list the good qualities with --good"
        else:
            cause = (
                f'none of its cells has a number; name another column with --map "{own.tag}=COLUMN"'
            )
        return (
            f'{stream.header.path}: "{label}" has no usable value: {cause}. '
            f'To go on without it, give --ignore "{own.tag}"'
        )
