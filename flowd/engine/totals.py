"""The verdict on each result, and amounts of gas with their uncertainties."""

import math
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from flowd.engine.status import Condition
from flowd.jit import Floats, Record, Records, kernel, layout
from flowd.meters.result import (
    MAKES_BAD,
    MAKES_UNCERTAIN,
    MAX_OUTPUTS,
    MAX_SOURCES,
    ON_SUBSTITUTE_GAS,
    RANDOM_SOURCE,
    Flag,
)
from flowd.meters.single_phase import ENERGY, MASS, STANDARD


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

STATEMENT = layout(
    measured=(np.float64, MAX_OUTPUTS),
    u=(np.float64, MAX_OUTPUTS),
    k=(np.float64, MAX_OUTPUTS),
    substituted=(np.float64, MAX_OUTPUTS),
)

ACCOUNT = layout(
    seq=np.int64,
    quality=np.int8,
    conditions=np.int64,  # A bit for each Condition among its signals.
    substituted=(np.int8, MAX_OUTPUTS),  # numba cannot nest an array of booleans.
    span=np.float64,  # The seconds for which the flowrates were added to a total.
    totals=STATEMENT,
)


@kernel
def accumulate(
    wiring: NDArray[np.int64],
    pacing: NDArray[np.int64],
    status: Records,
    results: Records,
    meters: Records,
    accounts: Records,
) -> None:
    """Fill accounts[row, meter], and advance each meter's `seq` and `totals`.

    `wiring` lists each meter's signals, and `pacing` names the one whose span it counts by.
    """
    for row in range(len(results)):
        for m in range(len(wiring)):
            meter, result, account = meters[m], results[row, m], accounts[row, m]
            _judge(wiring[m], status[row], result, account)
            pace = status[row, pacing[m]]
            if pace.unattended:
                # The counter vouches for the volume. For the rest, today's p and T stand in.
                for output in (MASS, STANDARD, ENERGY):
                    account.substituted[output] = True
            if account.quality != Quality.BAD:
                account.span = pace.span
                add(meter.totals, result, pace.span, account.substituted)
            if pace.untimed:
                account.quality = Quality.BAD.value
            meter.seq = account.seq = meter.seq + 1
            fill_statement(meter.totals, account.totals)


@kernel
def _judge(signals: NDArray[np.int64], status: Records, result: Record, account: Record) -> None:
    for output in range(MAX_OUTPUTS):
        if not (0 <= result.value[output] < math.inf and result.u[output] < math.inf):
            result.flags |= Flag.NO_SOLUTION
    for signal in signals:
        if status[signal].condition != Condition.GOOD:
            account.conditions |= 1 << np.int64(status[signal].condition)
        for output in range(MAX_OUTPUTS):
            account.substituted[output] |= status[signal].substituted
    if result.flags & ON_SUBSTITUTE_GAS:
        for output in range(MAX_OUTPUTS):
            account.substituted[output] = True
    if result.flags & MAKES_BAD:
        account.quality = Quality.BAD.value
    elif result.flags & MAKES_UNCERTAIN or account.conditions:
        account.quality = Quality.UNCERTAIN.value


@kernel
def add(amounts: Record, result: Record, seconds: float, substituted: NDArray[np.int8]) -> None:
    """Add what a result's flowrates come to in this time."""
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
def fill_statement(amounts: Record, statement: Record) -> None:
    for output in range(MAX_OUTPUTS):
        variance = 0.0
        for source in range(MAX_SOURCES):
            entry = amounts.budget[output, source]
            variance += entry if source == RANDOM_SOURCE else entry**2
        statement.measured[output] = amounts.measured[output, 0]
        statement.u[output] = math.sqrt(variance)
        statement.k[output] = amounts.k[output] if amounts.k[output] else 2.0
        statement.substituted[output] = amounts.substituted[output, 0]
