"""The kinds of meter. Each is declared in a module of its family, which lists it."""

from flowd.meters import differential, two_phase
from flowd.meters.kind import MeterKind
from flowd.meters.linear import kinds as linear
from flowd.meters.sum import master_bank, signed_sum

KINDS: dict[str, MeterKind] = {
    kind.name: kind
    for kind in (
        *differential.KINDS,
        *linear.KINDS,
        two_phase.KIND,
        master_bank.KIND,
        signed_sum.KIND,
    )
}
