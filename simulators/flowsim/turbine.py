"""A turbine: a rotor that the gas's drag and the bearings' friction hold back."""

import math

import numpy as np

from flowd.gas import fluid
from flowd.jit import Floats
from flowd.meters.turbine.settings import TurbineSettings
from flowd.station.model import Meter
from flowsim.process import Moment, Process, TrueGas

_TEMPERATURE = 283.15


def _slip_terms(reynolds: float, density: float, flow: float) -> Floats:
    """The ideal rotor; turbulent and laminar drag; friction against the driving torque, ρQ²."""
    return np.array([1, reynolds**-0.2, reynolds**-0.5, 1 / (density * flow**2)])


class TurbineRun:
    """Its rotor is the one that best explains the meter's calibration table."""

    def __init__(self, meter: Meter, process: Process) -> None:
        assert isinstance(meter.settings, TurbineSettings)
        self._settings = settings = meter.settings
        self._gas = TrueGas(meter, process)
        points = meter.design.points
        terms = np.array(
            list(map(_slip_terms, points["reynolds"], points["density"], points["flow"]))
        )
        self._rotor = np.linalg.lstsq(terms, points["k_factor"])[0]
        self._rotor *= process.error(settings.calibration_uncertainty)

        pressure = 1e5
        for _ in range(8):
            pressure *= points["density"].mean() / self._gas.at(pressure, _TEMPERATURE).density
        self._pressure, self._temperature = process.line(meter, float(pressure), _TEMPERATURE)

        self._tag = settings.frequency or settings.pulses or settings.flow or ""
        flow = float(points["flow"].min() + points["flow"].max()) / 2
        if not settings.pulses:
            per_flow = settings.k_factor if settings.frequency else 1.0
            flow = process.feasible(self._tag, flow * per_flow) / per_flow
        self._flow = process.wave(flow, 0.05)

    def at(self, time: float, throttle: float) -> Moment:
        settings, flow = self._settings, self._flow.at(time) * throttle
        gas = self._gas.at(self._pressure.at(time), self._temperature.at(time))
        viscosity = fluid.viscosity_at(self._gas.record, gas)
        reynolds = 4 * gas.density * flow / (math.pi * viscosity * settings.pipe_diameter)
        k_factor = float(self._rotor @ _slip_terms(reynolds, gas.density, flow)) if flow else 0.0
        frequency = flow * max(k_factor, 0.0)
        signals = {
            settings.pressure: gas.pressure,
            settings.temperature: gas.temperature,
            self._tag: frequency / settings.k_factor if settings.flow else frequency,
        }
        return Moment(self._gas.flowrates(flow * gas.density, gas), signals)
