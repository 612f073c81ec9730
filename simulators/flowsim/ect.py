"""An ECT instrument: it samples slug flow into two ring buffers, and shows them as registers."""

import re

import numpy as np
from numpy.typing import NDArray

from flowd.jit import Floats
from flowd.station import CHANNELS, DP, FRAMES, EctSignal, Station
from flowsim.registers import encode
from flowsim.scenario import Scenario
from flowsim.slugs import SlugConditions, SlugFlow

_RUNNING_SINCE = -3.0  # Seconds. It was switched on before the plant's clock began.
_SPOILT_EVERY = 50


class Instrument:
    def __init__(
        self, station: Station, name: str, scenario: Scenario, rng: np.random.Generator
    ) -> None:
        self.settings, self.conditions = station.ect[name], SlugConditions()
        self._name, self._scenario, self._flow = name, scenario, SlugFlow(rng, _RUNNING_SINCE)
        own = {
            t: s for t, s in station.signals.items() if isinstance(s, EctSignal) and s.ect == name
        }
        self.tags = set(own)
        self._signals: dict[str, EctSignal] = {
            signal.observation: signal for signal in own.values()
        }
        self._rings = self.settings.rings
        self._memories = [np.zeros((ring.size, ring.width), np.uint16) for ring in self._rings]
        self._counts = [0, 0]

    @property
    def spans(self) -> list[range]:
        return [s for r in self._rings for s in (range(r.counter, r.counter + 2), r.registers)]

    def read(self, wanted: range, now: float) -> dict[int, int]:
        """Those of the wanted registers that are its own."""
        words: dict[int, int] = {}
        for which, ring in enumerate(self._rings):
            if ring.counter in wanted:
                self._catch_up(now)
                counter = encode(self._counts[which], "uint32", self.settings.byte_order)
                words.update(enumerate(counter, ring.counter))
            first, end = max(wanted.start, ring.address), min(wanted.stop, ring.registers.stop)
            if first < end:
                memory = self._memories[which].ravel()[first - ring.address : end - ring.address]
                words.update(enumerate(memory.tolist(), first))
        return words

    def _catch_up(self, now: float) -> None:
        conditions = self.conditions
        if self._scenario.active("no_slugs", self._name, now):
            conditions = conditions._replace(hold_up=0.0, transit_time=0.0)
        for which in (DP, FRAMES):  # The one that reaches further back goes first.
            ring = self._rings[which]
            due = int((now - _RUNNING_SINCE) * ring.rate)
            numbers = np.arange(max(self._counts[which], due - ring.size), due)
            if len(numbers):
                times = _RUNNING_SINCE + numbers / ring.rate
                entries = (self._dp_entries if which == DP else self._frames)(times, conditions)
                entries[:, ring.stamps] = numbers[:, None] % 2**16
                self._write(which, numbers, entries, now)
            self._counts[which] = due

    def _write(
        self, which: int, numbers: NDArray[np.int64], entries: NDArray[np.uint16], now: float
    ) -> None:
        memory, half = self._memories[which], entries.shape[1] // 2
        slots = numbers % len(memory)
        spoilt = slots[numbers % _SPOILT_EVERY == 0]
        last_lap = memory[spoilt, half:]
        memory[slots] = entries
        if which == FRAMES and self._scenario.active("repeated_frames", self._name, now):
            memory[spoilt] = memory[spoilt - 1]
        if which == FRAMES and self._scenario.active("torn_frames", self._name, now):
            memory[spoilt, half:] = last_lap

    def _frames(self, times: Floats, conditions: SlugConditions) -> NDArray[np.uint16]:
        counts = self._raw("capacitance", self._flow.capacitances(times, conditions))
        if dead := self._scenario.active("dead_electrode", self._name, times[-1]):
            touched = [bool(re.match(f"A.*{dead.value:.0f}", name)) for name in CHANNELS]
            counts[touched] = 0
        limits = np.iinfo(self.settings.channel_type)
        words = counts.round().clip(limits.min, limits.max).astype(limits.dtype).view(np.uint16)
        frames = np.zeros((len(times), len(self.settings.channels)), np.uint16)
        frames[:, list(map(self.settings.channels.index, CHANNELS))] = words.T
        return frames

    def _dp_entries(self, times: Floats, conditions: SlugConditions) -> NDArray[np.uint16]:
        settings = self.settings
        raws = self._raw("differential_pressure", self._flow.dp(times, conditions))
        entries = [[*encode(raw, settings.dp_type, settings.byte_order), 0] for raw in raws]
        return np.array(entries, np.uint16)

    def _raw(self, observation: str, values: Floats) -> Floats:
        signal = self._signals.get(observation)
        if signal is None:
            return values * 10_000
        return np.asarray((signal.unit.from_si(values) - signal.offset) / signal.scale)
