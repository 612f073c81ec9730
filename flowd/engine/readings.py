"""What the engine returns, and its published form."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pydantic_core
from numpy.typing import NDArray

from flowd import __version__
from flowd.engine.batches import batch_of
from flowd.engine.snapshot import format_time
from flowd.engine.status import STATUS_NAMES, SignalStatus
from flowd.engine.sum_amounts import SumIncrements
from flowd.engine.totals import REPORTED_TOTALS, Quality
from flowd.jit import Floats, Struct, StructArray
from flowd.jit.cache import digest_of_all_kernels
from flowd.meters.flags import Flag
from flowd.meters.kind import Detail
from flowd.station.model import Meter, Station
from flowd.station.outputs import PublishedOutput
from flowd.uncertainty.monte_carlo import Distribution, summarise

SCHEMA = 1
VERSION = f"{__version__}+{digest_of_all_kernels().hex()[:8]}"
"""Changes with any of the code that computes, whether or not the release number does."""
Payload: TypeAlias = dict[str, Any]
_FLAG_NAMES = [(flag.value, flag.name.lower()) for flag in Flag if flag != Flag.NO_INPUT]
_REPORTED = REPORTED_TOTALS.names or ()
_QUALITY_NAMES = [each.name.lower() for each in Quality]


def to_json(payload: object) -> str:
    """Strict JSON, at full precision."""
    with suppress(ValueError):
        text = pydantic_core.to_json(payload, ensure_ascii=True).decode()
        if "NaN" not in text and "Infinity" not in text:
            return text
    # This is four times slower, but tells such a number from a name, and takes any text.
    return json.dumps(payload, allow_nan=False, separators=(",", ":"))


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
    sum_increments: SumIncrements | None = None

    def payloads(self) -> Iterator[Payload]:
        """Each reading as it is published, row by row."""
        for row in range(len(self.time)):
            yield from self.row(row)

    def row(self, row: int) -> list[Payload]:
        """One row's readings, in the order of the station's meters."""
        time = format_time(int(self.time[row]))
        results, reading_status = (
            np.asarray(self.results[row]),
            np.asarray(self.reading_status[row]),
        )
        flags = self.flags(row)
        figures = [results[field].tolist() for field in ("value", "u", "k", "below", "above")]
        seq, quality = reading_status["seq"].tolist(), reading_status["quality"].tolist()
        reported = [reading_status["totals"][field].tolist() for field in _REPORTED]
        details = {kind: iter(values[row].tolist()) for kind, values in self.details.items()}
        payloads = []
        for m, meter in enumerate(self.station.meters.values()):
            outputs, verdict = self.station.outputs_of(meter), _QUALITY_NAMES[quality[m]]
            bad, by_output = verdict == "bad", [*zip(*[each[m] for each in figures], strict=True)]
            numbers = next(details[meter.kind.name]) if meter.kind.details else ()
            own_details = zip(meter.kind.details, numbers, strict=True)
            totals, fault_totals = amounts_payloads(outputs, *(each[m] for each in reported))
            reverse = {}
            if meter.measures_reverse:
                own = reported_payloads(outputs, reading_status["reverse_totals"][m])
                reverse = {"reverse_totals": own[0], "reverse_fault_totals": own[1]}
            payloads.append(
                {
                    "schema": SCHEMA,
                    "station": self.station.name,
                    "meter": meter.name,
                    "epoch": self.epoch,
                    "seq": seq[m],
                    "time": time,
                    "quality": verdict,
                    "flags": flags[m],
                    "values": {
                        output.name: _flowrate(output, by_output[place], bad)
                        for place, output in outputs.items()
                    },
                    "totals": totals,
                    "fault_totals": fault_totals,
                    **reverse,
                    "details": {
                        detail.name: None if bad else describe(detail, number)
                        for detail, number in own_details
                        if detail.published
                    },
                    **self.station.base_fields.get(meter.name, {}),
                    "config": self.station.config,
                    "version": VERSION,
                }
            )
        return payloads

    def flags(self, row: int) -> list[list[str]]:
        """Each meter's, by name."""
        bits, of_signals = np.asarray(self.results)[row]["flags"].tolist(), self._signal_flags(row)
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
        status = np.asarray(self.status[row])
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
    return [name for bit, name in _FLAG_NAMES if bits & bit] if bits else []


def reported_payloads(
    outputs: Mapping[int, PublishedOutput], reported: Struct
) -> tuple[Payload, Payload]:
    """The `amounts_payloads` of one REPORTED_TOTALS."""
    return amounts_payloads(outputs, *(reported[field].tolist() for field in _REPORTED))


def amounts_payloads(
    outputs: Mapping[int, PublishedOutput],
    measured: list[float],
    u: list[float],
    k: list[float],
    substituted: list[float],
) -> tuple[Payload, Payload]:
    """The measured and the substituted amounts. No uncertainty is known for the latter."""
    return (
        {
            output.total_name: _quantity(
                measured[i], u[i], k[i], output.total_per_si, output.total_unit
            )
            for i, output in outputs.items()
        },
        {
            output.total_name: {
                "value": substituted[i] * output.total_per_si,
                "unit": output.total_unit,
            }
            for i, output in outputs.items()
        },
    )


def _flags(meter: Meter, bits: int, signal_flags: Mapping[str, list[str]]) -> list[str]:
    if not signal_flags:
        return flag_names(bits)
    tags = dict.fromkeys([*meter.input_tags, *meter.all_tags])
    return [flag for tag in tags for flag in signal_flags.get(tag, ())] + flag_names(bits)


def _flowrate(output: PublishedOutput, figures: tuple[float, ...], bad: bool) -> Payload:
    value, u, k, below, above = figures
    if bad or math.isnan(value):
        return {"value": None, "u": None, "U": None, "k": k, "unit": output.unit}
    per_si = output.per_si
    flowrate = _quantity(value, u, k, per_si, output.unit)
    if below:
        flowrate |= {"low": (value - below) * per_si, "high": (value + above) * per_si}
    return flowrate


def _quantity(value: float, u: float, k: float, per_si: float, unit: str) -> Payload:
    u *= per_si
    return {"value": value * per_si, "u": u, "U": k * u, "k": k, "unit": unit}
