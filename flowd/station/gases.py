"""[gases.NAME]: what flows, known by its composition or by SGERG-88's four figures."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)

from flowd.gas import describe, iso6976, sgerg
from flowd.gas.components import GROUPS, as_vector, component_named, split_in_name
from flowd.gas.describe import BaseConditions, Description
from flowd.gas.equations import Equation
from flowd.inputs import units
from flowd.inputs.sections import (
    RelativeUncertainty,
    Section,
    Temperature,
    quantity,
    uncertainty_of,
)
from flowd.inputs.uncertainty import Uncertainty
from flowd.jit import Floats

_EXAMPLE_SPLITS = {
    "c6_plus": "C6 = 47.466, C7 = 35.34, C8 = 17.194",
    "c7_plus": "C7 = 60, C8 = 30, C9 = 10",
    "c8_plus": "C8 = 60, C9 = 30, C10 = 10",
    "c9_plus": "C9 = 70, C10 = 30",
}


def label(group: str) -> str:
    return group.upper().replace("_PLUS", "+")


def whole(total: float) -> float:
    """What amounts should add up to: 1 for fractions, 100 for per cent."""
    return 1.0 if total < 10 else 100.0


def is_whole(total: float) -> bool:
    return abs(total / whole(total) - 1) <= 0.01 + 1e-12


def _adds_up(amounts: dict[str, float]) -> dict[str, float]:
    if not is_whole(total := math.fsum(amounts.values())):
        raise ValueError(
            f"adds up to {total:g}, which is not within 1 % of 1 or of 100; "
            "look for a missing or mistyped component"
        )
    return amounts


def _each_once(table: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    validated = validate(table)
    first: dict[str, str] = {}
    for name in table:
        if (other := first.setdefault(component_named(name), name)) != name:
            raise ValueError(f"{other} and {name} are the same component; keep one")
    return validated


def _without_unknown_zeros(table: Any) -> Any:
    """A laboratory's report lists all that was looked for, also what was not found."""

    def is_needed(name: str) -> bool:
        with suppress(ValueError):
            return bool(component_named(name))
        return table[name] not in (0, "0", "0.0")

    return {n: table[n] for n in filter(is_needed, table)} if isinstance(table, dict) else table


def _mole_fraction(stated: object) -> float:
    fraction = units.parse_quantity(stated, units.NUMBER)
    if not 0 <= fraction <= 0.3:
        raise ValueError(f'{stated} is no fraction from 0 to 0.3; write per cent like "1.5 %"')
    return fraction


Component = Annotated[str, AfterValidator(component_named)]
EACH_ONCE = WrapValidator(_each_once)
_Amounts = Annotated[
    dict[Component, Annotated[float, Field(ge=0)]], EACH_ONCE, AfterValidator(_adds_up)
]
_OfNumber = Annotated[Uncertainty, uncertainty_of(units.NUMBER)]
_Fraction = Annotated[float, BeforeValidator(_mole_fraction), Field(examples=["1.5 %"])]


class _Settings(Section):
    equation_uncertainty: RelativeUncertainty = 0.001 / 2
    analyser: dict[str, Any] | None = None
    """Read as a section of its own."""


class ByComposition(_Settings):
    composition: Annotated[_Amounts, BeforeValidator(_without_unknown_zeros)]
    composition_uncertainty: Annotated[dict[Component, _OfNumber], EACH_ONCE] = Field(
        default_factory=dict
    )
    c6_plus_split: _Amounts | None = None
    c7_plus_split: _Amounts | None = None
    c8_plus_split: _Amounts | None = None
    c9_plus_split: _Amounts | None = None
    equation: Literal["detail", "gerg2008", "sgerg88"] = "detail"

    @model_validator(mode="before")
    @classmethod
    def _takes_splits_from_names(cls, table: Any) -> Any:
        analyser = table.get("analyser")
        lists = table.get("composition"), isinstance(analyser, dict) and analyser.get("signals")
        for name in (name for each in lists if isinstance(each, dict) for name in each):
            if named := split_in_name(name):
                key = f"{component_named(name)}_split"
                table = {key: named} | table
                if not _agree(table[key], named):
                    raise ValueError(f'"{name}" names another split than {key} has; keep one')
        return table

    @field_validator(*(f"{group}_split" for group in GROUPS))
    @classmethod
    def _is_heavy(cls, split: dict[str, float], info: ValidationInfo) -> dict[str, float]:
        group = str(info.field_name).removesuffix("_split")
        for name in split.keys() - GROUPS[group]:
            raise ValueError(f"{name} is no part of {label(group)}; use {', '.join(GROUPS[group])}")
        return split

    @model_validator(mode="after")
    def _can_be_expanded(self) -> Self:
        if len(groups := [label(group) for group in GROUPS if self.composition.get(group)]) > 1:
            raise ValueError(f"{groups[0]} already holds {groups[1]}; remove one of the two")
        self.expanded(self.composition | dict.fromkeys(self.composition_uncertainty, 1.0))
        return self

    @property
    def stated(self) -> dict[str, float]:
        """Mole fractions, which may include a group such as C6+."""
        total = math.fsum(self.composition.values())
        return {name: amount / total for name, amount in self.composition.items()}

    def expanded(self, amounts: Mapping[str, float]) -> Floats:
        """Amounts in the order of COMPONENTS, with any group such as C6+ shared out."""
        vector = as_vector({name: amounts[name] for name in amounts if name not in GROUPS})
        for group in filter(amounts.get, GROUPS):
            if (stated := getattr(self, f"{group}_split")) is None:
                raise ValueError(
                    f"{label(group)} needs its split; add the contract's, such as "
                    f"{group}_split = {{ {_EXAMPLE_SPLITS[group]} }}"
                )
            split = as_vector(stated)
            vector += amounts[group] * split / split.sum()
        return vector

    def describe(self, fractions: Mapping[str, float], base: BaseConditions) -> Description:
        scale = math.fsum(self.composition.values())
        errors = (
            self.expanded(
                {name: math.hypot(u.relative * fractions.get(name, 0), u.absolute / scale)}
            )
            for name, u in self.composition_uncertainty.items()
        )
        equation = Equation[self.equation.upper()]
        return describe.by_composition(self.expanded(fractions), base, equation, errors)

    def warnings(self, base: BaseConditions) -> list[str]:
        total = math.fsum(self.composition.values())
        if abs(total / whole(total) - 1) > 1e-9:
            return [f"the composition adds up to {total:.9g}, and was normalised"]
        return []


def _agree(stated: Any, named: Mapping[str, float]) -> bool:
    """To the 1 % that a name shows. A faulty split gets a message of its own."""
    with suppress(ValueError, TypeError, AttributeError, ZeroDivisionError):
        total = math.fsum(stated.values())
        shares = as_vector({component_named(n): 100 * x / total for n, x in stated.items()})
        return bool(np.abs(shares - as_vector(named)).max() <= 1)
    return True


class ByFigures(_Settings):
    equation: Literal["sgerg88"] = Field(examples=["sgerg88"])
    calorific_value: Annotated[float, quantity(units.CALORIFIC_VALUE)] = Field(
        examples=["40.66 MJ/m3"]
    )
    relative_density: float = Field(gt=0, examples=[0.581])
    carbon_dioxide: _Fraction
    hydrogen: _Fraction = 0.0
    metering_temperature: Temperature = 273.15
    combustion_temperature: Temperature = 298.15
    calorific_value_uncertainty: Annotated[Uncertainty, uncertainty_of(units.CALORIFIC_VALUE)] = (
        Uncertainty()
    )
    relative_density_uncertainty: _OfNumber = Uncertainty()
    carbon_dioxide_uncertainty: _OfNumber = Uncertainty()
    hydrogen_uncertainty: _OfNumber = Uncertainty()

    @model_validator(mode="before")
    @classmethod
    def _takes_its_base_from_the_unit(cls, table: Any) -> Any:
        """Such as that of kWh/Nm3 or Btu/scf."""
        try:
            unit = units.split_quantity(table["calorific_value"])[1]
            stated = table.get("metering_temperature")
            temperature = stated and units.parse_quantity(stated, units.TEMPERATURE)
        except (KeyError, ValueError):  # Each key reports its own mistake.
            return table
        bases = unit.base_temperatures
        if not stated and len(bases) == 1:
            return table | {"metering_temperature": f"{bases[0]} degC"}
        if bases and not (temperature and unit.suits_base(temperature)):
            raise ValueError(
                f'"{unit.symbol}" means a volume at {" or ".join(f"{t:g}" for t in bases)} degC; '
                "state that as metering_temperature"
            )
        return table

    @property
    def stated(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in sgerg.Figures._fields}

    def describe(self, figures: Mapping[str, float], base: BaseConditions) -> Description:
        point = sgerg.Figures(**figures)
        u = (getattr(self, f"{name}_uncertainty") for name in point._fields)
        errors = [math.hypot(e.relative * x, e.absolute) for e, x in zip(u, point, strict=True)]
        stated_at = iso6976.ReferenceConditions(
            iso6976.combustion_column(self.combustion_temperature),
            iso6976.metering_column(self.metering_temperature),
        )
        return describe.by_figures(point, base, stated_at, np.diag(errors))

    def warnings(self, base: BaseConditions) -> list[str]:
        """A value at 15 °C that is taken for one at 0 °C bills 5 % too little."""
        is_us = abs(self.metering_temperature - 288.706) < 0.02 and abs(base.pressure - 101325) > 50
        of_pressure = (
            "calorific_value is taken as at 14.696 psia, though the station uses another base "
            f"pressure; if it is at that one, multiply it by {101325 / base.pressure:.5f}"
        )
        return [of_pressure] * is_us + [
            f"{key} is taken as {assumed - 273.15:g} degC, as SGERG-88 has it, though the station "
            f"uses {own - 273.15:.4g} degC; state the one that calorific_value refers to"
            for key, own in (
                ("metering_temperature", base.temperature),
                ("combustion_temperature", base.combustion_temperature),
            )
            if key not in self.model_fields_set and abs((assumed := getattr(self, key)) - own) > 0.1
        ]


GasSettings = ByComposition | ByFigures


def settings_for(table: object) -> type[GasSettings]:
    """Which kind of gas a table means to be."""
    if not isinstance(table, dict) or "composition" in table:
        return ByComposition
    has_figures = table.get("equation") == "sgerg88" or table.keys() & sgerg.Figures._fields
    return ByFigures if has_figures else ByComposition
