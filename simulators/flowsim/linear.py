"""A turbine: a rotor that the gas's drag and the bearings' friction hold back."""

import math

import numpy as np

from flowd.gas import fluid
from flowd.gas.state import GasState
from flowd.jit import Floats
from flowd.meters.linear.settings import LinearSettings
from flowd.station.model import Meter
from flowsim.process import HOUR, Moment, Process, RunBuilder
from flowsim.true_gas import TrueGas

_TEMPERATURE = 283.15
_PRESSURE = 30e5  # Where a meter without a calibration table is taken to work.


def slip_terms(reynolds: float, density: float, flow: float) -> Floats:
    """The ideal rotor; turbulent and laminar drag; friction against the driving torque, ρQ²."""
    return np.array([1, reynolds**-0.2, reynolds**-0.5, 1 / (density * flow**2)])


class Rotor:
    """The one that best explains the meter's calibration, but for some standard `errors`."""

    def __init__(self, meter: Meter, gas: TrueGas, errors: float) -> None:
        assert isinstance(meter.settings, LinearSettings)
        self.name, self.settings, self._gas = meter.name, meter.settings, gas
        points = meter.prepared.points or self._imagined_points()
        self.flows = float(points["flow"].min()), float(points["flow"].max())
        self.usual_density = float(points["density"].mean())
        terms = list(map(slip_terms, points["reynolds"], points["density"], points["flow"]))
        self._slips = np.linalg.lstsq(np.array(terms), points["k_factor"])[0]
        self._slips *= 1 + errors * self.settings.calibration_uncertainty

    def k_factor(self, gas: GasState, flow: float) -> float:
        return max(
            float(self._slips @ slip_terms(self._reynolds(gas, flow), gas.density, flow)), 0.0
        )

    def turned_by(self, gas: GasState, flow: float) -> Moment:
        settings, k_factor = self.settings, self.k_factor(gas, flow) if flow else 0.0
        signals = {
            settings.pressure: gas.pressure,
            settings.temperature: gas.temperature,
            settings.rotor: flow * k_factor / (settings.k_factor if settings.flow else 1),
        }
        return Moment(self._gas.flowrates(flow * gas.density, gas), signals)

    def _reynolds(self, gas: GasState, flow: float) -> float:
        viscosity = fluid.viscosity_at(self._gas.struct, gas)
        return 4 * gas.density * flow / (math.pi * viscosity * self.settings.pipe_diameter)

    def _imagined_points(self) -> dict[str, Floats]:
        """Those of its certificate, or of a usual turbine of its size."""
        settings, gas = self.settings, self._gas.at(_PRESSURE, _TEMPERATURE)
        flow = np.geomspace(0.7, 14, 12) * math.pi / 4 * settings.pipe_diameter**2
        reynolds = flow * self._reynolds(gas, 1.0)
        k_factor = settings.k_factor * (1.003 - 3 / np.sqrt(reynolds))
        if settings.coefficients and settings.reynolds_range:
            reynolds = np.geomspace(settings.reynolds_range[0], settings.reynolds_range[1], 12)
            flow, log = reynolds / self._reynolds(gas, 1.0), np.log(reynolds)
            terms = log**0, log, log**2, 1 / log, 1 / log**2, 1 / (gas.density * flow * HOUR)
            k_factor = settings.coefficients @ np.array(terms[: len(settings.coefficients)])
        density = np.full(12, gas.density)
        return {"flow": flow, "reynolds": reynolds, "density": density, "k_factor": k_factor}


class TurbineRun:
    def __init__(self, meter: Meter, process: Process) -> None:
        self._gas = TrueGas(meter, process)
        self._rotor = rotor = Rotor(meter, self._gas, process.rng.normal())
        pressure, settings = 1e5, rotor.settings
        for _ in range(8):
            pressure *= rotor.usual_density / self._gas.at(pressure, _TEMPERATURE).density
        self._pressure, self._temperature = process.line(meter, pressure, _TEMPERATURE)

        flow = sum(rotor.flows) / 2
        if not settings.pulses:
            per_flow = settings.k_factor if settings.frequency else 1.0
            flow = process.feasible(settings.rotor, flow * per_flow) / per_flow
        self._flow = process.wave(flow, 0.05)

    def at(self, time: float, throttle: float) -> Moment:
        gas = self._gas.at(self._pressure.at(time), self._temperature.at(time))
        return self._rotor.turned_by(gas, self._flow.at(time) * throttle)


RUNS: dict[str, RunBuilder] = {"turbine": TurbineRun}
