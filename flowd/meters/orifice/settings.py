"""An orifice meter in the station file."""

import math
from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from flowd import units
from flowd.errors import InputError
from flowd.files import Files
from flowd.jit import Record, record
from flowd.meters.kind import Design, MeterSettings, Surroundings, Tag, narrower_than_pipe
from flowd.meters.orifice import iso5167, joule_thomson
from flowd.meters.orifice.iso5167 import Plate, Taps
from flowd.meters.orifice.joule_thomson import Correction
from flowd.meters.orifice.kernel import ORIFICE
from flowd.schema import Length, LengthUncertainty, RelativeUncertainty, quantity
from flowd.units import Uncertainty

_Expansion = Annotated[float, quantity(units.EXPANSION, zero_allowed=True)]
_LEAST_MODEL_TOLERANCE = 5e-5  # The equations of state differ by less in K.


class OrificeSettings(MeterSettings):
    differential_pressure: Tag
    pipe_diameter: Length
    bore_diameter: Length
    taps: Literal["corner", "flange", "d_d2"] = Field(examples=["flange"])
    pipe_expansion: _Expansion = 11.2e-6  # Carbon steel.
    plate_expansion: _Expansion = 16e-6  # Stainless steel.
    temperature_location: Literal["downstream", "upstream"] = "downstream"
    jt_correction: Literal["gmdh", "exact", "none"] = "gmdh"
    jt_model: str | None = None
    low_flow_cutoff: Annotated[float, quantity(units.PRESSURE, zero_allowed=True)] = 0.0
    pipe_diameter_uncertainty: LengthUncertainty = Uncertainty(relative=0.004 / 2)
    bore_diameter_uncertainty: LengthUncertainty = Uncertainty(relative=0.001 / 2)
    discharge_coefficient_uncertainty: RelativeUncertainty = math.nan
    expansibility_uncertainty: RelativeUncertainty = math.nan

    @field_validator("bore_diameter")
    @classmethod
    def _fits_the_pipe(cls, bore: float, info: ValidationInfo) -> float:
        return narrower_than_pipe(bore, info)

    @field_validator("pipe_expansion", "plate_expansion")
    @classmethod
    def _is_that_of_a_metal(cls, expansion: float) -> float:
        if expansion > 1e-4:
            raise ValueError('no metal expands this much; steel has about "1.2e-5 1/K"')
        return expansion


def design(settings: OrificeSettings, around: Surroundings) -> Design:
    plate = Plate(settings.pipe_diameter, settings.bore_diameter, Taps[settings.taps.upper()].value)
    downstream = settings.temperature_location == "downstream"
    correction = settings.jt_correction if downstream else "none"
    model = _load_model(settings.jt_model, around.files)
    parameters = record(
        ORIFICE,
        pipe_diameter=plate.pipe,
        bore_diameter=plate.bore,
        pipe_expansion=settings.pipe_expansion,
        plate_expansion=settings.plate_expansion,
        taps=plate.taps,
        low_flow_cutoff=settings.low_flow_cutoff,
        correction=Correction[correction.upper()],
        model=model,
        model_tolerance=max(2 * model.largest_error, _LEAST_MODEL_TOLERANCE),
        u_pipe_diameter=settings.pipe_diameter_uncertainty.relative_to(plate.pipe),
        u_bore_diameter=settings.bore_diameter_uncertainty.relative_to(plate.bore),
        u_discharge_coefficient=settings.discharge_coefficient_uncertainty,
        u_expansibility=settings.expansibility_uncertainty,
    )
    outside_limits = (
        "the plate is outside ISO 5167-2 (pipe 50 to 1000 mm, bore from 12.5 mm, "
        "beta 0.1 to 0.75), so every reading will be uncertain",
    )
    return Design(
        parameters,
        summary=f"beta {plate.bore / plate.pipe:.4f}, {settings.taps} taps, "
        f"Joule-Thomson correction {correction}"
        + (f" by {settings.jt_model}" if settings.jt_model and correction == "gmdh" else ""),
        warnings=() if iso5167.geometry_in_range(plate) else outside_limits,
    )


def _load_model(name: str | None, files: Files) -> Record:
    """The shipped model is kept with the configuration too, so that old readings verify."""
    path = files.path(name) if name else joule_thomson.SHIPPED_MODEL
    try:
        return joule_thomson.parse_network(files.text(name or "(shipped) jt_model.json", path))
    except ValueError as error:
        mend = "restore it, or make another with `flowd train`" if name else "install flowd again"
        raise InputError(f"{path}: {error}; {mend}") from None
