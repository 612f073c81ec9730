"""How a pipe at room temperature is cooled by the cold gas that starts to flow through it.

Heat passes from the air to the wall by convection and radiation, through the wall, and to the gas
by Dittus and Boelter. The wall stores it, and the gas is too light to. All is in SI.
The model is that of Zhang and others, "The City Gas Flow Standard Facility within (2~4) MPa".
"""

import math
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from flowd.gas import equations, fluid
from flowd.inputs import Length, Section, Temperature, quantity, units
from flowd.jit import Floats, Struct

_SEGMENTS = 40
_STEPS_PER_TIME_CONSTANT = 40
_LAMINAR_NUSSELT = 3.66


class GasStream(NamedTuple):
    mass_flow: float
    temperature: float
    """At the inlet."""
    viscosity: float
    heat_capacity: float
    conductivity: float

    @property
    def prandtl(self) -> float:
        return self.viscosity * self.heat_capacity / self.conductivity

    def reynolds(self, pipe: "Piping") -> float:
        return 4 * self.mass_flow / (math.pi * self.viscosity * pipe.inner_diameter)


class Piping(Section):
    """A pipe, the gas that enters it and the air around it. The wall's defaults are of steel."""

    gas_temperature: Temperature
    air_temperature: Temperature
    inner_diameter: Length
    wall_thickness: Length
    length: Length
    wall_density: Annotated[float, quantity(units.DENSITY)] = 7850.0
    wall_heat_capacity: Annotated[float, quantity(units.HEAT_CAPACITY)] = 480.0
    wall_conductivity: Annotated[float, quantity(units.CONDUCTIVITY)] = 50.0
    gas_conductivity: Annotated[float, quantity(units.CONDUCTIVITY)] = 0.033
    emissivity: float = Field(default=0.8, ge=0, le=1)

    @property
    def outer_diameter(self) -> float:
        return self.inner_diameter + 2 * self.wall_thickness

    def stream(self, gas: Struct, pressure: float, mass_flow: float) -> GasStream:
        inlet = self.gas_temperature
        cold, warm = (equations.enthalpy(gas.mixture, pressure, inlet + d) for d in (0, 0.01))
        viscosity = fluid.viscosity_at(gas, fluid.state_at(gas, pressure, inlet))
        heat_capacity = (warm - cold) / 0.01 / gas.mixture.molar_mass
        return GasStream(mass_flow, inlet, viscosity, heat_capacity, self.gas_conductivity)


class Temperatures(NamedTuple):
    """At the outlet."""

    gas: float
    inner_wall: float
    outer_wall: float


class Exchange:
    """A pipe that starts at the temperature of the air."""

    def __init__(self, pipe: Piping) -> None:
        self._pipe, self._air = pipe, pipe.air_temperature
        self._wall = np.full(_SEGMENTS, self._air)  # Halfway through it, by resistance.
        self._outer = self._wall.copy()
        area = math.pi / 4 * (pipe.outer_diameter**2 - pipe.inner_diameter**2)
        # These two, like every conductance and rate of heat below, are per metre.
        self._capacity = pipe.wall_density * pipe.wall_heat_capacity * area
        self._half_wall = (
            4
            * math.pi
            * pipe.wall_conductivity
            / math.log(pipe.outer_diameter / pipe.inner_diameter)
        )

    def time_constant(self, stream: GasStream) -> float:
        return float(self._capacity / (self._to_gas(stream) + self._to_air().max()))

    def advance(self, stream: GasStream, seconds: float) -> Temperatures:
        steps = math.ceil(seconds / self.time_constant(stream) * _STEPS_PER_TIME_CONSTANT)
        for _ in range(min(steps, 100 * _STEPS_PER_TIME_CONSTANT)):  # By then it has settled.
            start = self._wall
            self._wall = start + self._warming(stream) * seconds / steps / 2
            self._wall = start + self._warming(stream) * seconds / steps
        return self._outlet(stream)

    def settle(self, stream: GasStream) -> Temperatures:
        """Go to the equilibrium, in which the three rates of heat are equal."""
        for _ in range(100 * _SEGMENTS):
            change = self._warming(stream) * self.time_constant(stream)
            self._wall = self._wall + change
            if np.abs(change).max() < 1e-10:
                break
        return self._outlet(stream)

    def _to_air(self) -> Floats:
        """The conductance from the air to the middle of the wall, in W/(m K).

        At the surface, h = 9.4 + 0.052 |T_air − T| + εσ (T_air⁴ − T⁴)/(T_air − T), for still air.
        The whole wall conducts 2πλ/ln(d_outer/d_inner).
        """
        air, outer = self._air, self._outer
        convection = 9.4 + 0.052 * np.abs(air - outer)
        radiation = 5.67e-8 * self._pipe.emissivity * (air**2 + outer**2) * (air + outer)
        surface = math.pi * self._pipe.outer_diameter * (convection + radiation)
        return np.asarray(1 / (1 / surface + 1 / self._half_wall))

    def _to_gas(self, stream: GasStream) -> float:
        """The conductance from the middle of the wall to the gas, in W/(m K).

        Nu = 0.023 Re^0.8 Pr^n, with n = 0.4 if the gas is heated and else 0.3, for Re > 10⁴ and
        0.7 < Pr < 120 (Dittus and Boelter). It is never less than in laminar flow.
        """
        exponent = 0.4 if stream.temperature < self._air else 0.3
        nusselt = 0.023 * stream.reynolds(self._pipe) ** 0.8 * stream.prandtl**exponent
        surface = math.pi * stream.conductivity * max(nusselt, _LAMINAR_NUSSELT)
        return float(1 / (1 / surface + 1 / self._half_wall))

    def _gas(self, stream: GasStream) -> Floats:
        """At the ends of the segments, from the inlet on."""
        carried = stream.mass_flow * stream.heat_capacity / (self._pipe.length / _SEGMENTS)
        kept = math.exp(-self._to_gas(stream) / carried) if carried else 0.0
        gas = [stream.temperature]
        for wall in self._wall.tolist():
            gas.append(wall + (gas[-1] - wall) * kept)
        return np.array(gas)

    def _warming(self, stream: GasStream) -> Floats:
        """Of each segment's wall, in K/s."""
        carried = stream.mass_flow * stream.heat_capacity / (self._pipe.length / _SEGMENTS)
        gained = self._to_air() * (self._air - self._wall)
        self._outer = self._wall + gained / self._half_wall
        return np.asarray((gained - carried * np.diff(self._gas(stream))) / self._capacity)

    def _outlet(self, stream: GasStream) -> Temperatures:
        gas, wall = self._gas(stream), self._wall[-1]
        lost = self._to_gas(stream) * (wall - gas[-2:].mean())
        return Temperatures(*map(float, (gas[-1], wall - lost / self._half_wall, self._outer[-1])))


def cooling(pipe: Piping, stream: GasStream) -> Iterator[tuple[float, Temperatures]]:
    """Times and temperatures, from the start until the gas is within 0.1 mK of settled."""
    settled, exchange = Exchange(pipe).settle(stream), Exchange(pipe)
    step, time = exchange.time_constant(stream) / 20, 0.0
    yield time, (now := exchange.advance(stream, 0.0))
    while abs(now.gas - settled.gas) > 1e-4:
        time, now = time + step, exchange.advance(stream, step)
        yield time, now


def preflow_time(times: Floats, gas: Floats, stability: float, window: float) -> float:
    """From when the gas never again changes by more than `stability` within `window`."""
    changes = np.abs(np.interp(times + window, times, gas) - gas)
    unsettled = np.flatnonzero(changes > stability)
    if not len(unsettled):
        return 0.0
    last = [unsettled[-1] + 1, unsettled[-1]]
    return float(np.interp(stability, changes[last], times[last]))
