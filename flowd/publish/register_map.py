"""Which of the Modbus server's registers holds what."""

import math
import struct
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np

from flowd.engine.readings import Payload
from flowd.station.model import Meter, Station

SLOT = 100
"""Registers for each meter. The first slot is the station's."""
_QUALITIES = {"bad": 0, "uncertain": 1, "good": 2}  # Registers that are all zero are not good.
_FORMATS = {"uint16": ">H", "uint32": ">I", "float32": ">f", "float64": ">d"}
_ROLLOVER = 10**9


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


def meter_registers(station: Station, meter: Meter) -> Iterator[Register]:
    yield from (Register("quality", "uint16"), Register("flags", "uint16"))
    yield from (Register("seq", "uint32"), Register("time", "uint32", "s"))
    for output in station.outputs(meter.kind):
        yield Register(output.name, "float32", output.unit)
        yield Register(f"{output.name}.U", "float32", output.unit)
        for part, kind in (
            ("", "float64"),
            (".whole", "uint32"),
            (".fraction", "float32"),
            (".U", "float32"),
            (".fault", "float64"),
        ):
            yield Register(output.total_name + part, kind, output.total_unit)


def station_words(status: Payload, cycle: int) -> list[int]:
    own = {"heartbeat": cycle, "time": _seconds(status), "alarms": len(status["alarms"])}
    return _words(STATION_REGISTERS, status | own)


def meter_words(station: Station, reading: Payload) -> list[int]:
    values = {
        "quality": _QUALITIES[reading["quality"]],
        "flags": len(reading["flags"]),
        "seq": reading["seq"],
        "time": _seconds(reading),
    }
    for name, figure in (reading["values"] | reading["totals"]).items():
        values |= {name: figure["value"], f"{name}.U": figure["U"]}
    for name, total in reading["totals"].items():
        whole, fraction = divmod(total["value"], 1)
        values |= {f"{name}.whole": whole % _ROLLOVER, f"{name}.fraction": fraction}
        values[f"{name}.fault"] = reading["fault_totals"][name]["value"]
    return _words(list(meter_registers(station, station.meters[reading["meter"]])), values)


def _seconds(payload: Payload) -> float:
    return datetime.fromisoformat(payload["time"]).timestamp()


def _words(registers: list[Register], values: Payload) -> list[int]:
    data = b""
    for register in registers:
        value = math.nan if values[register.name] is None else values[register.name]
        if register.type.startswith("uint"):
            value = int(value) % 2 ** (16 * register.size)
        data += struct.pack(_FORMATS[register.type], value)
    words: list[int] = np.frombuffer(data, ">u2").tolist()
    return words + [0] * (SLOT - len(words))


def rows(station: Station) -> Iterator[tuple[int, str, Register]]:
    """The address, the meter's name or none, and the register."""
    assert station.modbus_server
    blocks = [(0, "", STATION_REGISTERS)] + [
        (SLOT * station.modbus_server.slot(name), name, list(meter_registers(station, meter)))
        for name, meter in station.meters.items()
    ]
    for address, name, registers in sorted(blocks):
        for register in registers:
            yield address, name, register
            address += register.size
