"""The kinds of meter. Each is a folder with its settings and its kernel, and one entry here."""

from flowd.meters import master_bank, orifice, turbine, two_phase
from flowd.meters.kind import MeterKind

KINDS: dict[str, MeterKind] = {
    kind.name: kind for kind in (orifice.KIND, turbine.KIND, two_phase.KIND, master_bank.KIND)
}
