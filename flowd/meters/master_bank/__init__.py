"""Master turbines in parallel as one reference flow, at the conditions of a meter under test."""

from flowd.meters import single_phase
from flowd.meters.kind import Detail, MeterKind, line_roles, source_names
from flowd.meters.master_bank.kernel import Source, measure
from flowd.meters.master_bank.settings import MasterBankSettings, design

KIND = MeterKind(
    name="master_bank",
    settings=MasterBankSettings,
    roles=line_roles(needs_uncertainty=True),
    outputs=single_phase.OUTPUTS,
    sources=source_names(single_phase.GasSource, Source),
    details=(
        Detail("density", "kg/m3"),
        Detail("z"),
        Detail("viscosity", "µPa s", per_si=1e6, published=False),
        Detail("masters_in_use"),
    ),
    design=design,
    measure=measure,
    draw=None,
)
