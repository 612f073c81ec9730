"""The meter factor K, in pulses per amount, as straight lines between a certificate's points.

K = K_nominal (1 + e), with the error e = indicated/true − 1 interpolated at the true flow Q. Beyond
the first and the last point, e is held. One point is a constant factor.
"""

import math

import numpy as np

from flowd.jit import Floats, Struct, kernel, layout, new_struct

MOST_POINTS = 48
_SAME_FLOW = 1.02  # Runs at one set point differ by less than this ratio.
_RANGE_SLACK = 1 + 1e-6  # A float32 register cannot show a point's flow exactly.

POLYLINE = layout(
    count=np.int64,
    flow=(np.float64, MOST_POINTS),  # Rising.
    k_factor=(np.float64, MOST_POINTS),
    scatter=(np.float64, MOST_POINTS),  # The relative standard deviation of the repeats there.
    sag=(np.float64, MOST_POINTS),  # Relative: how far K may be from the line to the next point.
    flow_range=(np.float64, 2),
)


def constant(k_factor: float, flow_range: tuple[float, float], scatter: float = 0.0) -> Struct:
    line = new_struct(POLYLINE, count=1, flow_range=flow_range)
    line.flow[0], line.k_factor[0], line.scatter[0] = 1.0, k_factor, scatter
    return line


def set_points(flow: Floats) -> list[list[int]]:
    """The rows at each flow, from the lowest flow up."""
    groups: list[list[int]] = []
    for row in np.argsort(flow, kind="stable").tolist():
        if not groups or flow[row] > flow[groups[-1][0]] * _SAME_FLOW:
            groups.append([])
        groups[-1].append(row)
    return groups


def through(curve: str, flow: Floats, k_factor: Floats) -> Struct:
    """The POLYLINE of a "linear" or a "constant" curve. Repeats at one flow count as their mean."""
    groups = set_points(flow)
    flows, factors = (np.array([each[rows].mean() for rows in groups]) for each in (flow, k_factor))
    if len(groups) == 1:
        return constant(factors[0], (0.0, math.inf), _scatter(k_factor))
    flow_range = float(flow.min()), float(flow.max())
    if curve == "constant":
        return constant(factors.mean(), flow_range, _scatter(k_factor))
    count, line = len(groups), new_struct(POLYLINE, count=len(groups), flow_range=flow_range)
    line.flow[:count], line.k_factor[:count] = flows, factors
    line.scatter[:count] = [_scatter(k_factor[rows]) for rows in groups]
    line.sag[: count - 1] = _sags(flows, factors) / factors[:-1]
    return line


def _scatter(k_factors: Floats) -> float:
    return float(k_factors.std(ddof=1) / k_factors.mean()) if len(k_factors) > 1 else 0.0


def _sags(flow: Floats, k_factor: Floats) -> Floats:
    """Halfway along a chord of width h, a curve is |K″| h²/8 from it.

    K″ is the geometric mean of the second divided differences at the chord's ends. Where the points
    are unevenly spaced that can be absurd, so it is limited to half the largest step nearby.
    """
    if len(flow) < 3:
        return np.zeros(1)
    widths, steps = np.diff(flow), np.diff(k_factor)
    bends = np.pad(2 * np.abs(np.diff(steps / widths)) / (widths[1:] + widths[:-1]), 1, "edge")
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(np.abs(steps), 1), 3).max(axis=1)
    return np.asarray(np.minimum(np.sqrt(bends[1:] * bends[:-1]) * widths**2 / 8, nearby / 2))


@kernel
def solve(line: Struct, frequency: float) -> tuple[float, float, float]:
    """K, ∂ln K/∂ln Q, and the relative standard uncertainty of the line, where Q K(Q) = f.

    Between two points that is a quadratic in Q. The sag is the bound of a rectangular error.
    """
    above = 0
    while above < line.count and line.flow[above] * line.k_factor[above] < frequency:
        above += 1
    below = max(above - 1, 0)
    flow, k = line.flow[below], line.k_factor[below]
    if above in (0, line.count):
        return k, 0.0, line.scatter[below]
    width = line.flow[above] - flow
    slope, excess = (line.k_factor[above] - k) / width, frequency - flow * k
    rise = k + slope * flow
    further = 2 * excess / (rise + math.sqrt(rise**2 + 4 * slope * excess))
    k, share = k + slope * further, further / width
    scatter = line.scatter[below] + share * (line.scatter[above] - line.scatter[below])
    sag = 4 * share * (1 - share) * line.sag[below]
    return k, slope * (flow + further) / k, math.sqrt(scatter**2 + sag**2 / 3)


@kernel
def covers(line: Struct, flow: float) -> bool:
    return bool(line.flow_range[0] / _RANGE_SLACK <= flow <= line.flow_range[1] * _RANGE_SLACK)
