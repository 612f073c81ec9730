"""Which of the Modbus server's registers holds what."""

import math
import struct
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from flowd.model import Direction, Origin, Part, Quality, Reading, Status
from flowd.station import Meter, Station

SLOT = 100
"""Registers for each meter. The first slot is the station's."""
QUALITIES = {Quality.BAD: 0, Quality.UNCERTAIN: 1, Quality.GOOD: 2}  # All zeros are not good.
_FORMATS = {"uint16": ">H", "uint32": ">I", "float32": ">f", "float64": ">d"}
ROLLOVER = 10**9
_OF_A_TOTAL = (
    ("", "float64"),
    (".whole", "uint32"),
    (".fraction", "float32"),
    (".U", "float32"),
    (".fault", "float64"),
)


class Register(NamedTuple):
    name: str
    type: str
    unit: str = ""

    @property
    def size(self) -> int:
        return struct.calcsize(_FORMATS[self.type]) // 2


STATION_REGISTERS = [
    Register("heartbeat", "uint32"),
    Register("time", "uint32", "s"),
    Register("durable", "uint16"),
    Register("alarms", "uint16"),
    Register("overruns", "uint32"),
    Register("missed_cycles", "uint32"),
    Register("backlog", "uint32"),
]


def meter_registers(station: Station, meter: Meter, way: Direction) -> Iterator[Register]:
    """The block of a meter's reverse totals has the same layout.

    An output that the meter does not give keeps its registers, without names.
    """
    yield from (Register("quality", "uint16"), Register("flags", "uint16"))
    yield from (Register("seq", "uint32"), Register("time", "uint32", "s"))
    for place, output in enumerate(station.outputs(meter.kind)):
        own = [
            Register(output.name, "float32", output.unit),
            Register(f"{output.name}.U", "float32", output.unit),
            *(
                Register(way.prefix + output.total_name + p, t, output.total_unit)
                for p, t in _OF_A_TOTAL
            ),
        ]
        yield from own if place in meter.output_places else (Register("", r.type) for r in own)


def station_words(status: Status, cycle: int) -> list[int]:
    values = {
        "heartbeat": cycle,
        "time": status.time // 1_000_000,
        "durable": status.durable,
        "alarms": len(status.alarms),
        "overruns": status.timing.overruns,
        "missed_cycles": status.timing.missed,
        "backlog": status.backlog,
    }
    return _words(STATION_REGISTERS, values)


def meter_words(station: Station, reading: Reading, way: Direction) -> list[int]:
    values: dict[str, float] = {
        "quality": QUALITIES[reading.quality],
        "flags": len(reading.flags),
        "seq": reading.seq,
        "time": reading.time // 1_000_000,
    }
    for name in reading.flows:
        flow = reading.shown_flow(name)
        values |= {name: flow.value, f"{name}.U": flow.expanded}
    for name in reading.totals.names:
        total, own = reading.shown_total(name, Part(way)), way.prefix + name
        whole, fraction = divmod(total.value, 1)
        values |= {
            own: total.value,
            f"{own}.whole": whole % ROLLOVER,
            f"{own}.fraction": fraction,
            f"{own}.U": total.expanded,
            f"{own}.fault": reading.shown_total(name, Part(way, Origin.FAULT)).value,
        }
    return _words(list(meter_registers(station, station.meters[reading.meter], way)), values)


def _words(registers: list[Register], values: Mapping[str, float]) -> list[int]:
    data = b""
    for register in registers:
        value = values[register.name] if register.name else None
        if register.type.startswith("uint"):
            value = int(value or 0) % 2 ** (16 * register.size)
        elif value is None:
            value = math.nan
        data += struct.pack(_FORMATS[register.type], value)
    words: list[int] = np.frombuffer(data, ">u2").tolist()
    return words + [0] * (SLOT - len(words))


def rows(station: Station) -> Iterator[tuple[int, int, str, Register]]:
    """The unit, the address, the meter's name or none, and the register."""
    assert station.modbus_server
    blocks = [(station.modbus_server.unit, 0, "", STATION_REGISTERS)] + [
        (unit, SLOT * slot, name, list(meter_registers(station, station.meters[name], way)))
        for (unit, slot), (name, way) in station.meter_in_slot.items()
    ]
    for unit, address, name, registers in sorted(blocks):
        for register in registers:
            if register.name:
                yield unit, address, name, register
            address += register.size
