"""A plant whose transmitters show what a log says."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from flowd.station import Station
from flowsim.plant import Moments, Plant
from flowsim.scenario import Scenario


class PlaybackRow(NamedTuple):
    seconds: float
    """For how long the log stays with these values."""
    values: Mapping[str, float]
    """By tag, in the signal's unit. NaN where the log has no good sample."""
    anew: bool = False
    """Whether the log begins again here."""


class Playback(Plant):
    """Signals that the log lacks, such as raw frames, are simulated. No truth is known."""

    def __init__(
        self, station: Station, frames: Iterator[PlaybackRow], speed: float, scenario: Scenario
    ) -> None:
        self._frames, self._speed = frames, speed
        self._frame = next(frames)
        self._began = 0.0
        self._counted = {tag: self._frame.values.get(tag, 0.0) for tag in station.counters()}
        self._logged = dict(self._counted)
        self._pulses: Mapping[str, float] = {}
        self.ended = False
        super().__init__(station, 0, scenario)

    def advance(self, time: float, moments: Moments | None = None) -> None:
        super().advance(time, moments)
        self.truth = {}
        self._seek(time)

    def read(self, tag: str, time: float) -> float:
        self._seek(time)
        if tag not in self._frame.values:
            return super().read(tag, time)
        value = self._frame.values[tag]
        if tag not in self._counted or math.isnan(value):
            return value
        # The count runs up to the row's own, since polls do not keep step with the rows.
        to_come = self._pulses.get(tag, 0.0) * (1 - self._share(time))
        return (self._counted[tag] - to_come) % self._modulus(tag)

    def _share(self, time: float) -> float:
        return min((time * self._speed - self._began) / self._frame.seconds, 1.0)

    def _modulus(self, tag: str) -> float:
        return self._station.registers[tag].modulus

    def _seek(self, time: float) -> None:
        while not self.ended and self._share(time) >= 1:
            if (frame := next(self._frames, None)) is None:
                self.ended = True
                return
            self._began, self._frame = self._began + self._frame.seconds, frame
            self._pulses = {tag: self._count(tag, frame) for tag in self._counted}

    def _count(self, tag: str, frame: PlaybackRow) -> float:
        """A faster log has fewer pulses in a row, so that their rate is the logged one."""
        if math.isnan(position := frame.values.get(tag, math.nan)):
            return 0.0
        pulses = (position - self._logged[tag]) % self._modulus(tag)
        self._logged[tag] = position
        if math.isnan(pulses) or (pulses > self._modulus(tag) / 2 and not frame.anew):  # A reset.
            self._counted[tag] = position
            return 0.0
        pulses = self._pulses.get(tag, 0.0) if frame.anew else pulses / self._speed
        self._counted[tag] += pulses
        return pulses
