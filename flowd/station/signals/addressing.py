"""Checks across devices and signals: can the registers be read as they are described?"""

from collections.abc import Iterator, Mapping
from itertools import pairwise

from flowd.inputs import key_path
from flowd.station.signals.devices import DeviceSettings
from flowd.station.signals.registers import RegisterSignal

_NUMBERING = {"bits": [(10001, "discrete")], "registers": [(30001, "input"), (40001, "holding")]}


def problems(
    devices: Mapping[str, DeviceSettings], signals: Mapping[str, RegisterSignal]
) -> Iterator[str]:
    """Devices on one port must agree on how it is used, and each value must fit one request."""
    for tag, signal in signals.items():
        device = devices.get(signal.device)
        if device and (count := len(signal.addresses(device))) > device.max_request_registers:
            yield (
                f"{key_path('devices', signal.device, 'max_request_registers')}: is less than the "
                f"{count} registers of {tag}, which must be read together; raise it"
            )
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
    signals = {tag: signal for tag, signal in signals.items() if signal.device in devices}
    for tag, signal in signals.items():
        period = signal.poll_period or devices[signal.device].poll_period
        if period and signal.max_age and signal.max_age <= period:
            yield (
                f"{key_path('signals', tag, 'max_age')}: is not above its poll_period, so the "
                "signal goes stale between polls; raise it, or remove it"
            )
        for first, table in _NUMBERING["bits" if signal.type == "bool" else "registers"]:
            if first <= signal.address < first + 9999:
                yield (
                    f"{key_path('signals', tag, 'address')}: addresses are zero-based, as on the "
                    f"wire; if {signal.address} is a manual's register number, write "
                    f'address = {signal.address - first} and table = "{table}"'
                )
    in_order = sorted(signals.items(), key=lambda s: (s[1].device, s[1].table, s[1].address))
    for (before, low), (tag, high) in pairwise(in_order):
        same_table = (low.device, low.table) == (high.device, high.table)
        last = low.addresses(devices[low.device])[-1]
        picks_a_bit = low.address == high.address and low.bit != high.bit
        if same_table and high.address <= last and not picks_a_bit:
            yield (
                f"{key_path('signals', tag, 'address')}: shares a register with {before}, whose "
                f"{low.type} ends at {last}; check both addresses"
            )
