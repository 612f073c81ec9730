"""Failures that show only beside a meter's other signals.

A flow signal is stuck if it stands still while they move. A pressure is pinned if it rests at the
zero of its span while gas flows, though it may well do so in a run that is shut and vented.
"""

import math
from typing import Any

import numpy as np

from flowd.engine.signals import substitutes
from flowd.engine.signals.over_range import measured_inputs, reads_reverse_as_negative
from flowd.engine.signals.status import SignalStatus
from flowd.jit import Struct, StructArray, kernel, layout, new_struct, struct_array
from flowd.meters import MeterInput
from flowd.station import Meter, Station

_STUCK_SECONDS, _STUCK_SAMPLES = 3600.0, 10
_ROUNDING = 1e-9  # A derived pressure has been to SI and back.

CHECK = layout(
    signal=np.int64,  # -1 after a meter's last.
    shows_flow=np.bool_,
    zero_low=np.float64,  # Between these two, in SI, it shows no flow.
    zero_high=np.float64,
    stuck_after=np.float64,  # Or infinite.
    spans_from_zero=np.bool_,  # Of a static pressure.
)
MEMORY_FIELDS: dict[str, Any] = {
    "others_moved": np.bool_,  # Since this one last did.
}


def checks_of(station: Station) -> StructArray:
    """A CHECK for each meter and each of its signals."""
    meters = [meter for meter in station.meters.values() if meter.tags]
    table = struct_array((len(meters), max(len(meter.tags) for meter in meters)), CHECK)
    table["signal"] = -1
    for row, meter in zip(table, meters, strict=True):
        for place, (meter_input, tag) in enumerate(meter.tags.items()):
            row[place] = _check(station, meter, meter_input, tag)
    return table


def _check(station: Station, meter: Meter, meter_input: MeterInput, tag: str) -> Struct:
    check = new_struct(CHECK, signal=station.columns[tag], stuck_after=math.inf)
    transmitters = {name: station.signals[name] for name in station.transmitters(tag)}
    if meter_input.static_pressure and meter_input in measured_inputs(meter):
        check.spans_from_zero = any(s.span and s.span[0] == 0 for s in transmitters.values())
    if meter_input.shows_flow:
        u_zero = min(s.uncertainty.absolute if s.uncertainty else 0 for s in transmitters.values())
        check.shows_flow = True
        check.zero_high = max(meter.settings.signal_cutoff, 2 * u_zero)
        check.zero_low = -check.zero_high if reads_reverse_as_negative(meter) else -math.inf
        if not meter_input.counter and not all(s.may_stand_still for s in transmitters.values()):
            polls = (_STUCK_SAMPLES - 1) * max(map(station.poll_period, transmitters))
            check.stuck_after = max(_STUCK_SECONDS, polls)
    return check


@kernel
def compare_signals(
    checks: StructArray,
    channels: StructArray,
    memory: StructArray,
    inputs: StructArray,
    status: StructArray,
) -> None:
    """Amend one row's inputs and statuses."""
    for meter in range(len(checks)):
        any_moved = gas_flows = False
        for place in range(checks.shape[1]):
            check = checks[meter, place]
            if check.signal >= 0:
                any_moved |= status[check.signal].moved
                gas_flows |= _shows_gas(check, inputs[check.signal].value)
        for place in range(checks.shape[1]):
            check = checks[meter, place]
            s = check.signal
            if s >= 0 and check.shows_flow:
                _watch_for_sticking(check, memory[s], any_moved, inputs[s].value, status[s])
            elif s >= 0 and check.spans_from_zero and gas_flows:
                _watch_for_zero(channels[s], memory[s], inputs[s], status[s])


@kernel
def _shows_gas(check: Struct, value: float) -> bool:
    return bool(check.shows_flow and (value > check.zero_high or value < check.zero_low))


@kernel
def _is_measuring(status: Struct) -> bool:
    is_live = status.condition != SignalStatus.FROZEN_BY_OPERATOR
    return bool(is_live and status.condition < SignalStatus.MISSING)


@kernel
def _watch_for_sticking(
    check: Struct, memory: Struct, any_moved: bool, value: float, status: Struct
) -> None:
    memory.others_moved = (memory.others_moved or any_moved) and not status.moved
    has_stood = memory.shown_for >= check.stuck_after and memory.times_shown >= _STUCK_SAMPLES
    if has_stood and memory.others_moved and _shows_gas(check, value) and _is_measuring(status):
        status.condition = SignalStatus.STUCK.value
        substitutes.forget_standstill(memory)


@kernel
def _watch_for_zero(channel: Struct, memory: Struct, into: Struct, status: Struct) -> None:
    """A vacuum is below zero too, but it moves."""
    shown = memory.last_shown
    is_pinned = abs(shown) <= _ROUNDING or (shown < 0 and memory.times_shown > 1)
    if is_pinned and _is_measuring(status):
        status.condition = SignalStatus.PINNED.value
        substitutes.supply(channel, memory, math.nan, into, status)
        if not status.substituted:
            substitutes.supply(channel, memory, shown, into, status)
