"""One Modbus unit of the plant: what it answers, with the faults that its scenario gives it."""

from typing import NamedTuple

from pymodbus.constants import ExcCodes
from pymodbus.pdu.bit_message import ReadCoilsResponse, ReadDiscreteInputsResponse
from pymodbus.pdu.register_message import ReadHoldingRegistersResponse, ReadInputRegistersResponse

from flowd.station import Station
from flowsim.framing import ModbusFrame
from flowsim.plant import Plant
from flowsim.registers import encode
from flowsim.scenario import Fault
from flowsim.transmitters import NoValueError, Transmitters

_TABLE_OF_FUNCTION = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_BIT_TABLES = {"coil": ReadCoilsResponse, "discrete": ReadDiscreteInputsResponse}
_REGISTER_TABLES = {"holding": ReadHoldingRegistersResponse, "input": ReadInputRegistersResponse}
_MOST_BYTES = 250


class DeviceAnswer(NamedTuple):
    reply: ModbusFrame | None
    delay: float = 0.0


class _Place(NamedTuple):
    """Where a signal stands."""

    tag: str
    table: str
    addresses: range
    words_each: int
    """2 in the wide registers of an Enron or Daniel device, and otherwise 1."""


class Device:
    def __init__(
        self, station: Station, names: list[str], plant: Plant, transmitters: Transmitters
    ) -> None:
        """`names` are the station's device names for this unit."""
        self._signals = station.registers
        self._names = names
        self._scenario = plant.scenario
        self._transmitters = transmitters
        self._instruments = [i for i in plant.instruments.values() if i.settings.device in names]
        self._places = []
        for tag, signal in station.registers.items():
            if signal.device in names:
                wide = station.devices[signal.device].register_width == 32
                each = 2 if wide and signal.register_count > 1 else 1
                addresses = range(signal.address, signal.address + signal.register_count // each)
                self._places.append(_Place(tag, signal.table, addresses, each))
        self._spans = [(place.table, place.addresses) for place in self._places]
        self._spans += [(i.settings.table, span) for i in self._instruments for span in i.spans]
        self._maps = {bits: self._whole_map(bits) for bits in (False, True)}

    @property
    def has_signals(self) -> bool:
        return bool(self._spans)

    def fault(self, kind: str, now: float) -> Fault | None:
        """The fault of this kind that strikes now. Ask once for each request, since each counts."""
        for name in self._names:
            if fault := self._scenario.strikes(kind, name, now):
                return fault
        return None

    def answer(self, request: ModbusFrame, now: float, line_quiet_for: float) -> DeviceAnswer:
        deafness = self.fault("deaf_after_reply", now)
        too_soon = deafness and line_quiet_for < (deafness.delay or 0)
        if too_soon or self.fault("silence", now) or self.fault("power_off", now):
            return DeviceAnswer(None)
        if fault := self.fault("exception", now):
            return DeviceAnswer(request.refused(fault.code or 0), fault.delay or 0)
        if (table := _TABLE_OF_FUNCTION.get(request.function)) is None:
            return DeviceAnswer(request.refused(ExcCodes.ILLEGAL_FUNCTION))
        wanted = request.addresses()
        whole = self._maps[table in _BIT_TABLES]
        if not 1 <= len(wanted) <= (8 * _MOST_BYTES if table in _BIT_TABLES else _MOST_BYTES // 2):
            return DeviceAnswer(request.refused(ExcCodes.ILLEGAL_VALUE))
        if wanted[0] not in whole or wanted[-1] not in whole:
            return DeviceAnswer(request.refused(ExcCodes.ILLEGAL_ADDRESS))
        if fault := self._refusing_fault(table, wanted, now):
            return DeviceAnswer(request.refused(fault.code) if fault.code else None)
        try:
            return self._read(request, table, wanted, now)
        except NoValueError:
            return DeviceAnswer(None)

    def _whole_map(self, bits: bool) -> range:
        """The unit's addresses, lowest to highest. The gaps between signals read as 0."""
        spans = [span for table, span in self._spans if (table in _BIT_TABLES) == bits]
        return range(
            min((s.start for s in spans), default=0), max((s.stop for s in spans), default=0)
        )

    def _refusing_fault(self, table: str, wanted: range, now: float) -> Fault | None:
        if (fault := self.fault("refuse_long_reads", now)) and len(wanted) > (fault.value or 0):
            return fault
        if fault := self.fault("refuse_gaps", now):
            own = [span for its_table, span in self._spans if its_table == table]
            if not all(any(address in span for span in own) for address in wanted):
                return fault
        if fault := self.fault("refuse_part_reads", now):
            own = [place.addresses for place in self._places if place.table == table]
            if any(wanted.start in span[1:] or wanted.stop in span[1:] for span in own):
                return fault
        return None

    def _read(self, request: ModbusFrame, table: str, wanted: range, now: float) -> DeviceAnswer:
        shifted = self.fault("address_shift", now)
        shift = round(shifted.value or 0) if shifted else 0
        first = wanted.start - shift
        end = wanted.stop - shift
        places = [place for place in self._places if place.table == table]
        touched = [p for p in places if p.addresses.start < end and first < p.addresses.stop]
        nearest = min(places, key=lambda place: abs(place.addresses.start - first), default=None)
        widths = {place.words_each for place in touched or filter(None, [nearest])}
        if len(widths) > 1:
            return DeviceAnswer(request.refused(ExcCodes.ILLEGAL_ADDRESS))
        each = max(widths, default=1)
        if 2 * each * len(wanted) > _MOST_BYTES and table not in _BIT_TABLES:
            return DeviceAnswer(request.refused(ExcCodes.ILLEGAL_VALUE))

        memory = self._words(touched, shift, now)
        for instrument in self._instruments:
            if instrument.settings.table == table:
                memory |= instrument.read(wanted, now)
        words = [memory.get(at, 0) for at in range(each * wanted.start, each * wanted.stop)]
        if self.fault("short_reply", now):
            words = words[:1]
        if table in _BIT_TABLES:
            reply = _BIT_TABLES[table](bits=[bool(word) for word in words])
        else:
            reply = _REGISTER_TABLES[table](registers=words)
        late = [self._scenario.strikes("late_reply", place.tag, now) for place in touched]
        delay = max((fault.delay or 0 for fault in late if fault), default=0)
        return DeviceAnswer(request.answered(reply), delay)

    def _words(self, places: list[_Place], shift: int, now: float) -> dict[int, int]:
        """The words by address. A wide register is at twice its address, and the next."""
        memory: dict[int, int] = {}
        # A signal that is one bit of a register is laid over the others.
        for place in sorted(places, key=lambda place: self._signals[place.tag].bit is not None):
            signal = self._signals[place.tag]
            raw = self._transmitters.raw(place.tag, now)
            start = (place.addresses.start + shift) * place.words_each
            misordered = self._scenario.active("byte_order", place.tag, now)
            order = (misordered and misordered.byte_order) or signal.byte_order
            if signal.type == "bool":
                memory[start] = bool(round(raw))
            elif signal.bit is None:
                memory.update(enumerate(encode(raw, signal.type, order), start))
            else:
                for at, mask in enumerate(encode(1 << signal.bit, signal.type, order), start):
                    memory[at] = memory.get(at, 0) & ~mask | (mask if round(raw) else 0)
        return memory
