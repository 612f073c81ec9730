"""A chromatograph, and the gas that it sees: one that changes a little with each analysis."""

import math
from contextlib import suppress

from flowd.gas import COMPONENTS, GROUPS
from flowd.station import ByComposition
from flowsim.process import Process

_CYCLES_PER_ANALYSIS = 180


class Chromatograph:
    def __init__(self, name: str, process: Process) -> None:
        self._name, self._process = name, process
        self._gas = gas = process.station.gases[name]
        assert gas.analyser
        self._analyser = gas.analyser
        self._of_composition = isinstance(gas.settings, ByComposition)
        usual = gas.settings.stated
        if self._of_composition:
            usual = dict(zip(COMPONENTS, gas.as_stated.composition.tolist(), strict=True))
            usual |= {group: math.fsum(usual[each] for each in GROUPS[group]) for group in GROUPS}
        swing = 0.05 if self._of_composition else 0.002
        self._waves = [process.wave(usual[name], swing) for name in gas.analyser.signals]
        self._shown = [wave.mean for wave in self._waves]
        self._number = -1

    def at(self, time: float) -> dict[str, float]:
        """Its signals, in their own units. Those without one show a composition in per cent."""
        analyser, station = self._analyser, self._process.station
        number = int(time / station.cycle / _CYCLES_PER_ANALYSIS)
        if number != self._number:
            self._number = number
            self._analyse(time)
        signals = dict.fromkeys(analyser.status_tags, 0.0)
        signals |= dict.fromkeys(analyser.sample_time, number + 1.0)
        if analyser.stream:
            signals[analyser.stream] = analyser.stream_number or 0
        for tag, value in zip(analyser.signals.values(), self._shown, strict=True):
            unit = station.signals[tag].unit
            in_per_cent = self._of_composition and not unit.symbol
            signals[tag] = 100 * value if in_per_cent else unit.from_si(value)
        return signals

    def _analyse(self, time: float) -> None:
        shown = [wave.at(time) for wave in self._waves]
        if self._of_composition:
            shown = [amount / math.fsum(shown) for amount in shown]
        with suppress(ValueError):  # A gas at the edge of SGERG-88's limits stays where it is.
            self._process.gases[self._name] = self._gas.described(shown).struct
            self._shown = shown
