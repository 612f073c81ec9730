"""A station's gas: as it is stated, and as its analyser finds it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from flowd.gas.describe import BaseConditions, Description
from flowd.jit import Struct
from flowd.station.analysers import AnalyserSettings
from flowd.station.gases import GasSettings


@dataclass(frozen=True)
class Gas:
    settings: GasSettings
    base: BaseConditions
    analyser: AnalyserSettings | None = None

    @cached_property
    def as_stated(self) -> Description:
        return self.described(self.settings.stated)

    @property
    def struct(self) -> Struct:
        return self.as_stated.struct

    @property
    def tags(self) -> list[str]:
        """Its analyser's signals: first the analysis, and then the status."""
        return (
            [*self.analyser.signals.values(), *self.analyser.status_tags] if self.analyser else []
        )

    def described(self, figures: Mapping[str, float]) -> Description:
        """This gas with other figures, in SI. Raises ValueError if there can be no such gas."""
        description = self.settings.describe(figures, self.base)
        description.struct.u_equation = self.settings.equation_uncertainty
        return description

    def analysed(self, shown: Sequence[float]) -> dict[str, float]:
        """The figures that follow from the values of its `tags`, or of the first of them."""
        analyser: Any = self.analyser
        figures: dict[str, float] = analyser.completed(
            dict(zip(analyser.signals, shown, strict=False)), self.settings
        )
        return figures

    def warnings(self) -> list[str]:
        warnings = self.settings.warnings(self.base)
        if self.settings.equation != "gerg2008" and self.as_stated.beyond_pipeline_quality:
            warnings.append(
                f"not of pipeline quality ({'; '.join(self.as_stated.beyond_pipeline_quality)}), "
                'so every reading will be uncertain; equation = "gerg2008" takes any composition'
            )
        return warnings
