"""One Modbus unit of the plant, with the faults that its scenario gives it."""

import asyncio
import math
from collections.abc import Callable

import numpy as np
from pymodbus.exceptions import NoSuchIdException
from pymodbus.simulator import DataType, SimData, SimDevice

from flowd.station.registers import RegisterSignal
from flowsim.ect import Instrument
from flowsim.plant import Plant
from flowsim.registers import encode
from flowsim.scenario import Fault

_TABLE_OF_FUNCTION = {3: "holding", 4: "input"}


class Device:
    def __init__(
        self,
        unit: int,
        signals: dict[str, RegisterSignal],
        instruments: list[Instrument],
        plant: Plant,
        clock: Callable[[], float],
    ) -> None:
        self.unit = unit
        self._signals, self._plant, self._clock = signals, plant, clock
        self._instruments = instruments
        self._names = {signal.device for signal in signals.values()}
        self._names |= {instrument.settings.device for instrument in instruments}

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

        spans = [range(s.address, s.address + s.register_count) for s in self._signals.values()]
        spans += (span for instrument in self._instruments for span in instrument.spans)
        low, high = min(span.start for span in spans), max(span.stop for span in spans)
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
        for instrument in self._instruments:
            if instrument.settings.table == _TABLE_OF_FUNCTION.get(function):
                words |= instrument.read(wanted, now)
        return words, delay

    def _raw(self, tag: str, now: float) -> float:
        signal, scenario = self._signals[tag], self._plant.scenario
        if fault := scenario.active("raw", tag, now):
            return fault.value or 0.0
        fault = scenario.active("value", tag, now)
        value = (fault.value or 0.0) if fault else self._plant.read(tag, now)
        raw = (value - signal.offset) / signal.scale
        if not (math.isfinite(raw) or signal.type.startswith("float")):
            if not signal.invalid:
                raise NoSuchIdException("An integer can only be missing by silence.")
            return signal.invalid[0]
        if signal.type.startswith("float") or self._plant.is_counter(tag):
            return raw
        limits = np.iinfo(signal.type)
        return float(min(max(raw, limits.min), limits.max))
