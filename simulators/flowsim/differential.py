"""An orifice run: a true mass flow makes a differential pressure, and cools as it expands."""

import math

from flowd.gas import equations, fluid
from flowd.gas.state import GasState
from flowd.meters.differential.orifice import OrificeSettings
from flowd.station.model import Meter
from flowsim.process import Moment, Process, RunBuilder
from flowsim.true_gas import TrueGas


class OrificeRun:
    def __init__(self, meter: Meter, process: Process) -> None:
        assert isinstance(meter.settings, OrificeSettings)
        self._settings = settings = meter.settings
        self._gas = TrueGas(meter, process)
        self._pressure, self._temperature = process.line(meter, 50e5, 285.15)
        pipe, bore = settings.pipe_diameter, settings.bore_diameter
        self._pipe = pipe * process.error(settings.pipe_diameter_uncertainty.relative_to(pipe))
        self._bore = bore * process.error(settings.bore_diameter_uncertainty.relative_to(bore))
        stated = settings.discharge_coefficient_uncertainty
        self._coefficient_error = process.error(0.0025 if math.isnan(stated) else stated)

        dp = process.feasible(settings.differential_pressure, min(40e3, self._pressure.mean / 20))
        density = self._gas.at(self._pressure.mean, self._temperature.mean).density
        usual_flow = 0.6 * math.pi / 4 * bore**2 * math.sqrt(2 * dp * density)
        self._mass_flow = process.wave(usual_flow / math.sqrt(1 - (bore / pipe) ** 4), 0.05)

    def at(self, time: float, throttle: float) -> Moment:
        settings, mass_flow = self._settings, self._mass_flow.at(time) * throttle
        pressure, at_thermometer = self._pressure.at(time), self._temperature.at(time)
        upstream = self._gas.at(pressure, at_thermometer)
        dp, loss = self._pressure_drops(mass_flow, upstream)
        if settings.temperature_location == "downstream":
            for _ in range(3):
                upstream = self._gas.at(pressure, self._before_throttling(upstream, loss, time))
                dp, loss = self._pressure_drops(mass_flow, upstream)
        signals = {
            settings.pressure: pressure,
            settings.temperature: at_thermometer,
            settings.differential_pressure: dp,
        }
        return Moment(self._gas.flowrates(mass_flow, upstream), signals)

    def _before_throttling(self, guess: GasState, loss: float, time: float) -> float:
        """The upstream temperature with the same enthalpy as the gas at the thermometer."""

        def enthalpy(pressure: float, temperature: float) -> float:
            return equations.enthalpy(self._gas.struct.mixture, pressure, temperature)

        wanted = enthalpy(guess.pressure - loss, self._temperature.at(time))
        here, warmer = (enthalpy(guess.pressure, guess.temperature + step) for step in (0, 0.1))
        return guess.temperature + 0.1 * (wanted - here) / (warmer - here)

    def _pressure_drops(self, mass_flow: float, gas: GasState) -> tuple[float, float]:
        """Across the taps, and for good."""
        if mass_flow == 0:
            return 0.0, 0.0
        warming = gas.temperature - 293.15
        pipe = self._pipe * (1 + self._settings.pipe_expansion * warming)
        bore = self._bore * (1 + self._settings.plate_expansion * warming)
        beta = bore / pipe
        reynolds = 4 * mass_flow / (math.pi * pipe * fluid.viscosity_at(self._gas.struct, gas))
        c = self._coefficient_error * _coefficient(beta, pipe, reynolds, self._settings.taps)

        jet = mass_flow / (c * math.pi / 4 * bore**2)
        dp = incompressible = jet**2 * (1 - beta**4) / (2 * gas.density)
        for _ in range(20):
            expanded = 1 - math.pow(max(1 - dp / gas.pressure, 0), 1 / gas.isentropic_exponent)
            dp = incompressible / (1 - (0.351 + 0.256 * beta**4 + 0.93 * beta**8) * expanded) ** 2
        root = math.sqrt(1 - beta**4 + (c * beta**2) ** 2)
        return dp, dp * (1 - 2 * c * beta**2 / (root + c * beta**2))


def _coefficient(beta: float, pipe: float, reynolds: float, taps: str) -> float:
    """The Reader-Harris/Gallagher equation, written out apart from flowd's."""
    inches = pipe / 0.0254
    l1, l2 = {"corner": (0, 0), "flange": (1 / inches, 1 / inches), "d_d2": (1, 0.47)}[taps]
    a, m = (19000 * beta / reynolds) ** 0.8, 2 * l2 / (1 - beta)
    tap_term = 0.043 + 0.08 * math.exp(-10 * l1) - 0.123 * math.exp(-7 * l1)
    return math.fsum(
        [
            0.5961 + 0.0261 * beta**2 - 0.216 * beta**8,
            0.000521 * (1e6 * beta / reynolds) ** 0.7,
            (0.0188 + 0.0063 * a) * beta**3.5 * (1e6 / reynolds) ** 0.3,
            tap_term * (1 - 0.11 * a) / (beta**-4 - 1),
            -0.031 * (m - 0.8 * m**1.1) * beta**1.3,
            0.011 * (0.75 - beta) * max(2.8 - inches, 0),
        ]
    )


RUNS: dict[str, RunBuilder] = {"orifice": OrificeRun}
