"""The verdict on each result, and the running totals."""

import math
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from flowd.engine.signals import Condition
from flowd.jit import Floats, Record, Records, kernel, layout
from flowd.meters.result import MAKES_BAD, MAKES_UNCERTAIN, MAX_OUTPUTS, Flag


class Quality(IntEnum):
    GOOD = 0
    UNCERTAIN = 1
    BAD = 2


# Each is a sum and the remainder that rounding has kept out of it so far, for each output.
TOTALS = layout(
    measured=(np.float64, (MAX_OUTPUTS, 2)),
    substituted=(np.float64, (MAX_OUTPUTS, 2)),
)

ACCOUNT = layout(
    quality=np.int8,
    substituted=np.bool_,
    span=np.float64,  # The seconds for which the flowrates were added to a total.
    total=(np.float64, MAX_OUTPUTS),
    fault_total=(np.float64, MAX_OUTPUTS),
)


@kernel
def accumulate(
    wiring: NDArray[np.int64],
    pacing: NDArray[np.int64],
    status: Records,
    results: Records,
    totals: Records,
    accounts: Records,
) -> None:
    """Fill accounts[row, meter], and advance totals[meter].

    `wiring` lists each meter's signals, and `pacing` names the one whose span it counts by.
    """
    for row in range(len(results)):
        for m in range(len(totals)):
            result, account = results[row, m], accounts[row, m]
            _judge(wiring[m], status[row], result, account)
            if account.quality != Quality.BAD:
                account.span = status[row, pacing[m]].span
                sums = totals[m].substituted if account.substituted else totals[m].measured
                for output in range(MAX_OUTPUTS):
                    _add(sums[output], result.value[output] * account.span)
            for output in range(MAX_OUTPUTS):
                account.total[output] = totals[m].measured[output, 0]
                account.fault_total[output] = totals[m].substituted[output, 0]


@kernel
def _judge(signals: NDArray[np.int64], status: Records, result: Record, account: Record) -> None:
    for output in range(MAX_OUTPUTS):
        if not (0 <= result.value[output] < math.inf and result.u[output] < math.inf):
            result.flags |= Flag.NO_SOLUTION
    doubtful = (result.flags & MAKES_UNCERTAIN) != 0
    for signal in signals:
        doubtful |= status[signal].condition != Condition.GOOD
        account.substituted |= status[signal].substituted
    if result.flags & MAKES_BAD:
        account.quality = Quality.BAD.value
    elif doubtful:
        account.quality = Quality.UNCERTAIN.value


@kernel
def _add(total: Floats, increment: float) -> None:
    """Compensated summation, so that a large total does not swallow small increments."""
    pending = increment + total[1]
    if pending > 0:  # A negative remainder waits, or it could make the total fall.
        grown = total[0] + pending
        taken = grown - total[0]
        total[1] = (total[0] - (grown - taken)) + (pending - taken)
        total[0] = grown
    else:
        total[1] = pending
