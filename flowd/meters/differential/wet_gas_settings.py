"""A Venturi tube in wet gas, in the station file."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from flowd.inputs import RelativeUncertainty, between, units
from flowd.meters.differential import prepare as dry
from flowd.meters.differential import venturi
from flowd.meters.differential.settings import ANY_REYNOLDS, Limits
from flowd.meters.differential.wet_gas import MOST_RATIO, WET_GAS
from flowd.meters.kind import MeterContext, PreparedMeter, assumed_shares


def _number_or_tag(stated: object) -> float | str:
    if isinstance(stated, str):
        return stated
    if isinstance(stated, bool) or not isinstance(stated, int | float):
        raise ValueError("give a number such as 0.2, or the tag of a signal")
    if not 0 <= stated <= MOST_RATIO:
        raise ValueError(f"give the kg of liquid for each kg of gas, from 0 to {MOST_RATIO:g}")
    return float(stated)


class WetGasSettings(venturi.ThroatSettings):
    liquid: Literal["hydrocarbon", "water"] = "hydrocarbon"
    liquid_density: Annotated[float, between("300 kg/m3", "2000 kg/m3", units.DENSITY)] = Field(
        examples=["750 kg/m3"]
    )
    liquid_ratio: Annotated[float | str, PlainValidator(_number_or_tag)] = Field(examples=[0.2])
    liquid_density_uncertainty: RelativeUncertainty = 0.02 / 2
    liquid_ratio_uncertainty: RelativeUncertainty = 0.1 / 2

    @model_validator(mode="after")
    def _has_one_uncertainty_of_the_ratio(self) -> Self:
        key = "liquid_ratio_uncertainty"
        if isinstance(self.liquid_ratio, str) and key in self.model_fields_set:
            raise ValueError(
                f"{key} is for a number; state that of {self.liquid_ratio} at its signal"
            )
        return self

    @property
    def variant(self) -> tuple[int, str]:
        ratio = self.liquid_ratio
        load = f"by {ratio}" if isinstance(ratio, str) else f"{ratio:g}"
        liquid = f"{self.liquid} of {self.liquid_density:g} kg/m3"
        return venturi.Convergent.WET.value, f"{liquid}, liquid ratio {load}"

    @property
    def limits(self) -> Limits:
        return Limits("ISO/TR 11583", (0.05, math.inf), (0.4, 0.75), ANY_REYNOLDS)


def prepare(settings: WetGasSettings, context: MeterContext) -> PreparedMeter:
    """Here the stated uncertainty of C is that of C/φ. The dry tube has only its calibration's."""
    tube = settings.model_copy(update={"discharge_coefficient_uncertainty": math.nan})
    prepared = dry.prepare(venturi, tube, context, WET_GAS, calibration_lifts_limits=False)
    meter, ratio = prepared.parameters, settings.liquid_ratio
    meter.liquid_density = settings.liquid_density
    meter.liquid_ratio = math.nan if isinstance(ratio, str) else ratio
    meter.surface_parameter = 1.35 if settings.liquid == "water" else 1.0
    meter.u_liquid_density = settings.liquid_density_uncertainty
    meter.u_liquid_ratio = settings.liquid_ratio_uncertainty
    meter.u_over_reading = settings.discharge_coefficient_uncertainty
    of_liquid = ["liquid_density"] if isinstance(ratio, str) else ["liquid_density", "liquid_ratio"]
    prepared = prepared._replace(
        assumed={**prepared.assumed, **assumed_shares(settings, *of_liquid)}
    )
    if ratio == 0:
        dry_gas = 'liquid_ratio is 0, so every reading will be uncertain; use kind = "venturi"'
        return prepared._replace(warnings=(*prepared.warnings, dry_gas))
    return prepared
