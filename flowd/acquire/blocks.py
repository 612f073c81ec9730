"""Groups signals into blocks of registers, each of which one request reads."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache

from flowd.acquire.modbus import Request
from flowd.station import MOST_REGISTERS, RegisterSignal, Station, decoder, register_count

_shared_request = lru_cache(maxsize=1024)(Request)  # Like devices share one, which is quicker.


class RegisterBlock:
    """Signals of one device that one request reads, by tag and in the order of their addresses."""

    def __init__(self, station: Station, tags: Iterable[str]) -> None:
        self._station = station
        self.signals = {tag: station.registers[tag] for tag in tags}
        self.columns = tuple(station.columns[tag] for tag in self.signals)
        signals = list(self.signals.values())
        first = signals[0]
        device = station.devices[signals[0].device]
        self.device = device
        self.device_name = first.device
        registers = max(signal.addresses(device).stop for signal in signals) - first.address
        words_each = 2 if first.width(device) > 16 else 1
        self.request = _shared_request(first.table, first.address, registers, words_each == 2)
        self._places = tuple(s.place((s.address - first.address) * words_each) for s in signals)
        self.numbers = decoder(self._places, registers * words_each)
        """A function from a reply's words to each signal's raw number."""

    def words(self, reply: Sequence[int]) -> list[list[int]]:
        """Each signal's words."""
        return [list(reply[p.first_word :][: register_count(p.type)]) for p in self._places]

    def part(self, tags: Iterable[str]) -> "RegisterBlock":
        return RegisterBlock(self._station, tags)

    def halves(self) -> list["RegisterBlock"]:
        """Two smaller blocks, or none. The cut is at the widest gap, which may be a hole."""
        tags = list(self.signals)
        spans = [signal.addresses(self.device) for signal in self.signals.values()]
        cuts = [
            (max(spans[n].start - spans[n - 1].stop, 0), -abs(2 * n - len(spans)), n)
            for n in range(1, len(spans))
            if spans[n] != spans[n - 1]
        ]
        if not cuts:
            return []
        # Cutting near an end would take a request for each signal to find one bad address.
        cut = max([each for each in cuts if -each[1] <= len(spans) / 2] or cuts)[2]
        return [self.part(tags[:cut]), self.part(tags[cut:])]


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
        parts: list[list[str]] = []
        start = 0
        end = 0
        for tag, signal in signals:
            span = signal.addresses(device)
            if not parts or span.start - end > device.max_request_gap or span.stop - start > most:
                parts.append([])
                start = span.start
                end = span.start
            parts[-1].append(tag)
            end = max(end, span.stop)
        blocks += [RegisterBlock(station, part) for part in parts]
    return blocks
