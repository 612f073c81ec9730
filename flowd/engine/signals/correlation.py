"""From a window of capacitance frames to a mean capacitance and a transit time.

Frames have a row for each of PAIRS in the upstream plane, and then in the downstream one.
The method is that of Xue and others, "A Novel Multi-Sensor Fusion Algorithm Based on Uncertainty
Analysis", but each signal's mean is removed first, and the peak is placed between frames.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from flowd.jit import Floats, kernel, summing_kernel
from flowd.station import PAIRS

Channel: TypeAlias = NDArray[np.float32]
Mask: TypeAlias = NDArray[np.bool_]

_ADJACENT, _PER_PLANE = 8, len(PAIRS)

_DECIMATION = 4
_SMOOTHING = np.array([1, 8, 28, 56, 70, 56, 28, 8, 1]) / 256  # Rounds a peak for the parabola.
_REACH = 7  # The lags on each side that are computed at the full rate.
_MOST_DEVIANT = 0.3  # From the median delay. Further off, a pair has locked on to another slug.


class Findings(NamedTuple):
    capacitance: float
    """The mean of the opposite pairs, in each plane whose four are alive. Else NaN."""
    delay: float
    """In frames: the mean over the `pairs` that have one."""
    pairs: int
    has_dead_channel: bool


@kernel
def examine(frames: Channel, valid: Mask, longest: int, least_correlation: float) -> Findings:
    """C₀ in counts, and the delay in frames, up to `longest`. It needs slugs in forward flow."""
    means, deviations = np.empty(len(frames)), np.empty(len(frames))
    for channel in range(len(frames)):
        means[channel], deviations[channel] = _mean_and_deviation(frames[channel], valid)
    alive = _alive(deviations)

    total, planes = 0.0, 0
    for first in (_ADJACENT, _PER_PLANE + _ADJACENT):
        if alive[first : first + 4].all():
            total, planes = total + means[first : first + 4].mean(), planes + 1

    delays, count = np.empty(_ADJACENT), 0
    for pair in range(_ADJACENT):
        if alive[pair] and alive[_PER_PLANE + pair]:
            upstream = _centred(frames[pair], means[pair], valid)
            downstream = _centred(frames[_PER_PLANE + pair], means[_PER_PLANE + pair], valid)
            delays[count] = delay(upstream, downstream, valid, longest, least_correlation)
            count += not math.isnan(delays[count])
    mean_delay, pairs = _mean_of_agreeing(delays[:count])
    return Findings(total / planes, mean_delay, pairs, not alive.all())


@kernel
def _alive(deviations: Floats) -> Mask:
    """A channel is dead if it is frozen, or far quieter than its twin in the other plane.

    Twins are compared, since a pair at the bottom of the pipe may always be wet.
    """
    alive = np.empty(len(deviations), np.bool_)
    liveliest_opposite = max(deviations[_ADJACENT:_PER_PLANE].max(), deviations[-4:].max())
    for channel in range(len(deviations)):
        least = deviations[(channel + _PER_PLANE) % len(deviations)] / 5
        if channel % _PER_PLANE >= _ADJACENT:
            least = max(least, liveliest_opposite / 10)
        alive[channel] = deviations[channel] > least
    return alive


@kernel
def _mean_of_agreeing(delays: Floats) -> tuple[float, int]:
    best_total, best_count = 0.0, 0
    for centre in delays:
        total, count = 0.0, 0
        for each in delays:
            if abs(each / centre - 1) <= _MOST_DEVIANT:
                total, count = total + each, count + 1
        if count > best_count:
            best_total, best_count = total, count
    return best_total / best_count, best_count


@kernel
def delay(a: Floats, b: Floats, valid: Mask, longest: int, least_correlation: float) -> float:
    """By how many frames b follows a, or NaN. Both have zero mean, and zero where not `valid`.

    It is the lag k at which R(k) = Σ a_i b_(i+k)/√(Σ a_i² Σ b_(i+k)²) peaks, from 2 frames to a
    quarter of the window. The peak is found on decimated signals, and then placed at the full rate
    by a parabola: k + (R₊ − R₋)/(2 (2R − R₊ − R₋)).
    """
    longest = min(longest, len(a) // 4)
    lag, similarities = _coarse_peak(a, b, longest), np.empty(2 * _REACH + 1)
    smooth = np.empty(len(similarities) - len(_SMOOTHING) + 1)
    for _ in range(8):
        if not 1 < lag < longest:
            break
        weights = _usable(valid, lag)
        for index in range(len(similarities)):
            similarities[index] = _similarity(a, b, weights, lag - _REACH + index)
        for index in range(len(smooth)):
            smooth[index] = (similarities[index : index + len(_SMOOTHING)] * _SMOOTHING).sum()
        best = int(smooth.argmax())
        shift = best - len(smooth) // 2
        lag += shift
        if 0 < best < len(smooth) - 1:
            # What both planes see at once, such as drift or hum, is as similar without a delay.
            peak, at_once = similarities[_REACH + shift], _similarity(a, b, weights, 0)
            if peak < least_correlation or 1 - peak > 0.7 * (1 - at_once) or not 1 < lag < longest:
                break
            before, top, after = smooth[best - 1], smooth[best], smooth[best + 1]
            return float(lag + (after - before) / (2 * (2 * top - before - after)))
    return math.nan


@kernel
def _coarse_peak(a: Floats, b: Floats, longest: int) -> int:
    """Negative lags are searched too, or reverse flow would match the next slug."""
    a, b, reach = _decimated(a), _decimated(b), longest // _DECIMATION + 1
    best, greatest = 0, 0.0
    for lag in range(-reach, reach + 1):
        product = _dot(a[reach : len(a) - reach], b[reach + lag : len(a) - reach + lag])
        if product > greatest:
            best, greatest = lag, product
    return best * _DECIMATION


@kernel
def _decimated(signal: Floats) -> Floats:
    sums = np.zeros(len(signal) // _DECIMATION)
    for index in range(len(sums)):
        for within in range(_DECIMATION):
            sums[index] += signal[_DECIMATION * index + within]
    return sums


@kernel
def _usable(valid: Mask, lag: int) -> Floats:
    """1 for each frame that has a partner at every lag near this one, so that all see the same."""
    weights, run = np.zeros(len(valid)), 0
    for last in range(len(valid)):
        run = run + 1 if valid[last] else 0
        frame = last - _REACH - lag
        if run > 2 * _REACH and frame >= 0 and valid[frame]:
            weights[frame] = 1.0
    return weights


@summing_kernel
def _similarity(a: Floats, b: Floats, weights: Floats, lag: int) -> float:
    """The correlation coefficient. It is 1 at a true copy's delay, wherever the window ends."""
    start, end = max(0, -lag), len(a) - max(0, lag)
    a, weights, b = a[start:end], weights[start:end], b[start + lag : end + lag]
    ab = aa = bb = 0.0
    for i in range(len(a)):
        ab += weights[i] * a[i] * b[i]
        aa += weights[i] * a[i] * a[i]
        bb += weights[i] * b[i] * b[i]
    return ab / math.sqrt(aa * bb) if aa * bb > 0 else 0.0


@summing_kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@summing_kernel
def _mean_and_deviation(channel: Channel, valid: Mask) -> tuple[float, float]:
    """The counts are whole numbers, so these sums are exact."""
    count = total = squares = 0.0
    for i in range(len(channel)):
        weight, value = np.float64(valid[i]), np.float64(channel[i])
        count, total, squares = count + weight, total + weight * value, squares + weight * value**2
    mean = total / count
    return mean, math.sqrt(max(squares / count - mean**2, 0.0))


@kernel
def _centred(channel: Channel, mean: float, valid: Mask) -> Floats:
    centred = np.empty(len(channel))
    for i in range(len(channel)):
        centred[i] = (channel[i] - mean) * valid[i]
    return centred
