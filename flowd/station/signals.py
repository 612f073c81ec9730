"""[signals.TAG]: where a value is in a device, and what it means."""

import math
import struct
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo, field_validator, model_validator

from flowd import units
from flowd.schema import Duration, Section, quantity
from flowd.units import Reference, Uncertainty, Unit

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


def _read_unit(symbol: object, info: ValidationInfo) -> Unit:
    unit = symbol if isinstance(symbol, Unit) else units.parse_unit(str(symbol))
    reference = info.data.get("reference")
    if reference and unit.reference not in (None, reference):
        raise ValueError(f'"{unit.symbol}" contradicts reference = "{reference}"; keep one of them')
    if reference and not unit.measures(units.PRESSURE):
        raise ValueError("only a pressure has a reference; give its unit, or remove reference")
    return replace(unit, reference=reference or unit.reference)


def _read_uncertainty(stated: object, info: ValidationInfo) -> Uncertainty:
    if "unit" not in info.data:  # Its own mistake has been reported.
        return Uncertainty()
    return units.parse_uncertainty(stated, info.data["unit"])


def _in_own_unit(stated: object, info: ValidationInfo) -> float:
    """A plain number as it is, or a quantity converted to the signal's unit."""
    number, unit = units.split_quantity(stated)
    if not unit.symbol or "unit" not in info.data:
        return number
    atmospheric_pressure: Any = info.context
    return float(info.data["unit"].convert(number, unit, atmospheric_pressure))


def _read_range(stated: object, info: ValidationInfo) -> tuple[float, float]:
    if not isinstance(stated, list) or len(stated) != 2:
        raise ValueError("give the lowest and the highest valid value, like [0, 100]")
    low, high = (_in_own_unit(limit, info) for limit in stated)
    if low >= high and "unit" in info.data:
        raise ValueError("give the lower limit first")
    return low, high


def _read_fallback(stated: object, info: ValidationInfo) -> float | str:
    if stated in ("none", "last_good"):
        return str(stated)
    if str(stated)[:1].isalpha():
        raise ValueError(f'"{stated}" is unknown; use "none", "last_good" or a quantity')
    value = _in_own_unit(stated, info)
    low, high = info.data.get("range", (-math.inf, math.inf))
    if "unit" in info.data and not low <= value <= high:
        raise ValueError(f'"{stated}" is outside the range of this signal; mend one of the two')
    return value


def _read_difference(stated: object, info: ValidationInfo) -> float:
    number, unit = units.split_quantity(stated)
    own = info.data.get("unit", unit)
    if number < 0 or (unit.symbol and unit.dimensionality != own.dimensionality):
        raise ValueError(f'"{stated}" does not fit; give a positive amount in the signal\'s unit')
    return float(number * unit.scale / own.scale) if unit.symbol else number


_InOwnUnit = Annotated[float, PlainValidator(_in_own_unit)]


class SignalSettings(Section):
    """What a value means, wherever it comes from. The context is the atmospheric pressure."""

    log_column: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    invalid: list[float] = Field(default_factory=list)
    reference: Reference | None = None
    unit: Annotated[Unit, PlainValidator(_read_unit)] = Field(Unit(""), validate_default=True)
    uncertainty: Annotated[Uncertainty, PlainValidator(_read_uncertainty)] | None = None
    range: Annotated[tuple[float, float], PlainValidator(_read_range)] = (-math.inf, math.inf)
    max_age: Duration | None = None
    fallback: Annotated[float | str, PlainValidator(_read_fallback)] = "none"
    low_alarm: _InOwnUnit = -math.inf
    high_alarm: _InOwnUnit = math.inf
    alarm_hysteresis: Annotated[float, PlainValidator(_read_difference)] | None = None

    @field_validator("scale")
    @classmethod
    def _keeps_the_value(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("a scale of 0 discards the value; remove it, or give the real one")
        return scale

    @field_validator("high_alarm")
    @classmethod
    def _is_above_the_low_one(cls, high: float, info: ValidationInfo) -> float:
        if "unit" in info.data and high <= info.data.get("low_alarm", -math.inf):
            raise ValueError("must be above low_alarm; check both")
        return high

    def hysteresis(self, limit: float) -> float:
        """How far back from an alarm limit the value must come."""
        return abs(limit) / 100 if self.alarm_hysteresis is None else self.alarm_hysteresis

    def scaled(self, raw: Any) -> Any:
        """The value in the signal's unit."""
        return raw * self.scale + self.offset

    def sentinels(self) -> list[float]:
        """The values in the signal's unit that mean a fault."""
        return [self.scaled(raw) for raw in self.invalid]


class EctSignal(SignalSettings):
    """One that flowd works out from an instrument's raw samples."""

    ect: str = Field(examples=["the name of an instrument"])
    observation: Literal["capacitance", "transit_time", "differential_pressure"] = Field(
        examples=["capacitance"]
    )

    @model_validator(mode="after")
    def _suits_its_observation(self) -> Self:
        if self.observation == "transit_time":
            self.unit.require(units.TIME)
            if self.model_fields_set & {"scale", "offset"}:
                raise ValueError("a transit time follows from frame_rate; remove scale and offset")
        return self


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

    def sentinels(self) -> list[float]:
        raws = list(self.invalid)
        if self.type == "float32":
            raws += [float(np.float32(raw)) for raw in raws if abs(raw) < 3.4028236e38]
        elif self.type != "float64":  # Manuals write the int16 −32768 as 0x8000.
            span = 2 ** _bits_of(self.type)
            raws += [raw + shift for raw in self.invalid for shift in (-span, span)]
        return [self.scaled(raw) for raw in raws]
