"""Gas-liquid meters that fuse capacitance, cross-correlation and a Venturi's pressure drop."""

from flowd import units
from flowd.meters.kind import HOUR, Detail, MeterKind, Output, Role, line_roles, source_names
from flowd.meters.two_phase.calibration import design
from flowd.meters.two_phase.fusion import Source
from flowd.meters.two_phase.kernel import measure
from flowd.meters.two_phase.methods import Method
from flowd.meters.two_phase.monte_carlo import draw
from flowd.meters.two_phase.settings import TwoPhaseSettings

KIND = MeterKind(
    name="two_phase",
    settings=TwoPhaseSettings,
    # The scatter of the calibration already holds the transmitters' uncertainties.
    roles=(
        *line_roles(needs_uncertainty=False),
        Role("capacitance", None, needs_uncertainty=False),
        Role("transit_time", units.TIME, needs_uncertainty=False),
        Role("differential_pressure", units.PRESSURE, needs_uncertainty=False),
    ),
    outputs=(
        Output("liquid_flow", "liquid_volume", "m3"),
        Output("gas_flow", "gas_volume", "m3"),
        Output("gas_standard_flow", "gas_standard_volume", "m3"),
    ),
    sources=source_names(Source),
    details=(
        Detail("density", "kg/m3"),
        Detail("z"),
        Detail("correlation_flow", "m3/h", HOUR, published=False),
        Detail("venturi_flow", "m3/h", HOUR, published=False),
        Detail("liquid_method", choices=Method),
        Detail("gas_method", choices=Method),
        Detail("chi_squared"),
        *(
            Detail(f"{method.name.lower()}_{figure}", "m3/h", HOUR)
            for method in (Method.CAP_CC, Method.DP_CAP, Method.CC_DP)
            for figure in ("liquid_flow", "liquid_u", "gas_flow", "gas_u")
        ),
    ),
    design=design,
    measure=measure,
    draw=draw,
)
