"""A turbine meter in the station file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from flowd import units
from flowd.meters.kind import MeterSettings, Tag
from flowd.schema import Length, RelativeUncertainty, quantity


class TurbineSettings(MeterSettings):
    frequency: Tag | None = None
    pulses: Tag | None = None
    flow: Tag | None = None
    pipe_diameter: Length
    k_factor: Annotated[float, quantity(units.PULSES_PER_VOLUME)] = Field(examples=["2000 1/m3"])
    calibration: str = Field(examples=["turbine.csv"])
    calibration_uncertainty: RelativeUncertainty
    curve: Literal["nim2015", "nim2014", "auto"] = "nim2015"

    @model_validator(mode="after")
    def _has_one_rotor_signal(self) -> Self:
        if [self.frequency, self.pulses, self.flow].count(None) != 2:
            raise ValueError("give exactly one of frequency, pulses and flow")
        return self
