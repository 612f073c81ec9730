"""What the flow may have done between its samples.

A flowrate q counts for all the time Δt from one sample to the next, whatever the flow did then.
A trend makes that differ by Δq Δt/2 from the trapezoidal rule, and these errors add with their
signs. Swings between samples show in the second difference Δ²q, whose variance is six times theirs
if they are independent (von Neumann et al., Ann. Math. Statist. 12 (1941) 153).
"""

import math

from flowd.engine.counters.spans import pace_of
from flowd.jit import Struct, StructArray, inlined_kernel, kernel
from flowd.meters import MAX_OUTPUTS
from flowd.model import Quality

_SLOW = 2.5  # Seconds. Within less, a transmitter's own damping hides what the flow does.
_SLOWER = 1.5  # Times the flow signal's interval. A line signal within that is sampled with it.


@kernel
def allow_for_sampling(
    rule: Struct, signals: StructArray, carried: Struct, result: Struct, reading: Struct
) -> None:
    """Fill in the reading's SAMPLING of each direction."""
    flow = signals[rule.flow_signal].sample
    is_mean = flow.is_mean
    for signal in rule.line_signals:
        is_mean |= signal >= 0 and signals[signal].sample.is_mean
    if is_mean:  # A mean leaves out nothing of its period.
        carried.has_flows = False
        return
    if reading.quality == Quality.BAD:
        carried.has_flows &= rule.by_pulses  # A counter's next reading covers this time too.
        return
    seconds = flow.interval
    if not rule.by_pulses:
        if flow.is_new or not carried.has_flows:
            _follow_flow(1.0, seconds if reading.span else 0.0, carried, result, reading)
    elif pace_of(rule, signals, reading).pulses:
        # Pulses miss nothing, so only what each is worth is sampled.
        _follow_flow(result.value[rule.counted_output], reading.span, carried, result, reading)
        seconds = max(seconds, reading.span)
    for place, exponent in enumerate((1.0, -1.0)):
        if rule.line_signals[place] >= 0:
            line = signals[rule.line_signals[place]].sample
            if line.is_new and line.interval > max(_SLOW, _SLOWER * seconds):
                _follow_line(rule, line, exponent, result, reading)


@kernel
def _follow_flow(
    per: float, seconds: float, carried: Struct, result: Struct, reading: Struct
) -> None:
    """Follow each flowrate over `per`. The flow of each direction is a series of its own."""
    is_slow = seconds > _SLOW and carried.has_flows and abs(per) > 0
    for output in range(MAX_OUTPUTS):
        flow, before = result.value[output] / per, carried.flows[output]
        forward = reverse = 0.0
        if is_slow and not math.isnan(flow - before):
            forward = max(flow, 0.0) - max(before, 0.0)
            reverse = max(-flow, 0.0) - max(-before, 0.0)
            scale = abs(per) * seconds
            second = forward - carried.changes[output]
            _enter(reading, per < 0, output, forward * scale, second * scale)
            second = reverse - carried.reverse_changes[output]
            _enter(reading, per > 0, output, reverse * scale, second * scale)
        carried.flows[output] = flow
        carried.changes[output] = forward
        carried.reverse_changes[output] = reverse
    carried.has_flows = abs(per) > 0


@kernel
def _follow_line(
    rule: Struct, line: Struct, exponent: float, result: Struct, reading: Struct
) -> None:
    """Of a pressure or a temperature that is polled less often than the flow.

    A flowrate is taken to follow the density in full, which is twice what an orifice's does.
    """
    for output in range(MAX_OUTPUTS):
        scale = exponent * abs(result.value[output]) * line.interval
        rests_on_line = output != rule.counted_output and rule.line_outputs >> output & 1
        if rests_on_line and not math.isnan(scale):
            _enter(
                reading, reading.reverse, output, line.change * scale, line.second_change * scale
            )


@inlined_kernel
def _enter(reading: Struct, in_reverse: bool, output: int, first: float, second: float) -> None:
    """`first` is Δq Δt, and `second` is Δ²q Δt."""
    sampling = reading.reverse_sampling if in_reverse else reading.sampling
    sampling.trend_error[output] += first / 2
    sampling.swing[output] += second / math.sqrt(6)
    reading.is_slowly_sampled = True


@kernel
def add_up_sampling(member: Struct, main: int, result: Struct, reading: Struct) -> None:
    """Add a member's errors to its bank's. Flows that are sampled together swing together."""
    for output in range(MAX_OUTPUTS if member.is_slowly_sampled else 0):
        ratio = result.value[output] / result.value[main]
        if math.isfinite(ratio):
            reading.sampling.trend_error[output] += member.sampling.trend_error[main] * ratio
            reading.sampling.swing[output] += member.sampling.swing[main] * ratio
            reading.is_slowly_sampled = True
