"""One Modbus unit of the plant, with the faults that its scenario gives it."""

import asyncio
from collections.abc import Callable

import numpy as np
from pymodbus.exceptions import NoSuchIdException
from pymodbus.simulator import DataType, SimData, SimDevice

from flowd.station.signals import SignalSettings
from flowsim.plant import Plant
from flowsim.scenario import Fault

_TABLE_OF_FUNCTION = {3: "holding", 4: "input"}


def encode(raw: float, register_type: str, byte_order: str) -> list[int]:
    """The registers in which a device would show this number."""
    if register_type.startswith("float"):
        with np.errstate(over="ignore"):
            number = np.array(raw).astype(register_type)
    else:  # It wraps, as a counter does, and 0x8000 is as good as −32768.
        number = np.array(round(raw) % 2**64, np.uint64).astype(register_type)
    data = number.astype(number.dtype.newbyteorder(">")).tobytes()
    words = np.frombuffer(data, ">u2" if byte_order in ("ABCD", "CDAB") else "<u2").tolist()
    return list(reversed(words) if byte_order in ("CDAB", "DCBA") else words)


class Device:
    def __init__(
        self,
        unit: int,
        signals: dict[str, SignalSettings],
        plant: Plant,
        clock: Callable[[], float],
    ) -> None:
        self.unit = unit
        self._signals, self._plant, self._clock = signals, plant, clock
        self._names = {signal.device for signal in signals.values()}

    def fault(self, kind: str) -> Fault | None:
        faults = (self._plant.scenario.active(kind, name, self._clock()) for name in self._names)
        return next(filter(None, faults), None)

    def as_pymodbus(self, line_quiet_for: Callable[[], float]) -> SimDevice:
        async def answer(
            function: int, first: int, address: int, count: int, memory: list[int], _: object
        ) -> None:
            deafness = self.fault("deaf_after_reply")
            too_soon = deafness and line_quiet_for() < (deafness.delay or 0)
            if too_soon or self.fault("silence") or self.fault("power_off"):
                raise NoSuchIdException("The server then sends no reply.")
            shifted = self.fault("address_shift")
            wanted = range(address, address + count)
            words, delay = self._registers(
                function, wanted, round(shifted.value or 0) if shifted else 0
            )
            await asyncio.sleep(delay)
            memory[address - first : address - first + count] = [words.get(a, 0) for a in wanted]

        low = min(signal.address for signal in self._signals.values())
        high = max(signal.address + signal.register_count for signal in self._signals.values())
        memory = SimData(low, count=high - low, datatype=DataType.REGISTERS, readonly=True)
        return SimDevice(self.unit, [memory], action=answer)

    def _registers(self, function: int, wanted: range, shift: int) -> tuple[dict[int, int], float]:
        """The words of the signals that a request touches, by address, and how late they are."""
        words: dict[int, int] = {}
        delay, now = 0.0, self._clock()
        for tag, signal in self._signals.items():
            start = signal.address + shift
            touched = wanted.start - signal.register_count < start < wanted.stop
            if touched and signal.table == _TABLE_OF_FUNCTION.get(function):
                misordered = self._plant.scenario.active("byte_order", tag, now)
                order = (misordered and misordered.byte_order) or signal.byte_order
                words.update(enumerate(encode(self._raw(tag, now), signal.type, order), start))
                if late := self._plant.scenario.active("late_reply", tag, now):
                    delay = max(delay, late.delay or 0)
        return words, delay

    def _raw(self, tag: str, now: float) -> float:
        signal, scenario = self._signals[tag], self._plant.scenario
        if fault := scenario.active("raw", tag, now):
            return fault.value or 0.0
        fault = scenario.active("value", tag, now)
        value = (fault.value or 0.0) if fault else self._plant.read(tag, now)
        raw = (value - signal.offset) / signal.scale
        if signal.type.startswith("float") or self._plant.is_counter(tag):
            return raw
        limits = np.iinfo(signal.type)
        return float(min(max(raw, limits.min), limits.max))
