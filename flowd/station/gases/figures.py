"""[gases.NAME] of a gas that is known by a few figures, for SGERG-88 or for GROSS."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from flowd.gas import SIXTY_F, BaseConditions, Description, describe, gross, iso6976, sgerg
from flowd.inputs import PSI, Temperature, Uncertainty, between, quantity, uncertainty_of, units
from flowd.jit import Floats
from flowd.meters import BasePressure, BaseTemperature
from flowd.station import typical
from flowd.station.gases.composition import ByComposition, GasKeys, Measured, OfNumber

_REFERENCE_KEYS = "reference_pressure", "metering_temperature", "combustion_temperature"


def _up_to(most: float) -> BeforeValidator:
    def read(stated: object) -> float:
        fraction = units.parse_quantity(stated, units.NUMBER)
        if not 0 <= fraction <= most:
            raise ValueError(
                f'{stated} is no fraction from 0 to {most:g}; write per cent like "1.5 %"'
            )
        return fraction

    return BeforeValidator(read)


_Fraction = Annotated[float, _up_to(0.3), Field(examples=["1.5 %"])]
_CalorificValue = Annotated[float, quantity(units.CALORIFIC_VALUE), Field(examples=["40.66 MJ/m3"])]


class ByFigures(GasKeys):
    """The defaults of the reference conditions are those of its equation."""

    STANDARD: ClassVar[str]
    FIGURES: ClassVar[tuple[str, ...]]

    relative_density: float = Field(gt=0, examples=[0.581])
    carbon_dioxide: _Fraction
    reference_pressure: BasePressure = 101325.0
    metering_temperature: Temperature = 273.15
    combustion_temperature: Temperature = 298.15
    calorific_value_uncertainty: Annotated[Uncertainty, uncertainty_of(units.CALORIFIC_VALUE)] = (
        typical.FIGURES["calorific_value"]
    )
    relative_density_uncertainty: OfNumber = typical.FIGURES["relative_density"]
    carbon_dioxide_uncertainty: OfNumber = typical.FIGURES["carbon_dioxide"]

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
            named = "60 degF" if unit.suits_base(SIXTY_F) else f"{bases[0]} degC"
            return table | {"metering_temperature": named}
        if bases and not (temperature and unit.suits_base(temperature)):
            raise ValueError(
                f'"{unit.symbol}" means a volume at {" or ".join(f"{t:g}" for t in bases)} degC; '
                "state that as metering_temperature"
            )
        return table

    @property
    def stated(self) -> dict[str, float]:
        return {name: x for name in self.FIGURES if (x := getattr(self, name)) is not None}

    @property
    def most_errors(self) -> int:
        return len(self.stated)

    @property
    def reference(self) -> BaseConditions:
        return BaseConditions(*(getattr(self, key) for key in _REFERENCE_KEYS))

    def errors(self, figures: Mapping[str, float], measured: Measured) -> Floats:
        """For each figure, what its standard uncertainty adds to them all."""
        return np.diag([self._uncertainty(name, x, measured) for name, x in figures.items()])

    def _uncertainty(self, name: str, figure: float, measured: Measured) -> float:
        u: float = getattr(self, f"{name}_uncertainty").at(figure)
        is_stated = f"{name}_uncertainty" in self.model_fields_set
        if of_signal := measured.signals.get(name):
            return math.hypot(u if is_stated else 0.0, of_signal.at(figure))
        return u * typical.OF_AN_ANALYSIS if name in measured.signals and not is_stated else u

    def assumed(self, measured: Measured) -> str:
        """In words, the typical uncertainties that it has, if any."""
        names = [
            name
            for name, figure in self.stated.items()
            if f"{name}_uncertainty" not in self.model_fields_set
            if not measured.signals.get(name) and self._uncertainty(name, figure, measured)
        ]
        return f"that which is typical of {', '.join(names)}" if names else ""

    def warnings(self, base: BaseConditions) -> list[str]:
        """A value at 15 °C that is taken for one at 0 °C bills 5 % too little."""

        def shown(key: str, si: float) -> str:
            if key == "reference_pressure":
                return f"{si / 1e3:.6g} kPa ({si / PSI:.5g} psia)"
            return f"{si - 273.15:.4g} degC"

        compared = zip(_REFERENCE_KEYS, self.reference, base, (50, 0.1, 0.1), strict=True)
        return [
            f"{key} is taken as {shown(key, assumed)}, as {self.STANDARD} has it, though the "
            f"station uses {shown(key, own)}; state the one that the gas's figures refer to"
            for key, assumed, own, tolerance in compared
            if key not in self.model_fields_set and abs(assumed - own) > tolerance
        ]


class BySgergFigures(ByFigures):
    STANDARD = "SGERG-88"
    FIGURES = sgerg.Figures._fields

    equation: Literal["sgerg88"] = Field(examples=["sgerg88"])
    calorific_value: _CalorificValue
    hydrogen: _Fraction = 0.0
    hydrogen_uncertainty: OfNumber = typical.FIGURES["hydrogen"]

    def describe(
        self, figures: Mapping[str, float], base: BaseConditions, measured: Measured
    ) -> Description:
        point = sgerg.Figures(**figures)
        stated_at = iso6976.ReferenceConditions(
            iso6976.combustion_column(self.combustion_temperature),
            iso6976.metering_column(self.metering_temperature),
            self.reference_pressure,
        )
        return describe.by_figures(point, base, stated_at, self.errors(point._asdict(), measured))


class ByGrossFigures(ByFigures):
    STANDARD = "GROSS"
    FIGURES = gross.GrossFigures._fields

    equation: Literal["gross"] = Field(examples=["gross"])
    nitrogen: Annotated[float, _up_to(0.5)] | None = None
    calorific_value: _CalorificValue | None = None
    reference_pressure: BasePressure = 14.73 * PSI
    metering_temperature: BaseTemperature = SIXTY_F
    combustion_temperature: Annotated[float, between("-1 degC", "40 degC", units.TEMPERATURE)] = (
        SIXTY_F
    )
    nitrogen_uncertainty: OfNumber = typical.FIGURES["nitrogen"]

    @model_validator(mode="after")
    def _has_a_method(self) -> Self:
        if self.nitrogen is None and self.calorific_value is None:
            raise ValueError(
                'GROSS needs a third figure; add calorific_value = "1035 Btu/scf" for method 1, '
                'or nitrogen = "1.5 %" for method 2'
            )
        for name in set(self.FIGURES) - self.stated.keys():
            if f"{name}_uncertainty" in self.model_fields_set:
                raise ValueError(
                    f"{name}_uncertainty needs {name}; add the one or remove the other"
                )
        return self

    @property
    def method(self) -> int:
        return 1 if self.nitrogen is None else 2

    def describe(
        self, figures: Mapping[str, float], base: BaseConditions, measured: Measured
    ) -> Description:
        for name, figure in figures.items():  # An analyser can show anything.
            if not (figure > 0 or (figure == 0 and name in ("nitrogen", "carbon_dioxide"))):
                raise ValueError(f"its {name} is {figure:.4g}")
        return describe.by_gross_figures(
            figures, base, self.reference, self.errors(figures, measured)
        )


GasSettings = ByComposition | BySgergFigures | ByGrossFigures


def settings_for(table: object) -> type[GasSettings]:
    """Which kind of gas a table means to be."""
    if not isinstance(table, dict) or "composition" in table:
        return ByComposition
    equation = str(table.get("equation")).strip().lower()
    if equation == "gross" or (
        equation != "sgerg88" and {"nitrogen", "relative_density"} <= {*table}
    ):
        return ByGrossFigures
    has_figures = equation == "sgerg88" or table.keys() & sgerg.Figures._fields
    return BySgergFigures if has_figures else ByComposition
