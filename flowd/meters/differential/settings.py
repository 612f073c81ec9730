"""The keys that all differential-pressure meters have in the station file."""

import math
from typing import Annotated, ClassVar, Literal

from pydantic import field_validator

from flowd.gmdh import network
from flowd.inputs import units
from flowd.inputs.files import Files
from flowd.inputs.sections import Length, LengthUncertainty, RelativeUncertainty, quantity
from flowd.inputs.uncertainty import Uncertainty
from flowd.jit import Struct, new_struct
from flowd.meters.differential.element import Element, Geometry
from flowd.meters.differential.joule_thomson import Correction
from flowd.meters.differential.kernel import DIFFERENTIAL
from flowd.meters.kind import LineSettings, MeterContext, PreparedMeter, Tag

_Expansion = Annotated[float, quantity(units.EXPANSION, zero_allowed=True)]
_LEAST_MODEL_TOLERANCE = 5e-5  # The equations of state differ by less in K.


class DifferentialSettings(LineSettings):
    THROAT_KEY: ClassVar[str]
    """The key of the length that sets the opening. An element adds it, and its `_uncertainty`."""

    differential_pressure: Tag
    pipe_diameter: Length
    pipe_expansion: _Expansion = 11.2e-6  # Carbon steel.
    plate_expansion: _Expansion = 16e-6  # Stainless steel.
    temperature_location: Literal["downstream", "upstream"] = "downstream"
    jt_correction: Literal["exact", "none"] = "exact"
    low_flow_cutoff: Annotated[float, quantity(units.PRESSURE, zero_allowed=True)] = 0.0
    pipe_diameter_uncertainty: LengthUncertainty = Uncertainty(relative=0.004 / 2)
    discharge_coefficient_uncertainty: RelativeUncertainty = math.nan
    expansibility_uncertainty: RelativeUncertainty = math.nan

    @field_validator("pipe_expansion", "plate_expansion")
    @classmethod
    def _is_that_of_a_metal(cls, expansion: float) -> float:
        if expansion > 1e-4:
            raise ValueError('no metal expands this much; steel has about "1.2e-5 1/K"')
        return expansion

    @property
    def variant(self) -> tuple[int, str]:
        """Which of its element's forms it has: as a number for the kernels, and in words."""
        return 0, self.kind

    def model(self, files: Files) -> tuple[Struct, str | None]:
        """The network for `jt_correction = "gmdh"`, and its file if the station names one."""
        return new_struct(network.NETWORK), None


def prepare(
    element: Element, settings: DifferentialSettings, context: MeterContext
) -> PreparedMeter:
    variant, variant_in_words = settings.variant
    geometry = Geometry(settings.pipe_diameter, getattr(settings, settings.THROAT_KEY), variant)
    u_throat: Uncertainty = getattr(settings, f"{settings.THROAT_KEY}_uncertainty")
    downstream = settings.temperature_location == "downstream"
    correction = Correction[settings.jt_correction.upper()] if downstream else Correction.NONE
    model, model_file = settings.model(context.files)
    parameters = new_struct(
        DIFFERENTIAL,
        pipe_diameter=geometry.pipe,
        throat=geometry.throat,
        variant=geometry.variant,
        pipe_expansion=settings.pipe_expansion,
        element_expansion=settings.plate_expansion,
        low_flow_cutoff=settings.low_flow_cutoff,
        correction=correction,
        model=model,
        model_tolerance=max(2 * model.largest_error, _LEAST_MODEL_TOLERANCE),
        u_pipe_diameter=settings.pipe_diameter_uncertainty.relative_to(geometry.pipe),
        u_throat=u_throat.relative_to(geometry.throat),
        u_discharge_coefficient=settings.discharge_coefficient_uncertainty,
        u_expansibility=settings.expansibility_uncertainty,
    )
    outside_limits = f"{element.OUTSIDE_LIMITS}, so every reading will be uncertain"
    return PreparedMeter(
        parameters,
        summary=f"beta {element.beta(geometry):.4f}, {variant_in_words}, "
        f"Joule-Thomson correction {correction.name.lower()}"
        + (f" by {model_file}" if model_file and correction == Correction.GMDH else ""),
        warnings=() if element.geometry_in_range(geometry) else (outside_limits,),
    )
