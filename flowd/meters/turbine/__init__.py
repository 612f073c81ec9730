"""Turbine meters with a calibrated meter-factor curve."""

from flowd import units
from flowd.meters import single_phase
from flowd.meters.kind import Detail, MeterKind, Role, line_roles, source_names
from flowd.meters.turbine.calibration import design
from flowd.meters.turbine.kernel import Source, measure
from flowd.meters.turbine.monte_carlo import draw
from flowd.meters.turbine.settings import TurbineSettings

KIND = MeterKind(
    name="turbine",
    settings=TurbineSettings,
    roles=(
        *line_roles(needs_uncertainty=True),
        Role("frequency", units.FREQUENCY),
        Role("pulses", units.NUMBER, needs_uncertainty=False, counter=True),
        Role("flow", units.VOLUME_FLOW),
    ),
    outputs=single_phase.OUTPUTS,
    sources=source_names(single_phase.GasSource, Source),
    details=(*single_phase.DETAILS, Detail("k_factor", "1/m3")),
    design=design,
    measure=measure,
    draw=draw,
)
