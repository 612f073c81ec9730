"""A difference with direction = "both": which of its totals takes a cycle's net amount."""

import math

from flowd.engine.sums.amounts import FORWARD, REVERSE
from flowd.jit import Floats, Struct, StructArray, kernel
from flowd.meters import MAX_OUTPUTS

# It turns round when what has gone against it is more than its U for so long, or for three rows.
_TURNING_TIME = 60.0


@kernel
def pick_direction(
    rule: Struct,
    terms: StructArray,
    carried: Struct,
    seconds: float,
    result: Struct,
    increments: StructArray,
    gained: Floats,
) -> None:
    """Put the net amount into one direction.

    What goes against the present direction is held back until it is undone, or is too much to be
    noise or a slow pulse. Otherwise both totals of a difference near zero would rise for ever.
    """
    forward, reverse, main = increments[FORWARD], increments[REVERSE], rule.compared_output
    on_substitute = forward.substituted[main] != 0 or reverse.substituted[main] != 0
    for output in range(MAX_OUTPUTS):
        net = forward.measured[output] - reverse.measured[output]
        if on_substitute:  # A difference is then no measurement at all.
            net += forward.substituted[output] - reverse.substituted[output]
        (carried.held_substituted if on_substitute else carried.held)[output] += net
    limit = (
        result.k[main]
        * result.u[main]
        * (3 * seconds if 3 * seconds > _TURNING_TIME else _TURNING_TIME)
    )
    for t in range(len(terms)):
        if terms[t].is_lump:
            limit += math.sqrt(6) * max(gained[t, FORWARD, main], gained[t, REVERSE, main])
    held = carried.held[main] + carried.held_substituted[main]
    if (held if carried.in_reverse else -held) > limit:
        carried.in_reverse = not carried.in_reverse
    sign = -1.0 if carried.in_reverse else 1.0
    way, other_way = (REVERSE, FORWARD) if carried.in_reverse else (FORWARD, REVERSE)
    own, other = increments[way], increments[other_way]
    for output in range(MAX_OUTPUTS):
        own.measured[output] = own.substituted[output] = 0.0
        if sign * held >= 0:
            own.measured[output] = sign * carried.held[output]
            own.substituted[output] = sign * carried.held_substituted[output]
            carried.held[output] = carried.held_substituted[output] = 0.0
        own.variance[output] += other.variance[output]
        own.trend_error[output] -= other.trend_error[output]
        own.u[output] += other.u[output]
        own.expanded[output] += other.expanded[output]
        other.measured[output] = other.substituted[output] = other.variance[output] = 0.0
        other.trend_error[output] = other.u[output] = other.expanded[output] = 0.0
        for t in range(len(terms)):
            mine, theirs = gained[t, way, output], gained[t, other_way, output]
            gained[t, way, output] = max(mine, theirs) if terms[t].is_lump else mine - theirs
            gained[t, other_way, output] = 0.0
