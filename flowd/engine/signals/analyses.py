"""Which of a chromatograph's results to believe. Until another passes, the last good one stays."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowd.engine.signals.status import SignalStatus
from flowd.engine.snapshot import Restart, Snapshot
from flowd.gas import BaseConditions
from flowd.jit import Struct, StructArray
from flowd.meters import Flag
from flowd.model import Analysis, Event, event
from flowd.station import BadSumError, Gas, OfComposition, Station, gases_in_use

_REASONS = {
    "analyser_alarm": "the analyser is in alarm",
    "calibration_run": "the analyser is calibrating",
    "changed_during_poll": "it changed while it was being read",
    "unchanged_sample_time": "its figures changed, but its sample time did not",
}
# An analyser may write its registers one by one. In seconds: how long what looks like half of an
# update must stand before it is believed, and for how long figures may follow their sample time.
_SETTLING_TIME, _UPDATE_TIME = 15.0, 60.0
_SAME_SUM = 5e-4  # Relative. Rounding to two decimals of a per cent stays within it.


class AnalyserMemory(NamedTuple):
    """What is remembered of an analyser. A result is its figures and then its sample time."""

    key: str
    good: Sequence[float] = ()
    good_at: float = -math.inf
    """The last result that passed, and the elapsed time from which its age counts."""
    shown: Sequence[float] = ()
    shown_at: float = -math.inf
    """The result in its registers, and since when."""
    pending: bool = False
    rejection: str = ""
    """The last that was reported, unless a result has passed since."""
    settled: Sequence[float] = ()
    """The result that stood in its registers before this update began."""
    timed_at: float = -math.inf
    """When its sample time was seen to change."""


class GasTimeline(NamedTuple):
    """A gas over some rows."""

    gases: dict[int, dict[BaseConditions, Struct]]
    """For the first row and each in which it changes: the gas at each base that it is used at."""
    flags: NDArray[np.int64]
    events: list[tuple[int, Event]]
    last: AnalyserMemory


def carried_over(old: AnalyserMemory | None, station: Station, gas: Gas) -> AnalyserMemory:
    """What is remembered under a new configuration: all, if it means the same and still passes."""
    assert gas.analyser
    meaning = [
        *gas.analyser.signals,
        *map(station.signal_key, gas.tags),
        gas.analyser.stream_number,
    ]
    blank = AnalyserMemory(hashlib.sha256(json.dumps(meaning).encode()).hexdigest()[:16])
    if old is None or old.key != blank.key:
        return blank
    try:
        if old.good:
            gas.described(gas.analysed(old.good))
    except ValueError:
        return blank
    return old


def current_analyses(
    station: Station, analyses: Mapping[str, AnalyserMemory], elapsed: float
) -> dict[str, Analysis | None]:
    found: dict[str, Analysis | None] = dict.fromkeys(analyses)
    for name, analysis in analyses.items():
        if analysis.good:
            figures, age = station.gases[name].analysed(analysis.good), elapsed - analysis.good_at
            found[name] = Analysis(figures, age if math.isfinite(age) else None)
    return found


class AnalysisValidator:
    def __init__(self, station: Station, name: str) -> None:
        self._name, self._gas = name, station.gases[name]
        assert self._gas.analyser
        self._analyser = analyser = self._gas.analyser
        self._at_bases = [gas for gas in gases_in_use(station).values() if gas.name == name]
        self._columns = [station.columns[tag] for tag in self._gas.tags]
        self._figure_count = len(analyser.signals)
        self._result_size = len(analyser.signals) + len(analyser.sample_time)
        self._has_sum = isinstance(analyser, OfComposition)
        self._record = lru_cache(maxsize=2)(self._describe)

    def follow(
        self, analysis: AnalyserMemory, snapshot: Snapshot, inputs: StructArray, status: StructArray
    ) -> GasTimeline:
        values = inputs["value"][:, self._columns].tolist()
        all_read = status["condition"][:, self._columns].max(axis=1) == SignalStatus.GOOD
        oldest = snapshot.age[:, self._columns].max(axis=1).tolist()
        apart = status["span"][:, self._columns[0]].tolist()
        gases, events = {0: self._gas_in_use(analysis)}, []
        flags = np.zeros(len(values), np.int64)
        for row, now in enumerate(snapshot.elapsed.tolist()):
            if snapshot.restart[row] == Restart.MACHINE:  # Its age is no longer known.
                analysis = analysis._replace(good_at=-math.inf, timed_at=-math.inf)
            if all_read[row]:
                before = analysis
                analysis, found = self._judge(analysis, values[row], now, oldest[row], apart[row])
                events += [(row, self._event(int(snapshot.time[row]), *each)) for each in found]
                if analysis.good is not before.good:
                    gases[row] = self._gas_in_use(analysis)
            if not analysis.good:
                flags[row] = Flag.NO_ANALYSIS
            elif now - analysis.good_at > self._analyser.max_age:
                flags[row] = Flag.ANALYSIS_STALE
        return GasTimeline(gases, flags, events, analysis)

    def _judge(
        self, analysis: AnalyserMemory, values: list[float], now: float, oldest: float, apart: float
    ) -> tuple[AnalyserMemory, list[tuple[str, str]]]:
        """What is remembered after one more poll, and the cause and the words of any events."""
        shown, objection = values[: self._result_size], self._objection(values)
        found: list[tuple[str, str]] = []
        if shown != analysis.shown:
            if analysis.pending:
                analysis = self._reject(analysis, found, "changed_during_poll")
            else:
                analysis = analysis._replace(settled=analysis.shown)
            count = self._figure_count
            if analysis.shown and shown[count:] != analysis.shown[count:]:
                analysis = analysis._replace(timed_at=now)
            analysis = analysis._replace(shown=shown, shown_at=now, pending=True)
        if not analysis.pending:
            # With no sample time, nothing tells a new result from the same one again.
            if shown == analysis.good and not (objection or self._analyser.sample_time):
                analysis = analysis._replace(good_at=now)
        elif objection == "other_stream":
            analysis = analysis._replace(pending=False)
        elif objection:  # For good: the registers keep this result after the objection has gone.
            analysis = self._reject(analysis, found, objection)
        elif oldest == 0 or now - oldest > analysis.shown_at:
            # A second poll has read the same, or a log gives all of it for one instant.
            has_stood = max(now - analysis.shown_at, apart) >= _SETTLING_TIME
            may_be_mixed = not has_stood and self._looks_mixed(analysis, is_polled=oldest > 0)
            analysis = self._examine(analysis, found, now, may_be_mixed)
        return analysis, found

    def _looks_mixed(self, analysis: AnalyserMemory, *, is_polled: bool) -> bool:
        """Whether only some of the figures are new, and nothing shows that they belong together."""
        new, old = analysis.shown[: self._figure_count], analysis.settled[: self._figure_count]
        if new == old or not any(a == b != 0 for a, b in zip(new, old, strict=False)):
            return False
        if not self._has_sum:
            return is_polled
        return abs(sum(new) - sum(old)) > _SAME_SUM * sum(old) and not self._mends_sum(new, old)

    def _mends_sum(self, new: Sequence[float], old: Sequence[float]) -> bool:
        """Whether the new amounts come nearer to adding up to 1, or to 100."""
        if not self._has_sum:
            return False
        whole = 100 if sum(old) > 10 else 1
        return abs(sum(new) - whole) < abs(sum(old) - whole) - _SAME_SUM * whole

    def _objection(self, values: list[float]) -> str:
        analyser, status = self._analyser, values[self._result_size :]
        if any(status[: len(analyser.alarm)]):
            return "analyser_alarm"
        if any(status[len(analyser.alarm) :][: len(analyser.calibrating)]):
            return "calibration_run"
        return "other_stream" if analyser.stream and status[-1] != analyser.stream_number else ""

    def _examine(
        self, analysis: AnalyserMemory, found: list[tuple[str, str]], now: float, may_be_mixed: bool
    ) -> AnalyserMemory:
        shown, count = analysis.shown, self._figure_count
        if self._analyser.sample_time and shown[count:] == analysis.good[count:]:
            if shown == analysis.good:  # It is back after a glitch.
                return analysis._replace(pending=False)
            is_in_time = analysis.shown_at - analysis.timed_at <= _UPDATE_TIME
            if not (is_in_time or self._mends_sum(shown[:count], analysis.good[:count])):
                return self._reject(analysis, found, "unchanged_sample_time")
        try:
            self._record(tuple(shown[:count]))
        except ValueError as error:
            cause = "bad_sum" if isinstance(error, BadSumError) else "implausible"
            return self._reject(analysis, found, cause, str(error))
        if may_be_mixed:
            return analysis
        if analysis.rejection or not analysis.good:
            found.append(("", "an analysis is accepted"))
        return analysis._replace(good=shown, good_at=now, pending=False, rejection="")

    def _reject(
        self, analysis: AnalyserMemory, found: list[tuple[str, str]], cause: str, reason: str = ""
    ) -> AnalyserMemory:
        """Reported once for each cause and sample time, so that noise cannot flood the journal."""
        rejection = cause
        if cause != "changed_during_poll":
            rejection += f" {analysis.shown[self._figure_count :]}"
        if rejection != analysis.rejection:
            found.append((cause, f"an analysis is rejected: {reason or _REASONS[cause]}"))
        return analysis._replace(pending=False, rejection=rejection)

    def _event(self, time: int, cause: str, words: str) -> Event:
        message = f"{self._name}: {words}"
        if cause:
            return event(time, "analysis_rejected", message, gas=self._name, cause=cause)
        return event(time, "analysis_accepted", message, gas=self._name)

    def _gas_in_use(self, analysis: AnalyserMemory) -> dict[BaseConditions, Struct]:
        figures = tuple(analysis.good[: self._figure_count])
        return self._record(figures) if figures else {g.base: g.struct for g in self._at_bases}

    def _describe(self, figures: tuple[float, ...]) -> dict[BaseConditions, Struct]:
        analysed = self._gas.analysed(figures)
        return {gas.base: gas.described(analysed).struct for gas in self._at_bases}
