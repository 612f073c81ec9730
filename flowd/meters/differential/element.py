"""What a primary element, such as an orifice plate, tells the equations that all of them share."""

from typing import Any, NamedTuple, Protocol

from flowd.meters.differential.settings import DifferentialSettings


class Geometry(NamedTuple):
    pipe: float
    throat: float
    """The length that sets the opening, such as a plate's bore. Both are in m."""
    variant: int
    """Which of its element's forms it has, such as a plate's taps."""


class Element(Protocol):
    """A module with these members. Its functions are kernels, and all numbers are in SI."""

    @property
    def NAME(self) -> str:
        """Its `kind` in the station file."""

    @property
    def SETTINGS(self) -> type[DifferentialSettings]:
        """Its keys, and what they alone decide, such as its limits of use."""

    def beta(self, geometry: Geometry) -> float:
        """β, the root of the open share of the pipe's area."""

    def coefficient_terms(self, geometry: Geometry) -> Any:
        """All of C that the geometry decides. It is worked out once, outside the iteration."""

    def discharge_coefficient(self, terms: Any, x: float) -> float:
        """C where x = (10⁶/Re)^0.1, of which the standards' equations are cheap powers."""

    def expansibility(self, variant: int, beta: float, drop_ratio: float, kappa: float) -> float:
        """ε, where `drop_ratio` is Δp/p and κ is the isentropic exponent."""

    def pressure_loss(self, variant: int, beta: float, c: float) -> float:
        """Δω/Δp: the share of the differential pressure that the gas does not recover."""

    def uncertainties(
        self, geometry: Geometry, reynolds: float, drop_ratio: float, kappa: float
    ) -> tuple[float, float]:
        """The relative standard uncertainties of C and of ε."""
