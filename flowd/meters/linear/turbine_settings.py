"""A turbine in the station file. It alone may have a fitted curve."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from flowd.inputs import RelativeUncertainty, quantity, units
from flowd.meters.linear.settings import MassFlow, VolumeSettings, rising

_Density = Annotated[float, quantity(units.DENSITY)]


def _not_falling(limits: list[float]) -> list[float]:
    """A calibration at one pressure has one density."""
    return limits if len(limits) == 2 and limits[0] == limits[1] else rising(limits)


class TurbineSettings(VolumeSettings):
    curve: Literal["nim2015", "nim2014", "auto", "nominal", "linear", "constant"] = "nim2015"
    # A certificate, in place of a table. Its K is in 1/m³, and its ρQ in kg/h.
    coefficients: list[float] | None = Field(default=None, min_length=5, max_length=6)
    reynolds_range: Annotated[list[float], AfterValidator(rising)] | None = None
    mass_flow_range: Annotated[list[MassFlow], AfterValidator(rising)] | None = None
    density_range: Annotated[list[_Density], AfterValidator(_not_falling)] | None = None
    curve_uncertainty: RelativeUncertainty | None = None

    @model_validator(mode="after")
    def _has_one_curve(self) -> Self:
        sources = sum(map(bool, (self.calibration, self.coefficients, self.curve == "nominal")))
        if sources > 1 or not (sources or self.is_interpolated):
            raise ValueError(
                "give exactly one of calibration (a table), coefficients (of a certificate), "
                'curve = "constant" (for one factor at all flows), and curve = "nominal" (for a '
                "meter that is yet to be proved)"
            )
        count = len(self.coefficients or ())
        for key, needed in (
            ("reynolds_range", count > 0),
            ("curve_uncertainty", count > 0),
            ("mass_flow_range", count == 6),
            ("density_range", False),
        ):
            if needed and getattr(self, key) is None:
                raise ValueError(f"{key} is missing, and {count} coefficients need it; add it")
            if not count and getattr(self, key) is not None:
                raise ValueError(f"{key} belongs to a certificate's coefficients; remove it")
        if (
            count
            and "curve" in self.model_fields_set
            and self.curve != {5: "nim2014", 6: "nim2015"}[count]
        ):
            raise ValueError(f"{count} coefficients are not those of {self.curve}; check both")
        return self
