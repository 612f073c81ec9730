"""Checks across sections: do signals and meters fit together?"""

import math
from collections.abc import Iterator

from flowd.inputs import key_path, units
from flowd.meters import MeterInput
from flowd.station.signals.derived import DerivedSignal
from flowd.station.signals.settings import EctSignal, SignalSettings


def input_problems(tag: str, signal: SignalSettings, meter_input: MeterInput) -> Iterator[str]:
    """What keeps a signal from being this input. The words are the same whichever meter asks."""
    place, unit, key = key_path("signals", tag), signal.unit, meter_input.key
    try:
        if meter_input.dimension and not (meter_input.counter and _may_count(signal, meter_input)):
            unit.require(meter_input.dimension)
        if meter_input.static_pressure and unit.reference is None:
            raise ValueError(
                f'"{unit.symbol}" does not say whether the pressure is absolute or gauge; use '
                'bara, barg, psia or psig, or add reference = "absolute" or "gauge"'
            )
        if unit.reference and not meter_input.static_pressure:
            raise ValueError("a difference is neither absolute nor gauge; use a unit such as kPa")
    except ValueError as error:
        yield f"{place}.unit: as a meter's {key}, {error}"
    if isinstance(signal, EctSignal) and signal.observation != key:
        yield f"{place}.observation: is {signal.observation}, but a meter takes it as {key}"
    if isinstance(signal, DerivedSignal):
        if meter_input.counter:
            yield f"{place}: pulse counts cannot be combined; give the meter one counter"
    elif meter_input.needs_uncertainty and signal.uncertainty is None:
        yield (
            f"{place}.uncertainty: is missing, and a meter's budget needs it; "
            'add the expanded uncertainty, for example uncertainty = "0.1 %"'
        )
    if meter_input.counter and signal.fallback != "none":
        yield f"{place}.fallback: a pulse count cannot be substituted; remove it"
    if meter_input.counter and (signal.low_alarm, signal.high_alarm) != (-math.inf, math.inf):
        yield f"{place}: a counter's position has no alarm limits; remove them"
    if meter_input.counter and signal.scale < 0:
        yield f"{place}.scale: a counter counts up; give a positive scale"


def _may_count(signal: SignalSettings, meter_input: MeterInput) -> bool:
    """A totaliser may stand for pulses. Its meter checks that it is of the right amount."""
    return signal.is_totaliser and meter_input.dimension is units.NUMBER
