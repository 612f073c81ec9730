"""What a state that an earlier release stored needs, beyond a copy of its fields by name."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowd.meters import RANDOM_SOURCE

RENAMED_FIELDS = {"doubt": "extra_rate_uncertainty"}
"""The stored name and today's, of any field in a state's arrays. A stored name is never reused."""


def with_present_names(stored: NDArray[Any]) -> NDArray[Any]:
    return stored.view(_renamed(stored.dtype))


def _renamed(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """numpy's own `rename_fields` drops the padding between fields."""
    if dtype.fields is None:
        return dtype
    fields = {
        "names": [RENAMED_FIELDS.get(name, name) for name in dtype.fields],
        "formats": [_renamed(field[0]) for field in dtype.fields.values()],
        "offsets": [field[1] for field in dtype.fields.values()],
        "itemsize": dtype.itemsize,
    }
    return np.dtype(fields)  # type: ignore[call-overload,no-any-return]


def migrate_signals(stored: NDArray[Any], signals: NDArray[Any]) -> None:
    """Complete `signals`, which already has the fields that it shares with `stored`."""
    # Format 1 did not keep when a counter last changed, and the last sample stands in for that.
    unknown = np.isnan(signals["changed_at"])
    signals["changed_at"][unknown] = stored["counted_at"][unknown]


def migrate_meters(meters: NDArray[Any]) -> None:
    """Give a weight to each coverage factor that was stored without one."""
    for amounts in (meters["totals"], meters["hour"]["amounts"], meters["day"]["amounts"]):
        lacking = amounts["k_weight"] == 0
        persistent = amounts["budget"][lacking][:, :RANDOM_SOURCE]
        amounts["k_weight"][lacking] = np.linalg.norm(persistent, axis=-1)
