"""From an ECT instrument's raw samples to the values of its signals, over a moving window."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowd.engine.signals import correlation
from flowd.engine.snapshot import ReadStatus, Snapshot
from flowd.station import CHANNELS, DP, FRAMES, EctSettings, EctSignal, Ring, Station, decode

_LEAST_SECONDS = 2.0  # Or half the window, if that is less.
_RATE_CHECK_SECONDS = 30.0
_COUNTER_LAG = 0.1  # Seconds by which an instrument may be late in showing its counter.
_UNFILLED = -1


class FrameBatch(NamedTuple):
    """What one poll found in one ring."""

    instrument: str
    ring: int
    at: float
    round_trip: float
    """Of the counter's reading, on the monotonic clock."""
    advance: int
    """How far the counter rose, or -1 if that is unknown. What is not in `entries` was lost."""
    entries: NDArray[np.uint16]
    qualities: NDArray[np.int8]


class _Observation(NamedTuple):
    value: float
    quality: int
    age: float
    seconds: float


class EctProcessor:
    """Like the engine it reads no clock, so recorded batches give the same values again."""

    def __init__(self, station: Station) -> None:
        self._instruments = {name: _Instrument(each) for name, each in station.ect.items()}
        self._signals = [
            (column, signal)
            for column, signal in enumerate(station.signals.values())
            if isinstance(signal, EctSignal)
        ]

    def fill(self, snapshot: Snapshot, batches: Iterable[FrameBatch], now: float) -> None:
        """Take in the new batches, and set the instruments' signals in a snapshot of one row."""
        for batch in batches:
            self._instruments[batch.instrument].add(batch)
        found = {name: instrument.observe(now) for name, instrument in self._instruments.items()}
        for column, signal in self._signals:
            instrument = self._instruments[signal.ect]
            if signal.observation == "differential_pressure":
                seen = instrument.differential_pressure(signal, now)
            elif signal.observation == "capacitance":
                seen = found[signal.ect][0]
                seen = seen._replace(value=signal.scaled(seen.value))
            else:
                seen = found[signal.ect][1]
                seen = seen._replace(value=signal.unit.from_si(seen.value))
            snapshot.value[0, column], snapshot.quality[0, column] = seen.value, seen.quality
            snapshot.age[0, column], snapshot.window[0, column] = seen.age, seen.seconds


class _Window:
    """The latest entries of a ring, with a row for each channel."""

    def __init__(self, ring: Ring, seconds: float, rows: int, dtype: type[np.floating]) -> None:
        self._rate, self._seconds = ring.rate, seconds
        self.values = np.zeros((rows, round(seconds * ring.rate)), dtype)
        self.qualities = np.full(self.values.shape[1], _UNFILLED, np.int8)
        self._fed_at = math.nan

    def add(self, batch: FrameBatch, values: NDArray[np.floating]) -> None:
        size, new = len(self.qualities), min(len(batch.entries), len(self.qualities))
        lost = batch.advance - len(batch.entries)
        if batch.advance < 0:
            lost = 0 if math.isnan(self._fed_at) else size
        if shift := min(new + lost, size):
            self.values[:, : size - shift] = self.values[:, shift:]
            self.qualities[: size - shift] = self.qualities[shift:]
            self.qualities[size - shift :] = ReadStatus.FRAMES_LOST
        if new:
            self.values[:, -new:], self.qualities[-new:] = values[:, -new:], batch.qualities[-new:]
            self._fed_at = batch.at

    def unvalued(self, now: float) -> _Observation:
        """The window's verdict, its age and its length."""
        if math.isnan(self._fed_at):
            return _Observation(math.nan, ReadStatus.BAD, 0.0, 0.0)
        seconds = np.count_nonzero(self.qualities == ReadStatus.GOOD) / self._rate
        quality = max(int(self.qualities.max()), ReadStatus.GOOD)
        if seconds < min(_LEAST_SECONDS, self._seconds / 2):
            quality = ReadStatus.TOO_FEW_FRAMES
        elif seconds < self._seconds / 2 and quality == ReadStatus.GOOD:
            quality = ReadStatus.WINDOW_FILLING
        age = max(now - self._fed_at - 1 / self._rate, 0.0)
        return _Observation(math.nan, quality, round(age, 6), round(seconds, 6))


class _Instrument:
    def __init__(self, settings: EctSettings) -> None:
        self._settings = settings
        self._places = list(map(settings.channels.index, CHANNELS))
        self._frames = _Window(settings.rings[FRAMES], settings.window, len(CHANNELS), np.float32)
        self._dp = _Window(settings.rings[DP], settings.window, 1, np.float64)
        self._counts: deque[tuple[float, float, int]] = deque()
        self._examine()  # So that no cycle waits for the compiler.

    def add(self, batch: FrameBatch) -> None:
        settings = self._settings
        if batch.ring == DP:
            words = batch.entries[:, :-1].tolist()
            raw = [decode(each, settings.dp_type, settings.byte_order) for each in words]
            self._dp.add(batch, np.array([raw]))
            return
        counts = batch.entries[:, self._places].view(settings.channel_type)
        self._frames.add(batch, counts.T.astype(np.float32))
        if batch.advance < 0:
            self._counts.clear()
        total = self._counts[-1][2] + batch.advance if self._counts else 0
        self._counts.append((batch.at, batch.round_trip, total))
        while batch.at - self._counts[0][0] > _RATE_CHECK_SECONDS:
            self._counts.popleft()

    def observe(self, now: float) -> tuple[_Observation, _Observation]:
        """The capacitance in counts, and the transit time in seconds."""
        seen = self._frames.unvalued(now)
        if seen.quality in (ReadStatus.BAD, ReadStatus.TOO_FEW_FRAMES):
            return seen, seen
        found = self._examine()
        if found.has_dead_channel:
            seen = seen._replace(quality=ReadStatus.DEAD_ELECTRODE)
        capacitance = seen._replace(value=found.capacitance)
        if math.isnan(found.capacitance):
            capacitance = seen._replace(quality=ReadStatus.NO_LIVE_PLANE)
        if found.pairs < self._settings.fewest_pairs:
            return capacitance, seen._replace(quality=ReadStatus.NO_DELAY)
        if self._rate_differs():
            seen = seen._replace(quality=ReadStatus.FRAME_RATE_DIFFERS)
        return capacitance, seen._replace(value=found.delay / self._settings.frame_rate)

    def differential_pressure(self, signal: EctSignal, now: float) -> _Observation:
        """Flow goes as its root, so that is what is averaged. Noise about zero keeps its sign."""
        seen = self._dp.unvalued(now)
        if seen.quality in (ReadStatus.BAD, ReadStatus.TOO_FEW_FRAMES):
            return seen
        values = signal.scaled(self._dp.values[0, self._dp.qualities == ReadStatus.GOOD])
        if not np.isfinite(values).all() or np.isin(values, signal.sentinels()).any():
            return seen
        root = float(np.mean(np.sign(values) * np.sqrt(np.abs(values))))
        return seen._replace(value=root * abs(root))

    def _examine(self) -> correlation.Findings:
        settings, valid = self._settings, self._frames.qualities == ReadStatus.GOOD
        longest = round(settings.longest_transit * settings.frame_rate)
        return correlation.examine(self._frames.values, valid, longest, settings.least_correlation)

    def _rate_differs(self) -> bool:
        """Whether the counter's pace is not frame_rate, on which the transit time rests."""
        (then, first_trip, first), (now, last_trip, last) = self._counts[0], self._counts[-1]
        allowed = 0.01 * (now - then) + _COUNTER_LAG + first_trip + last_trip
        return abs((last - first) / self._settings.frame_rate - (now - then)) > allowed
