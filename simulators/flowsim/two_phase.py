"""Gas and liquid in slugs, past two capacitance planes and through a Venturi."""

import math

import numpy as np

from flowd.gas import GasState
from flowd.jit import Floats
from flowd.meters.two_phase.settings import TwoPhaseSettings
from flowd.station import Meter
from flowsim.process import HOUR, Moment, Process
from flowsim.slugs import SlugConditions
from flowsim.true_gas import TrueGas


class _Sensor:
    """A linear response that could have given the calibration's points, with their scatter."""

    def __init__(self, causes: Floats, observed: Floats, rng: np.random.Generator) -> None:
        inverse = np.linalg.pinv(causes)
        residuals = observed - causes @ inverse @ observed
        self._scatter = math.sqrt(residuals @ residuals / (len(observed) - 2))
        self._response = inverse @ (observed + rng.normal(0, self._scatter, len(observed)))
        self._rng = rng

    def observe(self, causes: Floats, noisiness: float = 0.0) -> float:
        return float(causes @ self._response + self._rng.normal(0, self._scatter * noisiness))


class TwoPhaseRun:
    def __init__(self, meter: Meter, process: Process) -> None:
        assert isinstance(meter.settings, TwoPhaseSettings)
        self._settings = settings = meter.settings
        self._gas = TrueGas(meter, process)
        self._swept_volume = math.pi / 4 * settings.pipe_diameter**2 * settings.plane_spacing
        points = meter.prepared.points
        states = list(map(self._gas.at, points["pressure"], points["temperature"]))
        causes = np.array(
            list(map(self._causes, points["liquid_flow"], points["gas_flow"], states))
        )
        observed = (
            points["capacitance"],
            self._swept_volume / points["transit_time"],
            np.array(list(map(self._as_dry_gas, points["differential_pressure"], states))),
        )
        self._sensors = [_Sensor(causes[:, i], observed[i], process.rng) for i in range(3)]

        usual = {name: float(column.mean()) for name, column in points.items()}
        self._pressure, self._temperature = process.line(
            meter, usual["pressure"], usual["temperature"]
        )
        self._liquid_flow = process.wave(usual["liquid_flow"], 0.1)
        self._gas_flow = process.wave(usual["gas_flow"], 0.1)

    def at(self, time: float, throttle: float) -> Moment:
        liquid, gas = self._liquid_flow.at(time) * throttle, self._gas_flow.at(time) * throttle
        return self.with_flows(time, liquid, gas)

    def with_flows(self, time: float, liquid: float, gas: float) -> Moment:
        settings = self._settings
        state = self._gas.at(self._pressure.at(time), self._temperature.at(time))
        truth = {
            "liquid_flow": liquid * HOUR,
            "gas_flow": gas * HOUR,
            "gas_standard_flow": self._gas.flowrates(gas * state.density, state)["standard_flow"],
        }
        capacitance, transit_time, dp = self._signals(
            liquid, gas, state, settings.variance_ratio**0.5
        )
        signals = {
            settings.pressure: state.pressure,
            settings.temperature: state.temperature,
            settings.capacitance: capacitance,
            settings.transit_time: transit_time,
            settings.differential_pressure: dp,
        }
        dry, wet = (self._sensors[0].observe(np.array([1, hold_up])) for hold_up in (0, 1))
        _, transit_time, dp = self._signals(liquid, gas, state, noisiness=0.0)
        hold_up = self._causes(liquid, gas, state)[0, 1]
        return Moment(truth, signals, SlugConditions(hold_up, dry, wet, transit_time, dp))

    def _signals(
        self, liquid: float, gas: float, state: GasState, noisiness: float
    ) -> tuple[float, float, float]:
        capacitance, slug_flow, venturi_flow = (
            sensor.observe(causes, noisiness)
            for sensor, causes in zip(self._sensors, self._causes(liquid, gas, state), strict=True)
        )
        if liquid + gas == 0:
            return capacitance, 0.0, 0.0
        dp = 1000.0
        for _ in range(8):
            dp = min(dp * (venturi_flow / self._as_dry_gas(dp, state)) ** 2, state.pressure / 2)
        return capacitance, self._swept_volume / slug_flow, dp

    def _causes(self, liquid: float, gas: float, state: GasState) -> Floats:
        """What each sensor answers to: liquid hold-up, the slugs' speed, and momentum."""
        weight = math.sqrt(self._settings.liquid_density / state.density)
        hold_up = liquid / (liquid + gas) if liquid else 0.0
        return np.array([[1, hold_up], [1, liquid + gas], [gas, weight * liquid]])

    def _as_dry_gas(self, dp: float, gas: GasState) -> float:
        """The flow of gas alone that would drop this much, by the energy of an isentropic jet."""
        settings, kappa = self._settings, gas.isentropic_exponent
        ratio = 1 - dp / gas.pressure
        thinning = math.pow(ratio, 1 / kappa)
        work = kappa / (kappa - 1) * gas.pressure / gas.density * (1 - ratio / thinning)
        contraction = (settings.throat_diameter / settings.pipe_diameter) ** 2 * thinning
        speed = math.sqrt(2 * work / (1 - contraction**2))
        area = math.pi / 4 * settings.throat_diameter**2
        return settings.discharge_coefficient * area * speed * thinning
