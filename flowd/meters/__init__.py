"""The kinds of meter. Each is declared in a module of its family, and has one entry here."""

from flowd.meters import two_phase
from flowd.meters.differential import differential_kind, orifice
from flowd.meters.kind import MeterKind
from flowd.meters.linear import turbine
from flowd.meters.sum import master_bank

KINDS: dict[str, MeterKind] = {
    kind.name: kind
    for kind in (differential_kind(orifice), turbine.KIND, two_phase.KIND, master_bank.KIND)
}
