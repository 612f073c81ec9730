"""Many samples as a few points, in which every peak and every gap can still be seen."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowd.jit import layout
from flowd.ledger import Window
from flowd.meters import MAX_MEANS
from flowd.model import Payload, Quality, format_time

_SERIES = (np.float64, 1 + MAX_MEANS)  # The main flowrate, and then the kind's means. In SI.
SAMPLE = layout(
    start=np.int64,
    end=np.int64,
    quality=np.int8,
    gap_time=np.float64,
    frozen_time=np.float64,
    U=np.float64,
    mean=_SERIES,
    low=_SERIES,
    high=_SERIES,
)
_SHORTEST_GAP = 500_000  # Microseconds. Less is the wall clock's jitter.


def blank_samples(count: int) -> NDArray[np.void]:
    samples = np.zeros(count, SAMPLE)
    samples["quality"] = Quality.BAD
    for field in ("U", "mean", "low", "high"):
        samples[field] = np.nan
    return samples


def thinned(
    samples: NDArray[np.void],
    window: Window,
    points: int,
    series: Mapping[str, Callable[[Any], Any]],
) -> list[Payload]:
    """At most so many `points`. Each series has the function that takes it from SI to its unit."""
    if not len(samples):
        return []
    samples = samples[np.argsort(samples["start"], kind="stable")]
    first = max(window.start, int(samples["start"][0]))
    width = math.ceil((int(samples["end"].max()) - first + 1) / points)
    samples = _with_gaps(samples, first, width)
    bucket = np.maximum(samples["start"] - first, 0) // width
    heads = np.flatnonzero(np.diff(bucket, prepend=-1))

    seconds = (samples["end"] - samples["start"]) / 1e6 - samples["gap_time"]
    figures = np.column_stack([samples["U"], samples["mean"]])
    weights = np.maximum(seconds, 1e-6)[:, None] * ~np.isnan(figures)
    with np.errstate(invalid="ignore"):
        means = np.add.reduceat(np.nan_to_num(figures) * weights, heads) / np.add.reduceat(
            weights, heads
        )
    low, high = np.fmin.reduceat(samples["low"], heads), np.fmax.reduceat(samples["high"], heads)
    worst, best = (each.reduceat(samples["quality"], heads) for each in (np.maximum, np.minimum))
    columns: dict[str, list[Any]] = {
        "start": [*map(format_time, samples["start"][heads].tolist())],
        "end": [*map(format_time, np.maximum.reduceat(samples["end"], heads).tolist())],
        "quality": [
            Quality(q).name.lower() for q in np.where(worst == best, worst, Quality.UNCERTAIN)
        ],
        **{
            key: _numbers(np.add.reduceat(samples[key], heads))
            for key in ("gap_time", "frozen_time")
        },
    }
    for place, (name, convert) in enumerate(series.items()):
        own = {"": means[:, place + 1], "_min": low[:, place], "_max": high[:, place]}
        own |= {} if place else {"_U": means[:, 0]}
        columns |= {name + suffix: _numbers(convert(values)) for suffix, values in own.items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _with_gaps(samples: NDArray[np.void], first: int, width: int) -> NDArray[np.void]:
    """Time that no sample covers gets bad ones, each within one bucket."""
    covered, parts = np.maximum.accumulate(samples["end"])[:-1], [samples]
    for at in np.flatnonzero(samples["start"][1:] - covered > _SHORTEST_GAP):
        start, end = int(covered[at]), int(samples["start"][at + 1])
        edges = np.array([start, *range(start + width - (start - first) % width, end, width), end])
        parts.append(gap := blank_samples(len(edges) - 1))
        gap["start"], gap["end"], gap["gap_time"] = edges[:-1], edges[1:], np.diff(edges) / 1e6
    joined = np.concatenate(parts)
    return joined[np.argsort(joined["start"], kind="stable")]


def _numbers(values: NDArray[np.float64]) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]
