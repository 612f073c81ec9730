"""Orifice plates after ISO 5167-2, with a Joule-Thomson correction."""

from flowd import units
from flowd.meters import single_phase
from flowd.meters.kind import Detail, MeterKind, Role, line_roles, source_names
from flowd.meters.orifice.joule_thomson import Correction
from flowd.meters.orifice.kernel import Source, measure
from flowd.meters.orifice.monte_carlo import draw
from flowd.meters.orifice.settings import OrificeSettings, design

KIND = MeterKind(
    name="orifice",
    settings=OrificeSettings,
    roles=(*line_roles(needs_uncertainty=True), Role("differential_pressure", units.PRESSURE)),
    outputs=single_phase.OUTPUTS,
    sources=source_names(single_phase.GasSource, Source),
    details=(
        *single_phase.DETAILS,
        Detail("isentropic_exponent", published=False),
        Detail("joule_thomson_coefficient", "K/MPa", per_si=1e6, published=False),
        Detail("beta", published=False),
        Detail("discharge_coefficient", published=False),
        Detail("expansibility", published=False),
        Detail("jt_method", choices=Correction),
        Detail("jt_factor"),
        Detail("temperature_drop", "K", published=False),
    ),
    design=design,
    measure=measure,
    draw=draw,
)
