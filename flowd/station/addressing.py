"""Checks across devices and signals: can the registers be read as they are described?"""

from collections.abc import Iterator, Mapping
from itertools import pairwise

from flowd.inputs.sections import key_path
from flowd.station.devices import DeviceSettings
from flowd.station.registers import RegisterSignal


def problems(
    devices: Mapping[str, DeviceSettings], signals: Mapping[str, RegisterSignal]
) -> Iterator[str]:
    """Devices on one port must agree on how it is used."""
    first_on: dict[str, str] = {}
    for name, device in devices.items():
        first = first_on.setdefault(str(device.url), name)
        if devices[first].url != device.url:
            yield (
                f"{key_path('devices', name, 'url')}: shares {device.url} with "
                f"{key_path('devices', first)}, but not its settings; give both the same url"
            )


def warnings(
    devices: Mapping[str, DeviceSettings], signals: Mapping[str, RegisterSignal]
) -> Iterator[str]:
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
