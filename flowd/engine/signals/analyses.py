"""Which of a chromatograph's results to believe. Until another passes, the last good one stays."""

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowd.engine.signals.status import SignalStatus
from flowd.engine.snapshot import Restart, Snapshot
from flowd.gas import BaseConditions
from flowd.jit import Struct, StructArray
from flowd.meters import Flag
from flowd.model import AnalysisInUse, Event, event
from flowd.station import (
    Analysis,
    BadSumError,
    Gas,
    OfComposition,
    Station,
    figures_that_leapt,
    gases_in_use,
    leap,
)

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
# A status may come this long before or after its result: so many polls, and at least so many
# seconds. A log's rows count as polls, up to the last figure.
_SKEW_POLLS, _LEAST_SKEW, _MOST_SKEW_OF_A_LOG = 5, 10.0, 60.0
# In leaps: how far small steps may lead from a gas that someone has vouched for, and how near to
# the stated gas an analysis is believed whatever came before.
_MOST_DRIFT, _AS_STATED = 2.0, 0.5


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
    status_due: float = -math.inf
    """Until then, a late status is still that of the shown result."""
    usable_at: float = -math.inf
    """The same time, if the result waits for it. One that does not can be taken back."""
    waiting: bool = False
    """The shown result has passed all tests, and waits for `usable_at`."""
    is_passed_over: bool = False
    """The shown result has been seen with the number of another stream."""
    replaced: Sequence[float] = ()
    replaced_at: float = -math.inf
    """What `good` and `good_at` were when the shown result appeared."""
    objection: str = ""
    objected_at: float = -math.inf
    """The last alarm or calibration that its status showed, and when."""
    leapt: Sequence[float] = ()
    leapt_at: float = -math.inf
    """The latest result, if only its leap keeps it from being `good`."""
    acknowledged: Sequence[float] = ()
    """The last leap that an operator has accepted."""


class _Poll(NamedTuple):
    """One row of an analyser's signals. Its times are in seconds."""

    shown: list[float]
    objection: str
    is_other_stream: bool
    now: float
    oldest: float
    """The age of the oldest sample."""
    apart: float
    """Since the row before. 0 for the first row, and after a gap."""


_Found = list[tuple[str, str]]
"""The cause and the words of each event."""


class GasTimeline(NamedTuple):
    """A gas over some rows."""

    gases: dict[int, dict[BaseConditions, Struct]]
    """For the first row and each in which it changes: the gas at each base that it is used at."""
    flags: NDArray[np.int64]
    events: list[tuple[int, Event]]
    last: AnalyserMemory | None = None
    """Of a gas that has an analyser."""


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
            _analysis_of(gas, old.good)
        if old.leapt and not _leap_of(station, gas, old, old.leapt):
            return _accepted(old, old.leapt, old.leapt_at)
    except ValueError:
        return blank
    return old


def accepted_leaps(
    analyses: Mapping[str, AnalyserMemory], station: Station, alarms: Iterable[Sequence[str]]
) -> dict[str, AnalyserMemory]:
    """The memory of each gas whose leap is accepted by acknowledging these alarms."""
    named = (name for _, name, alarm in alarms if alarm == Flag.ANALYSIS_LEAP.name.lower())
    meters = [station.meters[name] for name in named if name in station.meters]
    gases = {each.gas.name for m in meters for each in (m.members if m.is_sum else [m])}
    return {gas: _acknowledged(old) for gas, old in analyses.items() if gas in gases and old.leapt}


def acknowledged_as_in(
    analyses: Mapping[str, AnalyserMemory], recorded: Mapping[str, AnalyserMemory]
) -> dict[str, AnalyserMemory]:
    """For a run under other settings: a leap is accepted where an operator did so at the time."""
    found = dict(analyses)
    for gas in analyses.keys() & recorded.keys():
        then = recorded[gas]
        if analyses[gas].leapt and then.good and then.good == then.acknowledged and not then.leapt:
            found[gas] = _acknowledged(analyses[gas])
    return found


def _acknowledged(analysis: AnalyserMemory) -> AnalyserMemory:
    accepted = _accepted(analysis, analysis.leapt, analysis.leapt_at)
    return accepted._replace(acknowledged=analysis.leapt)


def _accepted(analysis: AnalyserMemory, result: Sequence[float], time: float) -> AnalyserMemory:
    return analysis._replace(good=result, good_at=time, leapt=(), rejection="")


def _analysis_of(gas: Gas, result: Sequence[float]) -> Analysis:
    """Raises ValueError if there can be no such gas."""
    return Analysis(gas.analysed(result), gas.described(result))


def _leap_of(
    station: Station,
    gas: Gas,
    analysis: AnalyserMemory,
    result: Sequence[float],
    analysis_of: Callable[[Sequence[float]], Analysis] | None = None,
) -> str:
    """In words, how a result leaps, unless the figures that leapt are within stated ranges."""
    assert gas.analyser
    analysis_of = analysis_of or partial(_analysis_of, gas)
    new, stated = analysis_of(result), Analysis(gas.settings.stated, gas.as_stated)
    from_stated = leap(stated, new)
    if from_stated.size <= _AS_STATED:
        return ""
    tests = [(stated, "the stated gas", _MOST_DRIFT if analysis.good else 1.0)]
    if analysis.acknowledged and from_stated.size > _MOST_DRIFT:
        tests = [(analysis_of(analysis.acknowledged), "the acknowledged analysis", _MOST_DRIFT)]
    if analysis.good:
        tests.insert(0, (analysis_of(analysis.good), "the last good analysis", 1.0))
    tags = gas.analyser.signals.items()
    unbounded = {name for name, tag in tags if math.isinf(station.signals[tag].range[1])}
    for old, name, most in tests:
        found = leap(old, new)
        if found.size > most and figures_that_leapt(old, new) & unbounded:
            return f"{found.words} from that of {name}"
    return ""


def current_analyses(
    station: Station, analyses: Mapping[str, AnalyserMemory], elapsed: float, time: int
) -> dict[str, AnalysisInUse | None]:
    found: dict[str, AnalysisInUse | None] = dict.fromkeys(analyses)
    for name, analysis in analyses.items():
        if analysis.good:
            figures, age = station.gases[name].analysed(analysis.good), elapsed - analysis.good_at
            found[name] = AnalysisInUse(figures, age if math.isfinite(age) else None)
    for name, gas in station.spot_sampled_gases().items():
        sample = gas.sample_at(time)
        found[name] = sample and AnalysisInUse(sample.settings.stated, (time - sample.start) / 1e6)
    return found


class AnalysisValidator:
    def __init__(self, station: Station, name: str) -> None:
        self._station = station
        self._name = name
        self._gas = station.gases[name]
        assert self._gas.analyser
        self._analyser = analyser = self._gas.analyser
        self._at_bases = [gas for gas in gases_in_use(station).values() if gas.name == name]
        self._columns = [station.columns[tag] for tag in self._gas.tags]
        self._figure_count = len(analyser.signals)
        self._result_size = len(analyser.signals) + len(analyser.sample_time)
        self._has_sum = isinstance(analyser, OfComposition)
        self._has_status = len(self._columns) > self._result_size
        self._poll_period = max(map(station.poll_period, self._gas.tags))
        # Enough for the new result, the last good one and the acknowledged one.
        self._described = lru_cache(maxsize=4)(self._describe)

    def follow(
        self, analysis: AnalyserMemory, snapshot: Snapshot, inputs: StructArray, status: StructArray
    ) -> GasTimeline:
        all_read = status["condition"][:, self._columns].max(axis=1) == SignalStatus.GOOD
        gases, events = {0: self._gas_in_use(analysis)}, []
        flags = np.zeros(len(all_read), np.int64)
        for row, poll in enumerate(self._polls(snapshot, inputs, status)):
            if snapshot.restart[row] == Restart.MACHINE:
                analysis = _without_times(analysis)
            if poll.objection:  # A calibration may well make the figures unreadable.
                analysis = analysis._replace(objection=poll.objection, objected_at=poll.now)
            if all_read[row]:
                before, found = analysis, _Found()
                analysis = self._judge(analysis, poll, found)
                events += [(row, self._event(int(snapshot.time[row]), *each)) for each in found]
                if analysis.good is not before.good:
                    gases[row] = self._gas_in_use(analysis)
            if not analysis.good:
                flags[row] = Flag.NO_ANALYSIS
            elif poll.now - analysis.good_at > self._analyser.max_age:
                flags[row] = Flag.ANALYSIS_STALE
            if analysis.leapt:
                flags[row] |= Flag.ANALYSIS_LEAP
        return GasTimeline(gases, flags, events, analysis)

    def _polls(
        self, snapshot: Snapshot, inputs: StructArray, status: StructArray
    ) -> Iterator[_Poll]:
        analyser = self._analyser

        def is_set(tags: list[str]) -> NDArray[np.bool_]:
            values = inputs["value"][:, [self._station.columns[tag] for tag in tags]]
            return np.asarray((abs(values) > 0).any(axis=1))

        values = inputs["value"][:, self._columns]
        calibration = np.where(is_set(analyser.calibrating), "calibration_run", "")
        columns = (
            values[:, : self._result_size],
            np.where(is_set(analyser.alarm), "analyser_alarm", calibration),
            (values[:, -1] != analyser.stream_number) & bool(analyser.stream),
            snapshot.elapsed,
            snapshot.age[:, self._columns].max(axis=1),
            status["span"][:, self._columns[0]],
        )
        return map(_Poll._make, zip(*(each.tolist() for each in columns), strict=True))

    def _judge(self, analysis: AnalyserMemory, poll: _Poll, found: _Found) -> AnalyserMemory:
        """What is remembered after one more poll. Its events are added to `found`."""
        if poll.shown != analysis.shown:
            analysis = self._note_result(analysis, poll, found)
        is_doubted = bool(poll.objection or poll.is_other_stream)
        if not analysis.pending:
            if is_doubted and poll.now <= analysis.status_due:
                analysis = self._take_back(analysis, poll, found)
            # With no sample time, nothing tells a new result from the same one again.
            elif poll.shown == analysis.good and not (is_doubted or self._analyser.sample_time):
                analysis = analysis._replace(good_at=poll.now)
            return analysis
        if poll.is_other_stream:
            may_turn = poll.now - poll.oldest + poll.apart <= analysis.status_due
            return analysis._replace(pending=may_turn, waiting=False, is_passed_over=True)
        if self._is_objected_to(analysis):  # For good: the registers keep this result.
            return self._reject(analysis, found, analysis.objection)
        if poll.oldest == 0 or poll.now - poll.oldest > analysis.shown_at:
            # A second poll has read the same, or a log gives all of it for one instant.
            return self._examine(analysis, poll, found)
        return analysis

    def _note_result(self, analysis: AnalyserMemory, poll: _Poll, found: _Found) -> AnalyserMemory:
        """The registers show something new."""
        count = self._figure_count
        if analysis.waiting:
            # A quick analyser's results must not all be lost. The old figures with a new sample
            # time are only the start of an update, and may be those of another stream.
            if analysis.shown[:count] != analysis.settled[:count] and not poll.objection:
                analysis = self._take(analysis, poll.now, found)
            analysis = analysis._replace(settled=analysis.shown)
        elif analysis.pending and not analysis.is_passed_over:
            analysis = self._reject(analysis, found, "changed_during_poll")
        else:
            analysis = analysis._replace(settled=analysis.shown)
        if analysis.shown and poll.shown[count:] != analysis.shown[count:]:
            analysis = analysis._replace(timed_at=poll.now)
        skew = max(
            _LEAST_SKEW,
            _SKEW_POLLS * self._poll_period,
            min(_SKEW_POLLS * poll.apart, _MOST_SKEW_OF_A_LOG),
        )
        # Otherwise it may have stood for long: flowd was not watching, or it is in a log.
        is_seen_to_appear = analysis.shown and poll.apart and poll.oldest
        return analysis._replace(
            shown=poll.shown,
            shown_at=poll.now,
            pending=True,
            waiting=False,
            is_passed_over=False,
            status_due=poll.now + skew,
            usable_at=poll.now + skew if self._has_status and is_seen_to_appear else -math.inf,
            replaced=analysis.good,
            replaced_at=analysis.good_at,
        )

    def _is_objected_to(self, analysis: AnalyserMemory) -> bool:
        """Whether a status was set since the shown result appeared, or shortly before."""
        skew = max(analysis.status_due - analysis.shown_at, 0.0)
        return analysis.objected_at >= analysis.shown_at - skew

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

    def _examine(self, analysis: AnalyserMemory, poll: _Poll, found: _Found) -> AnalyserMemory:
        shown, count = analysis.shown, self._figure_count
        if self._analyser.sample_time and shown[count:] == analysis.good[count:]:
            if shown == analysis.good:  # It is back after a glitch.
                return analysis._replace(pending=False, status_due=-math.inf)
            is_in_time = analysis.shown_at - analysis.timed_at <= _UPDATE_TIME
            if not (is_in_time or self._mends_sum(shown[:count], analysis.good[:count])):
                return self._reject(analysis, found, "unchanged_sample_time")
        try:
            self._analysis(shown)
        except ValueError as error:
            cause = "bad_sum" if isinstance(error, BadSumError) else "implausible"
            return self._reject(analysis, found, cause, str(error))
        has_stood = max(poll.now - analysis.shown_at, poll.apart) >= _SETTLING_TIME
        if not has_stood and self._looks_mixed(analysis, is_polled=poll.oldest > 0):
            return analysis
        if poll.now - poll.oldest < analysis.usable_at:
            return analysis._replace(waiting=not analysis.is_passed_over)
        return self._take(analysis, poll.now, found)

    def _take(self, analysis: AnalyserMemory, now: float, found: _Found) -> AnalyserMemory:
        """The shown result is this gas's, and whole. It is good unless it leaps."""
        shown = analysis.shown
        if words := _leap_of(self._station, self._gas, analysis, shown, self._analysis):
            return self._reject(analysis, found, "leap", words)._replace(leapt=shown, leapt_at=now)
        if analysis.rejection or not analysis.good:
            found.append(("", "an analysis is accepted"))
        return _accepted(analysis, shown, now)._replace(pending=False, waiting=False)

    def _take_back(self, analysis: AnalyserMemory, poll: _Poll, found: _Found) -> AnalyserMemory:
        """A status has come late for a result that did not wait for it."""
        if analysis.shown not in (analysis.good, analysis.leapt):
            return analysis
        analysis = analysis._replace(
            good=analysis.replaced, good_at=analysis.replaced_at, leapt=(), status_due=-math.inf
        )
        return analysis if poll.is_other_stream else self._reject(analysis, found, poll.objection)

    def _reject(
        self, analysis: AnalyserMemory, found: _Found, cause: str, reason: str = ""
    ) -> AnalyserMemory:
        """Reported once for each cause and sample time, so that noise cannot flood the journal."""
        rejection = cause
        if cause != "changed_during_poll":
            rejection += f" {analysis.shown[self._figure_count :]}"
        if rejection != analysis.rejection:
            found.append((cause, f"an analysis is rejected: {reason or _REASONS[cause]}"))
        return analysis._replace(pending=False, waiting=False, rejection=rejection)

    def _event(self, time: int, cause: str, words: str) -> Event:
        message = f"{self._name}: {words}"
        if cause:
            return event(time, "analysis_rejected", message, gas=self._name, cause=cause)
        return event(time, "analysis_accepted", message, gas=self._name)

    def _gas_in_use(self, analysis: AnalyserMemory) -> dict[BaseConditions, Struct]:
        if not analysis.good:
            return {gas.base: gas.struct for gas in self._at_bases}
        at_bases = self._described(tuple(analysis.good[: self._figure_count]))
        return {base: each.description.struct for base, each in at_bases.items()}

    def _analysis(self, result: Sequence[float]) -> Analysis:
        return self._described(tuple(result[: self._figure_count]))[self._gas.base]

    def _describe(self, figures: tuple[float, ...]) -> dict[BaseConditions, Analysis]:
        gases = {gas.base: gas for gas in (self._gas, *self._at_bases)}
        return {base: _analysis_of(gas, figures) for base, gas in gases.items()}


def _without_times(analysis: AnalyserMemory) -> AnalyserMemory:
    """After a reboot, no result's age is known."""
    never = -math.inf
    return analysis._replace(good_at=never, timed_at=never, leapt_at=never, replaced_at=never)
