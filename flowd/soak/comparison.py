"""One meter's readings beside its true flows, with all that a right reading cannot know."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from flowd.jit import Floats
from flowd.meters.linear import LinearSettings
from flowd.model import Quality
from flowd.soak.subscriber import net_totals
from flowd.soak.truth import TrueFlows, step_time
from flowd.station import Meter, Station
from flowsim.scenario import Fault

FAR = 3.0
"""Times the expanded uncertainty. A normal error passes it twice in a thousand million."""
_HALF_A_TRIP = 0.25  # Seconds. A reply may hold a value from this much before its time.
_CLOCKS_AGREE = 0.05  # Seconds.
_LEAP = 0.005  # The wandering of a flow stays under this share from one step to the next.
_CUT_OFF_BELOW = 0.25  # Of the highest flow. Above it, no station would cut a flow off.
# Pulses that come with a reading that is not good may be converted at the wrong flow, pressure or
# temperature, and below its calibration a rotor loses a share of its usual flow to friction.
_CONVERSION, _FRICTION = 0.05, 0.005


class Discrepancy(NamedTuple):
    size: float
    """Beyond what is allowed. Not above zero if all is well."""
    words: str


def lag_of(station: Station, meter: Meter) -> float:
    """The seconds that a good reading may be behind the plant."""
    windows = [instrument.window for instrument in station.ect.values()]
    raw = any(tag not in station.registers for tag in meter.all_tags)
    polls = 4 * max(map(station.poll_period, meter.all_tags))
    return _HALF_A_TRIP + step_time(station) + polls + raw * max(windows, default=0.0)


class MeterComparison:
    """`seen` holds the readings that arrived, and `times` their times on the plant's clock."""

    def __init__(
        self,
        station: Station,
        meter: Meter,
        seen: np.ndarray,
        times: Floats,
        truth: TrueFlows,
        faults: Iterable[Fault],
        lag: float,
    ) -> None:
        self._station, self._meter, self._seen = station, meter, seen
        self._times, self._truth = times, truth
        self._outputs = list(station.outputs_of(meter).values())
        self._value, self._low, self._high = seen["flows"][..., : len(self._outputs)].swapaxes(0, 1)
        # A flowrate times this is the amount that passes in a reading's interval.
        self._per_flowrate = np.diff(times, prepend=times[0])[:, None] * truth.amount_per_second
        self._highest = np.maximum(abs(truth.flows).max(axis=0), 1e-300)
        self._counters = station.counters().keys() & meter.all_tags
        counted = meter.kind.counted_output or "actual_flow"
        self._counted = next((n for n, o in enumerate(self._outputs) if o.name == counted), 0)
        self._lag = lag + seen["held"] * max(map(station.max_age, meter.all_tags))
        self._pulse = np.full(len(seen), self._pulse_volume(1.0))
        self._looks_stopped, self._unseen, self._replaced = np.zeros((3, len(seen)), bool)
        for fault in faults:
            if fault.signal in meter.all_tags:
                self._allow_for(fault, lag)
        self._good = (seen["quality"] == Quality.GOOD) & ~self._unseen
        self._since, self._lowest_true, self._highest_true = self._true_range()

    def _pulse_volume(self, pulses: float) -> float:
        """In m³ or kg: what the meter, or a bank's masters together, may hold back."""
        held = 0.0
        for settings in (each.settings for each in (self._meter, *self._meter.members)):
            if isinstance(settings, LinearSettings) and settings.counter:
                signal = self._station.signals[settings.counter]
                per_count = (
                    signal.unit.scale if signal.is_totaliser else 1 / settings.nominal_k_factor
                )
                held += signal.scale * per_count
        return pulses * held

    def _allow_for(self, fault: Fault, lag: float) -> None:
        since, delay = self._times - fault.at + _CLOCKS_AGREE, fault.delay or 0

        def during(seconds: float) -> np.ndarray:
            return (since >= 0) & (since < seconds + lag)

        if fault.target not in self._counters:
            patience = self._station.signals[fault.target].frozen_after
            if fault.kind == "frozen" and patience:
                self._unseen |= during(min(patience, fault.duration))
            elif fault.kind == "bad_status":  # The value may be read before its status is.
                self._unseen |= during(0)
        elif fault.kind == "counter":
            self._replaced[np.argmax(since >= 0)] |= bool((since >= 0).any())
        elif fault.kind == "frozen":  # Nothing tells a counter that stands still from a stop.
            self._looks_stopped |= during(fault.duration)
            self._lag += since * during(fault.duration)
        elif fault.kind == "slow_refresh":
            self._looks_stopped |= during(3 * delay)
            self._lag += 3 * delay * during(fault.duration + 3 * delay)
        elif fault.kind == "slow_pulses":
            self._looks_stopped |= during(fault.duration)
            scale = self._station.signals[fault.target].scale
            self._pulse += self._pulse_volume((fault.value or 0) / scale) * during(fault.duration)
            self._lag += np.minimum(since, fault.duration) * during(fault.duration)

    def _true_range(self) -> tuple[Floats, Floats, Floats]:
        """From when each reading may date, and the lowest and highest flows since."""
        back, truth = self._lag, self._truth
        if self._counters:  # A rate is known from the last few pulses.
            column, true = self._counted, truth.flows[truth.step_at(self._times)]
            flow = np.fmax(abs(self._value[:, column]), abs(true[:, column]))
            per_second = flow * truth.amount_per_second[column]
            back = back + 3 * self._pulse / np.where(per_second > 0, per_second, math.inf)
        lowest, highest = truth.extremes(self._times - back, self._times + _CLOCKS_AGREE)
        slowest = np.maximum(lowest, -highest)
        cut_off = self._seen["cut_off"] & (slowest < _CUT_OFF_BELOW * self._highest).all(axis=1)
        may_be_zero = self._looks_stopped | cut_off
        lowest[may_be_zero] = np.minimum(lowest[may_be_zero], 0)
        highest[may_be_zero] = np.maximum(highest[may_be_zero], 0)
        return self._times - back, lowest, highest

    def coverage(self, installed_at: list[float]) -> list[float]:
        """For each installation that had steady flow, the share of good flowrates that hold it."""
        truth = self._truth
        leaping = (abs(np.diff(truth.flows, axis=0)) > _LEAP * abs(truth.flows[1:])).any(axis=1)
        leaps = np.sort([*truth.times[1:][leaping], *installed_at])
        before, after = np.searchsorted(leaps, [self._since, self._times + _CLOCKS_AGREE])
        is_flowing = (self._lowest_true * self._highest_true > 0).all(axis=1)
        judged = self._good & (before == after) & is_flowing & ~np.isnan(self._value).any(axis=1)
        true = truth.flows[truth.step_at(self._times - self._station.cycle)]
        covered = ((self._low <= true) & (true <= self._high))[judged].mean(axis=1)
        installation = np.searchsorted(installed_at, self._times[judged])
        return [float(covered[installation == each].mean()) for each in np.unique(installation)]

    def far_readings(self) -> tuple[int, int, Discrepancy]:
        """How many good readings are far from the truth, of how many, and the furthest."""
        over, under = self._value - self._highest_true, self._lowest_true - self._value
        width = np.where(over > 0, self._value - self._low, self._high - self._value)
        misses = np.maximum(over, under) / np.maximum(width, 1e-9 * self._highest)
        misses[~self._good[:, None] | np.isnan(self._value)] = 0
        row, column = np.unravel_index(misses.argmax(), misses.shape)
        true = (self._highest_true if over[row, column] > 0 else self._lowest_true)[row, column]
        output = self._outputs[column]
        words = (
            f"{self._meter.name} seq {self._seen['seq'][row]} has {self._value[row, column]:.6g} "
            f"± {width[row, column]:.2g} {output.unit} for {true:.6g}"
        )
        far = int((misses > FAR).any(axis=1).sum())
        return far, int(self._good.sum()), Discrepancy(float(misses[row, column]), words)

    def worst_stretch(self) -> Discrepancy | None:
        """Where a total strays furthest, in seconds of the highest flow. Every stretch is tried.

        A stretch runs between two readings whose signals are all sound. At each, the total less
        the true amount is known to lie in a range. Those ranges may only drift by what is allowed.
        Gas that flowed in reverse counts as negative.
        """
        truth, times, seen = self._truth, self._times, self._seen
        ends = np.flatnonzero(seen["sound"] & ~self._unseen)
        if len(ends) < 2:
            return None
        totals = net_totals(seen)[:, : len(self._outputs)]
        true = truth.passed_by(times)
        a_second = self._highest * truth.amount_per_second
        least_passed, most_passed = self._may_have_passed(true, a_second)
        least, most = totals - most_passed, totals - least_passed
        added, passed = (np.diff(each, axis=0, prepend=each[:1]) for each in (totals, true))
        if self._counters.intersection(self._meter.tags.values()):
            allowed = self._allowed_by_pulses(added, passed, ends)
        else:
            allowed = self._allowed_by_flowrates(added, passed, most_passed - least_passed)
        may_gain, may_lose = np.cumsum(allowed, axis=1)

        found = []
        for late, early in (
            (least - may_gain, most - may_gain),
            (-most - may_lose, -least - may_lose),
        ):
            excess = (late[ends][1:] - np.minimum.accumulate(early[ends])[:-1]) / a_second
            last, column = np.unravel_index(excess.argmax(), excess.shape)
            first = early[ends][: last + 1, column].argmin()
            found.append((float(excess[last, column]), ends[first], ends[last + 1], int(column)))
        size, first, last, column = max(found)
        output = self._outputs[column]
        return Discrepancy(
            size,
            f"from seq {seen['seq'][first]} to {seen['seq'][last]}, {self._meter.name} added "
            f"{totals[last, column] - totals[first, column]:.6g} {output.total_unit} where "
            f"{true[last, column] - true[first, column]:.6g} passed",
        )

    def _may_have_passed(self, true: Floats, a_second: Floats) -> tuple[Floats, Floats]:
        """The least and the most true gas that each reading's total may stand for."""
        times, truth = self._times, self._truth
        if not self._counters:
            # Its time may be out, at any flow that it may show: after a stop, that is still high.
            flow = np.maximum(abs(self._lowest_true), abs(self._highest_true))
            slack = _CLOCKS_AGREE * flow * truth.amount_per_second
            return true - slack, true + slack
        pulse = (1 + 2 * _CONVERSION) * self._pulse[:, None] * a_second / a_second[self._counted]
        least, most = truth.passed_within(times - self._lag, times + _CLOCKS_AGREE)
        return least - pulse, most + pulse

    def _allowed_by_flowrates(
        self, added: Floats, passed: Floats, slack: Floats
    ) -> tuple[Floats, Floats]:
        """What each reading may add to a total beyond the true amount, and leave out of it.

        A good or uncertain flowrate may be any that was true within its lag, and counts for its
        whole interval. Fault gas claims no uncertainty, and a bad reading knows nothing of its gas.
        """
        seen = self._seen
        fault_gas = seen["totals"][:, :, 1].sum(axis=(1, 2))
        is_measured = (seen["quality"] != Quality.BAD) & (np.diff(fault_gas, prepend=0) == 0)
        is_blind = self._unseen | self._looks_stopped | seen["after_gap"] | seen["cut_off"]
        vouched = is_measured & ~is_blind
        stated = FAR * (self._high - self._low) / 2
        vouched = vouched[:, None] & ~np.isnan(stated)
        gained = np.where(
            vouched,
            (self._highest_true + stated) * self._per_flowrate - passed,
            np.maximum(added, 0) - np.minimum(passed, 0),
        )
        lost = np.where(
            vouched,
            passed - (self._lowest_true - stated) * self._per_flowrate,
            np.maximum(passed, 0) - np.minimum(added, 0),
        )
        # What a reading's time is out by is not made up where the judging stops or starts.
        edge = slack * (vouched != np.roll(vouched, -1, axis=0))
        return gained + edge, lost + edge

    def _allowed_by_pulses(
        self, added: Floats, passed: Floats, ends: np.ndarray
    ) -> tuple[Floats, Floats]:
        """The same for a meter with a counter, which must account for all its gas."""
        seen = self._seen
        share = seen["totals_U"][-1] / np.maximum(seen["totals"][-1, :, 0].sum(axis=0), 1e-300)
        allowed = FAR * share[: len(self._outputs)] * abs(added)
        doubt = _CONVERSION * abs(added) + _FRICTION * self._highest * self._per_flowrate
        allowed[~self._good] += doubt[~self._good]
        allowed += np.isnan(self._value) * abs(passed)  # A Coriolis meter may lack its volume.
        gained, lost = allowed, allowed.copy()
        for row in np.flatnonzero(self._replaced):  # The pulses around a reset are gone.
            later = ends[self._times[ends] > self._times[row] + self._lag[row]]
            until = later[0] if len(later) else -1
            earlier = ends[ends < row]
            missed = passed[(earlier[-1] if len(earlier) else 0) + 1 : until + 1 or None]
            lost[row] += np.maximum(missed, 0).sum(axis=0)
            gained[row] -= np.minimum(missed, 0).sum(axis=0)
        return gained, lost
