"""A two-phase meter in the station file."""

from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from flowd import units
from flowd.meters.kind import MeterSettings, Tag, narrower_than_pipe
from flowd.schema import Duration, Length, RelativeUncertainty, quantity


class TwoPhaseSettings(MeterSettings):
    capacitance: Tag
    transit_time: Tag
    differential_pressure: Tag
    pipe_diameter: Length
    throat_diameter: Length
    plane_spacing: Length
    discharge_coefficient: float = Field(default=0.995, gt=0.5, lt=1.5)
    liquid_density: Annotated[float, quantity(units.DENSITY)] = Field(examples=["830 kg/m3"])
    calibration: str = Field(examples=["two_phase.csv"])
    calibration_uncertainty: RelativeUncertainty = 0.0
    calibration_window: Duration | None = None
    window: Duration | None = None
    low_flow_cutoff: Annotated[float, quantity(units.PRESSURE, zero_allowed=True)] = 0.0
    scatter: Literal["constant", "proportional"] = "constant"
    fusion: Literal["select", "combine"] = "select"
    interval: Literal["gum", "monte_carlo"] = "gum"

    @field_validator("throat_diameter")
    @classmethod
    def _fits_the_pipe(cls, throat: float, info: ValidationInfo) -> float:
        return narrower_than_pipe(throat, info)

    @property
    def wants_monte_carlo(self) -> bool:
        return self.interval == "monte_carlo"

    @property
    def variance_ratio(self) -> float:
        """How much more an observation scatters than a calibration point did."""
        if self.calibration_window is None or self.window is None:
            return 1.0
        return self.calibration_window / self.window
