"""The verdict on each result, and how much gas it stands for."""

import math
from collections.abc import Iterable
from itertools import chain, zip_longest

import numpy as np
from numpy.typing import NDArray

from flowd.engine.counters.spans import add_up_pulses, find_span, judge_pulses
from flowd.engine.signals.status import SignalStatus
from flowd.engine.totals.amounts import add_share, amount, report_totals
from flowd.engine.totals.sampling import add_up_sampling, allow_for_sampling
from flowd.jit import Struct, StructArray, inlined_kernel, kernel, layout, new_struct, struct_array
from flowd.meters import MAX_OUTPUTS, ON_SUBSTITUTE_GAS, CommonSource, Flag, MeterKind, Severity
from flowd.model import Quality
from flowd.station import Meter, Station

_EVERY_OUTPUT = -1
_LINE = "pressure", "temperature"

METER_RULES = layout(
    meter=np.int64,
    members=np.int64,
    pacing=np.int64,  # The signal by whose span it counts.
    flow_signal=np.int64,  # The one whose samples are those of the flow.
    line_signals=(np.int64, 2),  # Its pressure and temperature. Each may be -1.
    counted_output=np.int64,  # Or -1.
    by_pulses=np.bool_,
    reverse_counter=np.int64,  # These two signals tell its pulses' direction. Each may be -1.
    contact=np.int64,
    main_output=np.int64,
    measures_reverse=np.bool_,
    absent_outputs=np.int64,  # These three have a bit for each output.
    optional_outputs=np.int64,
    line_outputs=np.int64,  # Those that rest on the pressure or the temperature.
    max_gap=np.float64,
    uncertain_flags=np.int64,
    bad_flags=np.int64,
)
WIRE = layout(
    signal=np.int64,
    outputs=np.int64,  # A bit for each that rests on it.
    is_own=np.bool_,  # It is not just a member's.
)


def rules_of(
    station: Station, max_gap: float
) -> tuple[StructArray, StructArray, NDArray[np.int64]]:
    """Each meter's METER_RULES, WIREs and members. Members come before what they make up."""
    column = station.columns
    place = {name: index for index, name in enumerate(station.meters)}
    measuring = (meter for meter in station.meters.values() if not meter.is_sum)
    meters = sorted(measuring, key=lambda meter: bool(meter.members))
    rules = struct_array(len(meters), METER_RULES)
    wiring = struct_array((len(meters), max(len(meter.input_tags) for meter in meters)), WIRE)
    members = np.zeros((len(meters), max(len(meter.members) for meter in meters)), np.int64)
    for index, meter in enumerate(meters):
        kind = meter.kind
        # A counter's pulses belong to the time between its samples. All other signals share a span.
        counters = [tag for meter_input, tag in meter.tags.items() if meter_input.counter]
        rules[index] = new_struct(
            METER_RULES,
            meter=place[meter.name],
            members=len(meter.members),
            pacing=column[(counters or meter.input_tags)[0]],
            flow_signal=column[_flow_tag(station, meter)],
            line_signals=[column.get(meter.tag_of.get(name, ""), -1) for name in _LINE],
            counted_output=kind.output_index(kind.counted_output) if kind.counted_output else -1,
            by_pulses=bool(counters),
            reverse_counter=column.get(meter.tag_of.get("reverse_rate", ""), -1),
            contact=column.get(meter.tag_of.get("direction", ""), -1),
            main_output=kind.output_index(kind.main_output),
            measures_reverse=meter.measures_reverse,
            absent_outputs=_bits(kind, meter.prepared.absent_outputs),
            optional_outputs=_bits(kind, chain(*meter.prepared.optional_inputs.values())),
            line_outputs=_resting_on(meter, "pressure") | _resting_on(meter, "temperature"),
            max_gap=max_gap,
            uncertain_flags=kind.flags_from(Severity.UNCERTAIN),
            bad_flags=kind.flags_from(Severity.BAD),
        )
        for wire, tag, own in zip_longest(wiring[index], meter.input_tags, meter.tags):
            if tag is not None:
                wire.signal, wire.is_own = column[tag], own is not None
                wire.outputs = _resting_on(meter, own.name) if own else _EVERY_OUTPUT
        members[index, : len(meter.members)] = [place[member.name] for member in meter.members]
    return rules, wiring, members


def _flow_tag(station: Station, meter: Meter) -> str:
    """Of several signals that show the flow, the one that is polled least often."""
    tags = [tag for meter_input, tag in meter.tags.items() if meter_input.shows_flow]
    return max(
        tags or meter.input_tags,
        key=lambda tag: max(map(station.poll_period, station.transmitters(tag))),
    )


def _resting_on(meter: Meter, name: str) -> int:
    """A bit for each output that needs this input."""
    if name in meter.prepared.optional_inputs:
        return _bits(meter.kind, meter.prepared.optional_inputs[name])
    return _EVERY_OUTPUT if name in meter.tag_of else 0


def _bits(kind: MeterKind, outputs: Iterable[str]) -> int:
    return sum({1 << kind.output_index(name) for name in outputs})


@kernel
def accumulate(
    rules: StructArray,
    wiring: StructArray,
    members: NDArray[np.int64],
    status: StructArray,
    results: StructArray,
    meters: StructArray,
    reading_status: StructArray,
) -> None:
    """Fill reading_status[row, meter], and advance each meter's `seq` and totals."""
    for row in range(len(results)):
        for index in range(len(rules)):
            rule = rules[index]
            m = rule.meter
            meter, result, reading = meters[m], results[row, m], reading_status[row, m]
            substituted, untimed = 0, False
            for place in range(wiring.shape[1]):
                wire = wiring[index, place]
                if not wire.outputs:
                    continue
                signal = status[row, wire.signal]
                has_failed = signal.condition >= SignalStatus.MISSING and not signal.substituted
                if has_failed and wire.outputs != _EVERY_OUTPUT:
                    continue  # The kernel leaves out what rests on it, and the rest is sound.
                if signal.condition != SignalStatus.GOOD:
                    reading.conditions |= 1 << np.int64(signal.condition)
                if signal.substituted and wire.is_own:
                    substituted |= wire.outputs
                untimed |= signal.untimed
            has_values = _judge(rule, substituted, result, reading)
            if not rule.members:
                find_span(rule, status[row], meter.carried, reading)
                allow_for_sampling(rule, status[row], meter.carried, result, reading)
                judge_pulses(rule, status[row], meter.carried, result, reading)
            elif has_values:
                parts = members[index, : rule.members]
                _add_up_members(rule, parts, results[row], reading_status[row], result, reading)
                add_up_pulses(rule, parts, reading_status[row], result, reading)
            if reading.span > 0 or reading.quality != Quality.BAD:
                add_share(meter.totals, meter.reverse_totals, result, reading, 1.0)
            if untimed:
                reading.quality = Quality.BAD.value
            meter.seq = reading.seq = meter.seq + 1
            report_totals(meter.totals, reading.totals)
            if rule.measures_reverse:
                report_totals(meter.reverse_totals, reading.reverse_totals)


@kernel
def judge_each(rule: Struct, results: StructArray, qualities: NDArray[np.int8]) -> None:
    """The verdicts on one meter's results at points that stand alone, and have no signals."""
    for point in range(len(results)):
        _check_values(rule, results[point])
        qualities[point] = _quality(rule, results[point], False)


@kernel
def _judge(rule: Struct, substituted: int, result: Struct, reading: Struct) -> bool:
    """Give the reading its quality, and tell whether the result holds numbers."""
    has_values = _check_values(rule, result)
    reading.reverse = _is_reverse(rule, result)
    reading.quality = _quality(rule, result, reading.conditions != 0)
    for output in range(MAX_OUTPUTS):
        if rule.absent_outputs >> output & 1:
            continue
        if rule.optional_outputs >> output & 1 and math.isnan(result.value[output]):
            reading.lacks_output = True
            continue
        on_substitute = substituted >> output & 1 or result.flags & ON_SUBSTITUTE_GAS
        reading.substituted[output] = on_substitute != 0
    return has_values


@inlined_kernel
def _is_reverse(rule: Struct, result: Struct) -> bool:
    uncounted = result.budget[rule.main_output, CommonSource.LOW_FLOW_CUTOFF.value]
    return bool(rule.measures_reverse and (result.value[rule.main_output] or uncounted) < 0)


@inlined_kernel
def _check_values(rule: Struct, result: Struct) -> bool:
    """Whether the result has every flowrate that it needs. Those that it lacks become NaN."""
    has_values, sign = True, -1.0 if _is_reverse(rule, result) else 1.0
    for output in range(MAX_OUTPUTS):
        flow = sign * result.value[output]
        if rule.absent_outputs >> output & 1:
            result.value[output] = result.u[output] = math.nan
        elif rule.optional_outputs >> output & 1 and math.isnan(flow):
            result.u[output] = math.nan
        else:
            has_values &= 0 <= flow < math.inf and result.u[output] < math.inf
    if not has_values:
        result.flags |= Flag.NO_SOLUTION
    return has_values


@inlined_kernel
def _quality(rule: Struct, result: Struct, has_doubtful_signal: bool) -> int:
    if result.flags & rule.bad_flags:
        return Quality.BAD.value
    if result.flags & rule.uncertain_flags or has_doubtful_signal:
        return Quality.UNCERTAIN.value
    return Quality.GOOD.value


@kernel
def _add_up_members(
    rule: Struct,
    members: NDArray[np.int64],
    results: StructArray,
    reading_status: StructArray,
    result: Struct,
    reading: Struct,
) -> None:
    """It counts for as long as makes its amount the sum of theirs, whatever span each one has."""
    main = rule.main_output
    whole = substituted = 0.0
    for member in members:
        own = reading_status[member]
        part = amount(results[member], own, main)
        if part > 0:
            whole += part
            substituted += part * own.substituted[main]
        add_up_sampling(own, main, result, reading)
        reading.conditions |= own.conditions
    if reading.conditions:
        reading.quality = max(reading.quality, Quality.UNCERTAIN.value)
    if not (whole > 0 and result.value[main] > 0):
        return
    reading.span = whole / result.value[main]
    for output in range(MAX_OUTPUTS):
        reading.substituted[output] = max(reading.substituted[output], substituted / whole)
