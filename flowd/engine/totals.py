"""The verdict on each result, and amounts of gas with their uncertainties."""

import math
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from flowd.engine.status import SignalStatus
from flowd.jit import Floats, Struct, StructArray, kernel, layout, new_struct, struct_array
from flowd.meters.flags import ON_SUBSTITUTE_GAS, Flag, Severity
from flowd.meters.result import MAX_OUTPUTS, MAX_SOURCES, RANDOM_SOURCE
from flowd.station.model import Station


class Quality(IntEnum):
    GOOD = 0
    UNCERTAIN = 1
    BAD = 2


AMOUNTS = layout(
    # For each output: a sum, and the remainder that rounding has kept out of it so far.
    measured=(np.float64, (MAX_OUTPUTS, 2)),
    substituted=(np.float64, (MAX_OUTPUTS, 2)),
    # The measured amount's budget. The column of the random source holds a variance.
    budget=(np.float64, (MAX_OUTPUTS, MAX_SOURCES)),
    k=(np.float64, MAX_OUTPUTS),
)

REPORTED_TOTALS = layout(
    measured=(np.float64, MAX_OUTPUTS),
    u=(np.float64, MAX_OUTPUTS),
    k=(np.float64, MAX_OUTPUTS),
    substituted=(np.float64, MAX_OUTPUTS),
)

READING_STATUS = layout(
    seq=np.int64,
    quality=np.int8,
    conditions=np.int64,  # A bit for each SignalStatus among its signals.
    substituted=(np.int8, MAX_OUTPUTS),  # numba cannot nest an array of booleans.
    span=np.float64,  # The seconds for which the flowrates were added to a total.
    totals=REPORTED_TOTALS,
)


METER_RULES = layout(
    pacing=np.int64,  # The signal by whose span it counts.
    counted_output=np.int64,  # Or -1.
    uncertain_flags=np.int64,
    bad_flags=np.int64,
)


def rules_of(station: Station) -> StructArray:
    """The METER_RULES of each meter."""
    column = {tag: index for index, tag in enumerate(station.signals)}
    rules = struct_array(len(station.meters), METER_RULES)
    for index, meter in enumerate(station.meters.values()):
        kind = meter.kind
        # A counter's pulses belong to the time between its samples. All other signals share a span.
        counters = [tag for meter_input, tag in meter.tags.items() if meter_input.counter]
        rules[index] = new_struct(
            METER_RULES,
            pacing=column[(counters or meter.all_tags)[0]],
            counted_output=kind.output_index(kind.counted_output) if kind.counted_output else -1,
            uncertain_flags=kind.flags_from(Severity.UNCERTAIN),
            bad_flags=kind.flags_from(Severity.BAD),
        )
    return rules


@kernel
def accumulate(
    wiring: NDArray[np.int64],
    rules: StructArray,
    status: StructArray,
    results: StructArray,
    meters: StructArray,
    reading_status: StructArray,
) -> None:
    """Fill reading_status[row, meter], and advance each meter's `seq` and `totals`.

    `wiring` lists each meter's signals.
    """
    for row in range(len(results)):
        for m in range(len(wiring)):
            meter, result, reading = meters[m], results[row, m], reading_status[row, m]
            _judge(wiring[m], rules[m], status[row], result, reading)
            pace = status[row, rules[m].pacing]
            if pace.unattended:
                # The counter vouches for one output. For the rest, today's p and T stand in.
                for output in range(MAX_OUTPUTS):
                    reading.substituted[output] |= output != rules[m].counted_output
            if reading.quality != Quality.BAD:
                reading.span = pace.span
                add_share(meter.totals, result, reading, 1.0)
            if pace.untimed:
                reading.quality = Quality.BAD.value
            meter.seq = reading.seq = meter.seq + 1
            report_totals(meter.totals, reading.totals)


@kernel
def _judge(
    signals: NDArray[np.int64], rules: Struct, status: StructArray, result: Struct, reading: Struct
) -> None:
    for output in range(MAX_OUTPUTS):
        if not (0 <= result.value[output] < math.inf and result.u[output] < math.inf):
            result.flags |= Flag.NO_SOLUTION
    for signal in signals:
        if status[signal].condition != SignalStatus.GOOD:
            reading.conditions |= 1 << np.int64(status[signal].condition)
        for output in range(MAX_OUTPUTS):
            reading.substituted[output] |= status[signal].substituted
    if result.flags & ON_SUBSTITUTE_GAS:
        for output in range(MAX_OUTPUTS):
            reading.substituted[output] = True
    if result.flags & rules.bad_flags:
        reading.quality = Quality.BAD.value
    elif result.flags & rules.uncertain_flags or reading.conditions:
        reading.quality = Quality.UNCERTAIN.value


@kernel
def amount(result: Struct, reading: Struct, output: int) -> float:
    """How much of an output one reading stands for."""
    return float(result.value[output] * reading.span)


@kernel
def add_share(amounts: Struct, result: Struct, reading: Struct, share: float) -> None:
    """Add a share of what one reading stands for."""
    seconds, substituted = share * reading.span, reading.substituted
    for output in range(MAX_OUTPUTS):
        if substituted[output]:
            _add_compensated(amounts.substituted[output], result.value[output] * seconds)
            continue
        _add_compensated(amounts.measured[output], result.value[output] * seconds)
        amounts.k[output] = max(amounts.k[output], result.k[output])
        # A calibration is as wrong in the next cycle as in this one, so its errors add in full.
        for source in range(MAX_SOURCES):
            error = abs(result.budget[output, source]) * seconds
            amounts.budget[output, source] += error**2 if source == RANDOM_SOURCE else error


@kernel
def _add_compensated(total: Floats, increment: float) -> None:
    """So that a large total does not swallow small increments."""
    pending = increment + total[1]
    if pending > 0:  # A negative remainder waits, or it could make the total fall.
        grown = total[0] + pending
        taken = grown - total[0]
        total[1] = (total[0] - (grown - taken)) + (pending - taken)
        total[0] = grown
    else:
        total[1] = pending


@kernel
def report_totals(amounts: Struct, reported: Struct) -> None:
    for output in range(MAX_OUTPUTS):
        variance = 0.0
        for source in range(MAX_SOURCES):
            entry = amounts.budget[output, source]
            variance += entry if source == RANDOM_SOURCE else entry**2
        reported.measured[output] = amounts.measured[output, 0]
        reported.u[output] = math.sqrt(variance)
        reported.k[output] = amounts.k[output] if amounts.k[output] else 2.0
        reported.substituted[output] = amounts.substituted[output, 0]
