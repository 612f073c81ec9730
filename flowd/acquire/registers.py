"""From signals to Modbus reads."""

from collections import defaultdict
from collections.abc import Sequence

from flowd.acquire.framing import Request
from flowd.station.devices import MOST_REGISTERS, DeviceSettings
from flowd.station.model import Station
from flowd.station.registers import RegisterSignal, WordDecoder


class RegisterBlock:
    """Signals of one device that one request reads, by tag and in the order of their addresses."""

    def __init__(self, device: DeviceSettings, signals: dict[str, RegisterSignal]) -> None:
        first = next(iter(signals.values()))
        self.device, self.device_name, self.signals = device, first.device, signals
        end, wide = (
            max(s.addresses(device).stop for s in signals.values()),
            first.width(device) > 16,
        )
        self.request = Request(first.table, first.address, end - first.address, wide)
        starts = [(s.address - first.address) * (2 if wide else 1) for s in signals.values()]
        self._places = [
            (signal, slice(start, start + signal.register_count))
            for signal, start in zip(signals.values(), starts, strict=True)
        ]
        count = self.request.registers * (2 if wide else 1)
        self.values = WordDecoder(zip(signals.values(), starts, strict=True), count).values

    def words(self, reply: Sequence[int]) -> list[list[int]]:
        """Each signal's own."""
        return [list(reply[place]) for _, place in self._places]

    def halves(self) -> list["RegisterBlock"]:
        """Two smaller requests, or none. They part at the widest gap, which may be a hole."""
        signals = list(self.signals.items())
        spans = [signal.addresses(self.device) for _, signal in signals]
        cuts = [
            (max(spans[n].start - spans[n - 1].stop, 0), -abs(2 * n - len(spans)), n)
            for n in range(1, len(spans))
            if spans[n] != spans[n - 1]
        ]
        if not cuts:
            return []
        # Cutting near an end would take a request for each signal to find one bad address.
        cut = max([each for each in cuts if -each[1] <= len(spans) / 2] or cuts)[2]
        return [RegisterBlock(self.device, dict(part)) for part in (signals[:cut], signals[cut:])]


def merge(station: Station) -> list[RegisterBlock]:
    """The fewest blocks that hold the station's signals, within each device's limits."""
    groups: dict[tuple[str, str, int, float], list[tuple[str, RegisterSignal]]] = defaultdict(list)
    for tag, signal in sorted(station.registers.items(), key=lambda each: each[1].address):
        width = signal.width(station.devices[signal.device])
        groups[signal.device, signal.table, width, station.poll_period(tag)].append((tag, signal))
    blocks = []
    for (name, _, width, _), signals in sorted(groups.items()):
        device = station.devices[name]
        most = min(device.max_request_registers, MOST_REGISTERS // (2 if width == 32 else 1))
        parts: list[dict[str, RegisterSignal]] = []
        start = end = 0
        for tag, signal in signals:
            span = signal.addresses(device)
            if not parts or span.start - end > device.max_request_gap or span.stop - start > most:
                parts.append({})
                start = end = span.start
            parts[-1][tag], end = signal, max(end, span.stop)
        blocks += [RegisterBlock(device, part) for part in parts]
    return blocks
