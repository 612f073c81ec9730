"""Inputs that were recorded under one configuration, laid out for another."""

from collections.abc import Container, Hashable, Sequence
from dataclasses import replace
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowd.engine.intervals import interval_columns
from flowd.engine.signals.conditioning import blank_memory
from flowd.engine.snapshot import SAMPLE_FIELDS, ReadStatus, Snapshot
from flowd.engine.state import EngineState
from flowd.jit import Floats, copy_of
from flowd.station import SignalSettings, Station

# What is remembered of a signal in its own unit: values, and a counter's differences of them.
_VALUES = (
    *("last_good", "last_shown", "proven", "proven_when_moved", "on_trial"),
    *(f"counter.{each}.position" for each in ("latest", "count")),
    *(f"counter.run.{each}.position" for each in ("first", "before", "last")),
)
_PULSES = (
    *("run.move", "run.rate", "former_offset", "doubtful_leap", "change.pulses", "change.rate"),
    *("history.rates", "history.errors", "history.u", "history.peak"),
    *("shown.rate", "shown.u", "shown.lump", "shown.held_back"),
)


class SignalRemapper:
    """A signal that was absent is bad. So is one in another unit, or it would pass for this one.

    With `rescale`, the old scale, offset and unit were mistakes, so each value is taken back to the
    number in its register, and read anew.
    """

    def __init__(self, then: Station, now: Station, *, rescale: bool = False) -> None:
        signals = (
            [(tag, rescale or s.unit) for tag, s in each.signals.items()] for each in (then, now)
        )
        self._then, self._now, self._signals = then, now, _places(*signals)
        self._rescaled = [
            (tag, now.columns[tag], old, new)
            for tag, new in now.signals.items()
            if rescale and (old := then.signals.get(tag))
            if (old.scale, old.offset, old.unit) != (new.scale, new.offset, new.unit)
        ]
        self._shapes = _places(interval_columns(then), interval_columns(now))
        self._sizes = len(now.signals), len(interval_columns(now))

    def __call__(self, recorded: Snapshot, stated: Container[str] = ()) -> Snapshot:
        """An operator `stated` the frozen values of some signals, which no register ever had."""
        snapshot = Snapshot.empty(len(recorded.time), *self._sizes)
        for field in (*SAMPLE_FIELDS, "coverage"):
            old, new = self._shapes if field == "coverage" else self._signals
            getattr(snapshot, field)[:, new] = getattr(recorded, field)[:, old]
        for tag, column, was, signal in self._rescaled:
            value = snapshot.value[:, column]
            read = _read_anew(value, was, signal)
            if tag in stated:
                said = self._in_new_unit(tag, value) if was.unit != signal.unit else value
                is_stated = snapshot.quality[:, column] == ReadStatus.FROZEN_BY_OPERATOR
                read = np.where(is_stated, said, read)
            snapshot.value[:, column] = read
        return replace(
            snapshot, time=recorded.time, elapsed=recorded.elapsed, restart=recorded.restart
        )

    def _in_new_unit(self, tag: str, value: Floats) -> Any:
        return self._now.absolute_unit(tag).from_si(self._then.absolute_unit(tag).to_si(value))


def rescaled(state: EngineState, then: Station, now: Station) -> EngineState:
    """A state for other settings of the same registers, so that no signal starts afresh."""
    if then.config == now.config:
        return state.adapted_to(now)
    memory, keys = copy_of(state.signals), list(state.signal_keys)
    for tag, column in then.columns.items():
        if tag in now.all_signals:
            keys[column], was, signal = (
                now.signal_key(tag),
                then.all_signals[tag],
                now.all_signals[tag],
            )
            own = np.asarray(memory)[column : column + 1]
            for values in (_field(own, path) for path in _VALUES):
                values[...] = _read_anew(values, was, signal)
            for values in (_field(own["counter"], path) for path in _PULSES):
                values[...] *= signal.scale / was.scale
            if signal.scale != was.scale:
                own["counter"]["digit"] = np.asarray(blank_memory(1))["counter"]["digit"]
    meters = copy_of(state.meters)
    # The step in the values and the flowrates is no trend.
    memory["sample_value"], meters["carried"]["has_flows"] = np.nan, False
    for carried, (name, _) in zip(meters["carried"], state.meter_keys, strict=True):
        if name in then.meters and (tag := then.meters[name].tag_of.get("rate", "")) in now.signals:
            was, signal = then.signals[tag], now.signals[tag]
            for field in ("pulses", "reverse_pulses"):
                carried[field] *= signal.scale * signal.unit.scale / (was.scale * was.unit.scale)
    return replace(state, signal_keys=tuple(keys), signals=memory, meters=meters).adapted_to(now)


def _field(structs: Any, path: str) -> Any:
    return reduce(getitem, path.split("."), structs)


def _read_anew(value: Floats, was: SignalSettings, signal: SignalSettings) -> Any:
    if (was.scale, was.offset) == (signal.scale, signal.offset):
        return value
    return signal.scaled((value - was.offset) / was.scale)


def _places(then: Sequence[Hashable], now: Sequence[Hashable]) -> NDArray[np.int64]:
    """The old and the new place of all that is in both."""
    old = {key: place for place, key in enumerate(then)}
    pairs = [(old[key], place) for place, key in enumerate(now) if key in old]
    return np.array(pairs, np.int64).reshape(-1, 2).T
