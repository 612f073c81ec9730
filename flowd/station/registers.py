"""The keys of [signals.TAG] that say where a value stands in a device's registers."""

import json
import struct
from collections.abc import Sequence
from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from flowd.inputs import units
from flowd.inputs.sections import quantity
from flowd.station.devices import DeviceSettings
from flowd.station.signals import SignalSettings

RegisterType: TypeAlias = Literal["int16", "uint16", "int32", "uint32", "float32", "float64"]
ByteOrder: TypeAlias = Literal["ABCD", "CDAB", "BADC", "DCBA"]

_STRUCT_FORMATS = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "float32": ">f",
    "float64": ">d",
}


def _bits_of(register_type: str) -> int:
    return 8 * struct.calcsize(_STRUCT_FORMATS[register_type])


def register_count(register_type: str) -> int:
    return _bits_of(register_type) // 16


def decode(words: Sequence[int], register_type: str, byte_order: str) -> float:
    """The number in some registers. A is its most significant byte.

    >>> round(decode([0x7DF4, 0x4270], "float32", "CDAB"), 3)
    60.123
    """
    if byte_order in ("CDAB", "DCBA"):
        words = words[::-1]
    endian = "<" if byte_order in ("BADC", "DCBA") else ">"
    data = struct.pack(f"{endian}{len(words)}H", *words)
    return float(struct.unpack(_STRUCT_FORMATS[register_type], data)[0])


class RegisterSignal(SignalSettings):
    """One that stands in a device's registers."""

    device: str = Field(examples=["the name of a device"])
    table: Literal["holding", "input"] = "holding"
    type: RegisterType = Field(examples=["float32"])
    address: int = Field(ge=0, examples=[0])
    byte_order: ByteOrder = "ABCD"
    bits: int | None = Field(default=None, ge=2)
    max_rate: Annotated[float, quantity(units.FREQUENCY)] | None = None

    @field_validator("address")
    @classmethod
    def _is_on_the_wire(cls, address: int, info: ValidationInfo) -> int:
        if address + register_count(info.data.get("type", "int16")) > 65536:
            raise ValueError(
                "is beyond the last register, 65535; give the zero-based address on the wire "
                "(a manual's 400001 is address 0)"
            )
        return address

    @field_validator("bits")
    @classmethod
    def _fits_the_type(cls, bits: int, info: ValidationInfo) -> int:
        if bits > (most := _bits_of(info.data.get("type", "float64"))):
            raise ValueError(f"the type holds {most} bits; give that or fewer")
        return bits

    @property
    def register_count(self) -> int:
        return register_count(self.type)

    @property
    def counter_bits(self) -> int:
        return self.bits or _bits_of(self.type)

    def key(self, tag: str, device: DeviceSettings) -> str:
        """Ledgers store it, and a counter starts afresh when it changes. So keep it as it is."""
        source = (str(device.url), device.unit, self.table, self.address, self.byte_order)
        meaning = (self.type, self.counter_bits, self.scale, self.offset)
        return json.dumps([tag, *source, *meaning, self.unit.symbol, self.unit.reference])

    def polled_every(self, device: DeviceSettings, cycle: float) -> float:
        """The seconds from one poll of it to the next."""
        return cycle

    def sentinels(self) -> list[float]:
        raws = list(self.invalid)
        if self.type == "float32":
            raws += [float(np.float32(raw)) for raw in raws if abs(raw) < 3.4028236e38]
        elif self.type != "float64":  # Manuals write the int16 −32768 as 0x8000.
            span = 2 ** _bits_of(self.type)
            raws += [raw + shift for raw in self.invalid for shift in (-span, span)]
        return [self.scaled(raw) for raw in raws]
