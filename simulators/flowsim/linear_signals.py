"""How a linear meter errs, and the forms in which it shows its flow."""

import numpy as np

from flowd.gas import GasState
from flowd.meters.linear.settings import LinearSettings
from flowd.station import Meter
from flowsim.process import Process

_USUAL_SPEEDS = 0.7, 14.0  # m/s


def _settings(meter: Meter) -> LinearSettings:
    assert isinstance(meter.settings, LinearSettings)
    return meter.settings


class ErrorCurve:
    """`flow_per_speed` gives a meter without a table or a range its flows."""

    def __init__(self, meter: Meter, errors: float, flow_per_speed: float) -> None:
        settings = _settings(meter)
        usual = np.array(settings.flow_range or np.multiply(_USUAL_SPEEDS, flow_per_speed))
        flat = {"flow": usual, "k_factor": np.full(2, settings.nominal_k_factor)}
        points = meter.prepared.points or flat
        self.flows = float(points["flow"].min()), float(points["flow"].max())
        self._by_direction = []
        for prefix in ("", "reverse_" if "reverse_flow" in points else ""):
            order = np.argsort(points[f"{prefix}flow"])
            logs, factors = (
                np.log(points[f"{prefix}flow"][order]),
                points[f"{prefix}k_factor"][order],
            )
            set_point = np.cumsum(np.diff(logs, prepend=logs[0]) > 0.02)
            logs, factors = (
                np.bincount(set_point, each) / np.bincount(set_point) for each in (logs, factors)
            )
            self._by_direction.append(
                (logs, factors * (1 + errors * settings.calibration_uncertainty))
            )

    def k_factor(self, flow: float) -> float:
        return float(np.interp(np.log(abs(flow) or 1.0), *self._by_direction[flow < 0]))


def body_factor(meter: Meter, gas: GasState) -> float:
    """How much more flows than the meter senses, away from the conditions of its calibration."""
    stated = meter.prepared.parameters
    edge = 1 + stated.by_temperature / 3 * (gas.temperature - stated.calibration_temperature)
    return float(edge**3 * (1 + stated.by_pressure * (gas.pressure - stated.calibration_pressure)))


def _per_pulse(meter: Meter) -> float:
    """What its flow signal shows, in SI, for one pulse a second."""
    return 1 / float(meter.prepared.parameters.pulses_per_input)


def indications(meter: Meter, frequency: float) -> dict[str, float]:
    """The signals for a pulse rate, which is negative in reverse."""
    settings, shown = _settings(meter), frequency * _per_pulse(meter)
    if settings.direction_signal:
        return {settings.flow_signal: abs(shown), settings.direction_signal: float(shown < 0)}
    if settings.reverse_counter:
        return {settings.flow_signal: max(shown, 0.0), settings.reverse_counter: max(-shown, 0.0)}
    has_ratchet = settings.counter and not settings.measures_reverse
    return {settings.flow_signal: max(shown, 0.0) if has_ratchet else shown}


def feasible_flow(meter: Meter, process: Process, wanted: float) -> float:
    """The wanted flow, or one that its signal can show."""
    settings = _settings(meter)
    if settings.counter:
        return wanted
    per_flow = settings.nominal_k_factor if settings.frequency else 1.0
    return process.feasible(settings.flow_signal, wanted * per_flow) / per_flow
