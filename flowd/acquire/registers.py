"""From signals to Modbus reads."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from flowd.station.registers import RegisterSignal, decode

MOST_REGISTERS = 125  # The protocol's limit for one read.
_WIDEST_BRIDGED_GAP = 16  # On a serial line, about the cost of one more request.


class Request(NamedTuple):
    table: str
    address: int
    registers: int


@dataclass(frozen=True)
class RegisterBlock:
    """Signals that one request reads, by tag and in the order of their addresses."""

    signals: dict[str, RegisterSignal]

    @property
    def _first(self) -> RegisterSignal:
        return next(iter(self.signals.values()))

    @property
    def device(self) -> str:
        return self._first.device

    @property
    def table(self) -> str:
        return self._first.table

    @property
    def address(self) -> int:
        return self._first.address

    @property
    def count(self) -> int:
        return max(s.address + s.register_count for s in self.signals.values()) - self.address

    @property
    def request(self) -> Request:
        return Request(self.table, self.address, self.count)

    def values(self, words: Sequence[int]) -> list[float]:
        """Each signal's value in its own unit, from the reply."""
        values, first = [], self.address
        for signal in self.signals.values():
            own = words[signal.address - first :][: signal.register_count]
            values.append(signal.scaled(decode(own, signal.type, signal.byte_order)))
        return values

    def halves(self) -> list["RegisterBlock"]:
        signals = list(self.signals.items())
        middle = len(signals) // 2
        return [RegisterBlock(dict(signals[:middle])), RegisterBlock(dict(signals[middle:]))]

    def takes(self, signal: RegisterSignal) -> bool:
        return (
            (signal.device, signal.table) == (self.device, self.table)
            and signal.address - (self.address + self.count) <= _WIDEST_BRIDGED_GAP
            and signal.address + signal.register_count - self.address <= MOST_REGISTERS
        )


def merge(signals: Iterable[tuple[str, RegisterSignal]]) -> list[RegisterBlock]:
    """The fewest blocks that hold these signals."""
    blocks: list[RegisterBlock] = []
    for tag, signal in sorted(signals, key=lambda s: (s[1].device, s[1].table, s[1].address)):
        if blocks and blocks[-1].takes(signal):
            blocks[-1].signals[tag] = signal
        else:
            blocks.append(RegisterBlock({tag: signal}))
    return blocks


def marker(blocks: Sequence[RegisterBlock], occasion: int) -> Request:
    """A request whose reply cannot pass for that of another of a device's blocks.

    Its length is none of theirs, nor if possible that of the last occasions' markers.
    """
    largest = max(blocks, key=lambda block: block.count)
    if len(blocks) == 1:
        return largest.request
    unused = sorted(set(range(1, MOST_REGISTERS + 1)) - {block.count for block in blocks})
    lengths = ([count for count in unused if count < largest.count] or unused)[:4]
    return largest.request._replace(registers=lengths[occasion % len(lengths)])
