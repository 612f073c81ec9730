"""What the engine returns, and its published form."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json

from flowd import __version__
from flowd.engine.batches import batch_of
from flowd.engine.reading_forms import ReadingForms
from flowd.engine.signals.status import STATUS_NAMES, SignalStatus
from flowd.engine.snapshot import format_time
from flowd.engine.strict_json import to_json
from flowd.engine.sums.amounts import SumIncrements
from flowd.engine.totals.amounts import Quality
from flowd.jit import Floats, Struct, StructArray, digest_of_kernels
from flowd.meters import Detail, Flag
from flowd.station import Meter, Station
from flowd.uncertainty import Distribution, summarise

SCHEMA = 1
VERSION = f"{__version__}+{digest_of_kernels().hex()[:8]}"
"""Changes with any of the code that computes, whether or not the release number does."""
Payload: TypeAlias = dict[str, Any]
_FLAG_NAMES = [(flag.value, flag.name.lower()) for flag in Flag if flag != Flag.NO_INPUT]
_READINGS_PER_STEP = 500
_QUALITY_NAMES = [each.name.lower() for each in Quality]


@dataclass(frozen=True)
class Readings:
    """One reading per row and meter, as arrays in SI."""

    station: Station
    epoch: str
    time: NDArray[np.int64]
    interval: Floats
    """The seconds since the row before. NaN for the first row, and after a gap."""
    inputs: StructArray
    status: StructArray
    """These two are by row and signal."""
    results: StructArray
    reading_status: StructArray
    details: Mapping[str, Floats]
    """For each kind of meter: by row, meter of that kind, and detail."""
    events: Mapping[int, list[Payload]]
    """By row: what became of the analysers' results."""
    forms: ReadingForms
    sum_increments: SumIncrements | None = None

    def payloads(self) -> Iterator[Payload]:
        """Each reading as it is published, row by row."""
        return (from_json(text) for row in self.texts() for text in row)

    def row(self, row: int) -> list[Payload]:
        """One row's readings, in the order of the station's meters."""
        return [from_json(text) for text in self.texts_of(row)]

    def texts_of(self, row: int) -> list[str]:
        """The JSON of one row's readings."""
        row %= len(self.time)
        return next(self._texts(slice(row, row + 1), VERSION))

    def texts(self, first: int = 0, version: str = VERSION) -> Iterator[list[str]]:
        """Likewise of each row from `first` on. For few meters, this is much the quicker."""
        step = 1 + _READINGS_PER_STEP // len(self.station.meters)
        for start in range(first, len(self.time), step):
            yield from self._texts(slice(start, start + step), version)

    def _texts(self, rows: slice, version: str) -> Iterator[list[str]]:
        results, status = np.asarray(self.results)[rows], np.asarray(self.reading_status)[rows]
        details = {kind: own[rows] for kind, own in self.details.items()}
        opening = f'{{"schema":{SCHEMA},"station":{to_json(self.station.name)},"meter":'
        epoch, ending = to_json(self.epoch), f'"version":{to_json(version)}}}'
        for n, middles in enumerate(self.forms.fill(results, status, details)):
            row, time = rows.start + n, format_time(int(self.time[rows.start + n]))
            own = status["seq"][n].tolist(), status["quality"][n].tolist(), self.flags(row), middles
            texts = [
                f'{opening}{name},"epoch":{epoch},"seq":{seq},"time":"{time}",'
                f'"quality":"{_QUALITY_NAMES[quality]}",'
                f'"flags":{to_json(flags) if flags else "[]"},{middle},{ending}'
                for name, seq, quality, flags, middle in zip(self.forms.names, *own, strict=True)
            ]
            if (below := results["below"][n]).any():
                for column in np.flatnonzero(below.any(axis=1)):
                    texts[column] = self._with_intervals(texts[column], results[n, column])
            yield texts

    def _with_intervals(self, text: str, result: Struct) -> str:
        """Monte Carlo has found a better interval than value ± U."""
        payload = from_json(text)
        for place, output in self.station.outputs_of(self.station.meters[payload["meter"]]).items():
            value, below, above = (float(result[f][place]) for f in ("value", "below", "above"))
            if below and (flowrate := payload["values"][output.name])["value"] is not None:
                flowrate["low"] = (value - below) * output.per_si
                flowrate["high"] = (value + above) * output.per_si
        return to_json(payload)

    def flags(self, row: int) -> list[list[str]]:
        """Each meter's, by name."""
        bits, of_signals = np.asarray(self.results)[row]["flags"].tolist(), self._signal_flags(row)
        if not of_signals:
            return [flag_names(own) if own else [] for own in bits]
        meters = self.station.meters.values()
        return [_flags(meter, own, of_signals) for meter, own in zip(meters, bits, strict=True)]

    def monte_carlo(
        self, meter: Meter, draws: int, seed: int, gas: Struct | None = None
    ) -> list[Distribution]:
        """Of each flowrate in the last row, which must have one. By default for the stated gas."""
        [[inputs]] = batch_of(self.station, [meter]).named_inputs(
            self.inputs[-1:].view(np.recarray)
        )
        result = self.results[-1, list(self.station.meters).index(meter.name)]
        drawn, rng = np.empty((len(meter.kind.outputs), draws)), np.random.default_rng(seed)
        assert meter.kind.draw
        gas = meter.gas.struct if gas is None else gas
        meter.kind.draw(
            meter.kind.element, meter.prepared.parameters, gas, inputs, result, rng, drawn
        )
        return list(map(summarise, drawn))

    @cached_property
    def _tags(self) -> list[str]:
        return list(self.station.all_signals)

    def _signal_flags(self, row: int) -> dict[str, list[str]]:
        status = np.asarray(self.status)[row]
        if not np.count_nonzero(status["condition"]):
            return {}
        flags, conditions = {}, status["condition"].tolist()
        for index in np.flatnonzero(status["condition"]).tolist():
            tag, is_usual = self._tags[index], conditions[index] == SignalStatus.SATURATED
            flags[tag] = [] if is_usual else [f"{STATUS_NAMES[conditions[index]]}:{tag}"]
        for index in np.flatnonzero(status["substituted"] & (status["condition"] > 0)).tolist():
            flags[self._tags[index]].append(f"substitute:{self._tags[index]}")
        return flags


def directions(payload: Payload) -> tuple[str, ...]:
    """What the names of a reading's totals, or of a record's quantities, begin with."""
    has_reverse = "reverse_totals" in payload or "reverse_quantities" in payload
    return ("", "reverse_") if has_reverse else ("",)


def describe(detail: Detail, number: float) -> float | str | None:
    """A detail as people read it."""
    if not math.isfinite(number):
        return None
    return detail.choices(int(number)).name.lower() if detail.choices else number * detail.per_si


def budgets(station: Station, meter: Meter, result: Struct) -> Payload:
    """For each flowrate, the sources that matter to it, largest first."""
    found = {}
    for index, output in station.outputs_of(meter).items():
        entries = [(name, float(result.budget[index, i])) for i, name in meter.kind.sources.items()]
        found[output.name] = [
            {
                "source": source,
                "contribution": contribution * output.per_si,
                "share": float(contribution / result.u[index]) ** 2,
            }
            for source, contribution in sorted(entries, key=lambda entry: -abs(entry[1]))
            if contribution and result.u[index] > 0
        ]
    return found


def flag_names(bits: int) -> list[str]:
    """Without no_input: the signals' flags already say which input is lacking."""
    return list(_flag_names(bits))


@lru_cache(maxsize=256)
def _flag_names(bits: int) -> tuple[str, ...]:
    return tuple(name for bit, name in _FLAG_NAMES if bits & bit)


def _flags(meter: Meter, bits: int, signal_flags: Mapping[str, list[str]]) -> list[str]:
    tags = dict.fromkeys([*meter.input_tags, *meter.all_tags])
    return [flag for tag in tags for flag in signal_flags.get(tag, ())] + flag_names(bits)
