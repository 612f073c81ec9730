"""What a state that an earlier release stored needs, beyond a copy of its fields by name."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowd.engine import CounterState
from flowd.meters import RANDOM_SOURCE

RENAMED_FIELDS: dict[str, str] = {}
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
    if "counted_at" in (stored.dtype.names or ()):
        is_read = ~np.isnan(stored["counted_at"])
        counters = signals["counter"][is_read]
        _migrate_counters(stored[is_read], counters)
        signals["counter"][is_read] = counters


def _migrate_counters(stored: NDArray[Any], counters: NDArray[Any]) -> None:
    """Counters once had flat fields and no named state.

    Samples that were not believed yet are forgotten. None of their pulses were counted, so the
    next samples bring them again.
    """

    def old(field: str, otherwise: Any) -> Any:
        return stored[field] if field in (stored.dtype.names or ()) else otherwise

    counters["state"] = np.where(
        old("interrupted", False), CounterState.AWAY, CounterState.TRACKING
    )
    counters["interrupted"] = old("interrupted", False)
    counters["untimed"] = old("untimed", False)
    counters["counts_down"] = old("counts_down", False)
    heading = np.where(counters["counts_down"], -1, 1)  # Positions were stored along it.
    count = counters["count"]
    count["position"] = heading * stored["last_good"]
    count["time"] = stored["counted_at"]
    count["window"] = old("window", 0.0)
    counters["latest"] = count
    offset = heading * old("former", np.nan) - count["position"]
    counters["former_offset"] = np.nan_to_num(offset)
    counters["former_until"] = np.where(np.isnan(offset), -np.inf, count["time"] + 3600)
    counters["former_gap"] = old("unseen_for", 0.0)
    counters["lag"] = np.nan_to_num(old("shortfall", 0.0) / old("usual_rate", np.nan))
    counters["lagging_until"] = old("shortfall_until", 0.0)
    counters["digit"]["last_place"] = old("resolution", 0.0)

    change = counters["change"]
    change["time"] = np.fmin(old("changed_at", np.nan), count["time"])
    change["window"] = count["window"]
    change["vague_by"] = np.inf
    change["pulses"] = old("lump", 0.0)
    change["period"] = old("period", 0.0)
    change["rate"] = old("usual_rate", np.nan)
    counters["history"]["peak"] = np.nan_to_num(change["rate"])
    counters["shown"]["seconds"] = 1.0


def migrate_meters(meters: NDArray[Any]) -> None:
    """Give a weight to each coverage factor that was stored without one."""
    for amounts in (meters["totals"], meters["hour"]["amounts"], meters["day"]["amounts"]):
        lacking = (amounts["k_weight"] == 0) & (amounts["k"] != 0)
        persistent = amounts["budget"][lacking][:, :RANDOM_SOURCE]
        amounts["k_weight"][lacking] = np.linalg.norm(persistent, axis=-1)
