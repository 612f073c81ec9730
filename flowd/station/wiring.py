"""Checks across sections: do devices, signals and meters fit together?"""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise

from flowd.meters.kind import Role
from flowd.schema import key_path
from flowd.station.devices import DeviceSettings
from flowd.station.signals import EctSignal, RegisterSignal, SignalSettings


def role_problems(tag: str, signal: SignalSettings, role: Role) -> Iterator[str]:
    """What keeps a signal from this role. The words are the same whichever meter asks."""
    place, unit = key_path("signals", tag), signal.unit
    try:
        if role.dimension:
            unit.require(role.dimension)
        if role.static_pressure and unit.reference is None:
            raise ValueError(
                f'"{unit.symbol}" does not say whether the pressure is absolute or gauge; use '
                'bara, barg, psia or psig, or add reference = "absolute" or "gauge"'
            )
        if unit.reference and not role.static_pressure:
            raise ValueError("a difference is neither absolute nor gauge; use a unit such as kPa")
    except ValueError as error:
        yield f"{place}.unit: as a meter's {role.key}, {error}"
    if isinstance(signal, EctSignal) and signal.observation != role.key:
        yield f"{place}.observation: is {signal.observation}, but a meter takes it as {role.key}"
    if role.needs_uncertainty and signal.uncertainty is None:
        yield (
            f"{place}.uncertainty: is missing, and a meter's budget needs it; "
            'add the expanded uncertainty, for example uncertainty = "0.1 %"'
        )
    if role.counter and signal.fallback != "none":
        yield f"{place}.fallback: a pulse count cannot be substituted; remove it"
    if role.counter and (signal.low_alarm, signal.high_alarm) != (-math.inf, math.inf):
        yield f"{place}: a counter's position has no alarm limits; remove them"
    if role.counter and signal.scale < 0:
        yield f"{place}.scale: a counter counts up; give a positive scale"


def line_problems(devices: Mapping[str, DeviceSettings]) -> Iterator[str]:
    """Devices on one port must agree on how it is used."""
    first_on: dict[str, str] = {}
    for name, device in devices.items():
        first = first_on.setdefault(str(device.url), name)
        if devices[first].url != device.url:
            yield (
                f"{key_path('devices', name, 'url')}: shares {device.url} with "
                f"{key_path('devices', first)}, but not its settings; give both the same url"
            )


def address_warnings(signals: Mapping[str, RegisterSignal]) -> Iterator[str]:
    """Addresses that are legal, but more often a slip."""
    for tag, signal in signals.items():
        for first, table in ((30001, "input"), (40001, "holding")):
            if first <= signal.address < first + 9999:
                yield (
                    f"{key_path('signals', tag, 'address')}: addresses are zero-based, as on the "
                    f"wire; if {signal.address} is a manual's register number, write "
                    f'address = {signal.address - first} and table = "{table}"'
                )
    in_order = sorted(signals.items(), key=lambda s: (s[1].device, s[1].table, s[1].address))
    for (before, low), (tag, high) in pairwise(in_order):
        same_table = (low.device, low.table) == (high.device, high.table)
        if same_table and high.address < low.address + low.register_count:
            yield (
                f"{key_path('signals', tag, 'address')}: shares a register with {before}, whose "
                f"{low.type} ends at {low.address + low.register_count - 1}; check both addresses"
            )
