"""[gases.NAME]: what flows."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, field_validator

from flowd import units
from flowd.errors import suggest
from flowd.gas import fluid, ranges
from flowd.gas.components import COMPONENTS, as_vector
from flowd.jit import Floats, Record
from flowd.schema import RelativeUncertainty, Section, uncertainty_of
from flowd.units import Uncertainty


def _known_component(name: str) -> str:
    if name not in COMPONENTS:
        raise ValueError(f"unknown component; {suggest(name, COMPONENTS)}")
    return name


def _whole(total: float) -> float:
    """What the amounts should add up to: 1 for fractions, 100 for per cent."""
    return 1.0 if total < 10 else 100.0


_Component = Annotated[str, AfterValidator(_known_component)]


class GasSettings(Section):
    composition: dict[_Component, Annotated[float, Field(ge=0)]]
    composition_uncertainty: dict[
        _Component, Annotated[Uncertainty, uncertainty_of(units.NUMBER)]
    ] = Field(default_factory=dict)
    equation: Literal["detail"] = "detail"
    equation_uncertainty: RelativeUncertainty = 0.001 / 2

    @field_validator("composition")
    @classmethod
    def _adds_up(cls, composition: dict[str, float]) -> dict[str, float]:
        total = math.fsum(composition.values())
        if abs(total / _whole(total) - 1) > 0.01 + 1e-12:
            raise ValueError(
                f"adds up to {total:g}, which is not within 1 % of 1 or of 100; "
                "look for a missing or mistyped component"
            )
        return composition


@dataclass(frozen=True)
class Gas:
    fractions: Floats
    record: Record
    warnings: list[str]


def build_gas(settings: GasSettings, base: fluid.BaseConditions) -> Gas:
    total = math.fsum(settings.composition.values())
    x = as_vector(settings.composition) / total
    u_x = as_vector(
        {
            name: math.hypot(u.relative * settings.composition.get(name, 0.0), u.absolute) / total
            for name, u in settings.composition_uncertainty.items()
        }
    )
    warnings = []
    if abs(total / _whole(total) - 1) > 1e-9:
        warnings.append(f"the composition adds up to {total:.9g}, and was normalised")
    if beyond := ranges.beyond_pipeline_quality(x):
        warnings.append(
            f"not of pipeline quality ({'; '.join(beyond)}), so every reading will be uncertain"
        )
    return Gas(x, fluid.describe_gas(x, base, settings.equation_uncertainty, u_x), warnings)
