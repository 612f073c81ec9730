"""A linear meter in the station file."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from flowd.inputs import units
from flowd.inputs.sections import Length, RelativeUncertainty, quantity
from flowd.meters.kind import LineSettings, Tag


def _rising(limits: list[float]) -> list[float]:
    if len(limits) != 2 or not 0 < limits[0] < limits[1]:
        raise ValueError("give the lowest and then the highest, both above zero")
    return limits


def _not_falling(limits: list[float]) -> list[float]:
    """A calibration at one pressure has one density."""
    return limits if len(limits) == 2 and limits[0] == limits[1] else _rising(limits)


_MassFlow = Annotated[float, quantity(units.MASS_FLOW)]
_Flow = Annotated[float, quantity(units.VOLUME_FLOW)]
_Density = Annotated[float, quantity(units.DENSITY)]


class LinearSettings(LineSettings):
    frequency: Tag | None = None
    pulses: Tag | None = None
    flow: Tag | None = None
    pipe_diameter: Length
    k_factor: Annotated[float, quantity(units.PULSES_PER_VOLUME)] = Field(examples=["2000 1/m3"])
    calibration: str | None = None
    calibration_uncertainty: RelativeUncertainty
    curve: Literal["nim2015", "nim2014", "auto", "nominal"] = "nim2015"
    # A certificate, in place of a table. Its K is in 1/m³, and its ρQ in kg/h.
    coefficients: list[float] | None = Field(default=None, min_length=5, max_length=6)
    reynolds_range: Annotated[list[float], AfterValidator(_rising)] | None = None
    mass_flow_range: Annotated[list[_MassFlow], AfterValidator(_rising)] | None = None
    flow_range: Annotated[list[_Flow], AfterValidator(_rising)] | None = None
    density_range: Annotated[list[_Density], AfterValidator(_not_falling)] | None = None
    curve_uncertainty: RelativeUncertainty | None = None

    @property
    def rotor(self) -> str:
        return self.frequency or self.pulses or self.flow or ""

    @model_validator(mode="after")
    def _has_one_rotor_signal(self) -> Self:
        if [self.frequency, self.pulses, self.flow].count(None) != 2:
            raise ValueError("give exactly one of frequency, pulses and flow")
        return self

    @model_validator(mode="after")
    def _has_one_curve(self) -> Self:
        if sum(map(bool, (self.calibration, self.coefficients, self.curve == "nominal"))) != 1:
            raise ValueError(
                "give exactly one of calibration (a table), coefficients (of a certificate), and "
                'curve = "nominal" (for a meter that is yet to be proved)'
            )
        count = len(self.coefficients or ())
        for key, needed in (
            ("reynolds_range", count > 0),
            ("curve_uncertainty", count > 0),
            ("mass_flow_range", count == 6),
            ("flow_range", False),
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
