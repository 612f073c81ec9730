"""A scenario file: the faults to inject, and how a calibration facility is run."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from flowd.gas.heat import Piping
from flowd.inputs import units
from flowd.inputs.errors import InputError, suggest
from flowd.inputs.files import Files
from flowd.inputs.sections import (
    Duration,
    Length,
    Section,
    Temperature,
    parse_toml,
    quantity,
    read_section,
)
from flowd.station.model import Station
from flowd.station.registers import ByteOrder

# For each kind: the key that names what it happens to, and the key that says how.
_KINDS = {
    "power_off": ("device", None),
    "silence": ("device", None),
    "short_reply": ("device", None),
    "deaf_after_reply": ("device", "delay"),
    "address_shift": ("device", "value"),
    "late_reply": ("signal", "delay"),
    "byte_order": ("signal", "byte_order"),
    "raw": ("signal", "value"),
    "value": ("signal", "value"),
    "counter": ("signal", "value"),
    "flow": ("meter", "value"),
    "dead_electrode": ("ect", "value"),
    "no_slugs": ("ect", None),
    "repeated_frames": ("ect", None),
    "torn_frames": ("ect", None),
}
_GROUPS = {"device": "devices", "signal": "registers", "meter": "meters", "ect": "ect"}


class Fault(Section):
    """Validated with the station as context."""

    kind: str = Field(examples=["silence"])
    at: Annotated[float, quantity(units.TIME, zero_allowed=True)] = 0.0
    duration: Duration = math.inf
    device: str | None = None
    signal: str | None = None
    meter: str | None = None
    ect: str | None = None
    value: Annotated[float, Field(allow_inf_nan=True)] | None = None
    delay: Duration | None = None
    byte_order: ByteOrder | None = None

    @property
    def target(self) -> str:
        return self.device or self.signal or self.meter or self.ect or ""

    @field_validator("kind", "device", "signal", "meter", "ect")
    @classmethod
    def _is_known(cls, name: str, info: ValidationInfo) -> str:
        group = _GROUPS.get(info.field_name or "")
        known = getattr(info.context, group) if group else _KINDS
        if name not in known:
            raise ValueError(f'"{name}" is unknown; {suggest(name, known)}')
        return name

    @model_validator(mode="after")
    def _fits_its_kind(self, info: ValidationInfo) -> Self:
        station = info.context
        assert isinstance(station, Station)
        needed = [key for key in _KINDS[self.kind] if key]
        if self.model_fields_set - {"kind", "at", "duration"} != set(needed):
            raise ValueError(f'a "{self.kind}" fault takes {" and ".join(needed)}, and no other')
        if self.kind == "counter" and self.signal not in station.counters():
            raise ValueError(f"no meter counts the pulses of {self.signal}; name a counter")
        if self.kind == "dead_electrode" and self.value not in range(1, 9):
            raise ValueError("give the number of an electrode, from 1 to 8")
        if self.value is not None and not math.isfinite(self.value):
            if not (
                self.kind in ("raw", "value") and "float" in station.registers[self.target].type
            ):
                raise ValueError("only a float's register can hold this value; give a finite one")
        elif self.kind in ("flow", "counter") and (self.value or 0) < 0:
            raise ValueError('give a value of 0 or more; for reverse flow use kind = "value"')
        return self


class FacilitySettings(Piping):
    """There is one such pipe before the masters, and one between them and the meter under test."""

    gas_temperature: Temperature = 283.15
    air_temperature: Temperature = 283.15
    inner_diameter: Length = 0.15
    wall_thickness: Length = 0.007
    length: Length = 10.0
    flows: list[Annotated[float, quantity(units.VOLUME_FLOW)]] = Field(default_factory=list)
    pressures: list[Annotated[float, BeforeValidator(units.parse_absolute_pressure)]] = Field(
        default=[30e5], min_length=1
    )
    hold: Duration = 1200.0


class Scenario:
    def __init__(
        self, faults: Iterable[Fault] = (), facility: FacilitySettings | None = None
    ) -> None:
        self._faults = list(faults)
        self.facility = facility or FacilitySettings()

    def add(self, fault: Fault) -> None:
        self._faults.append(fault)

    def active(self, kind: str, target: str, time: float) -> Fault | None:
        """The fault of this kind that a device, signal or meter has at this time."""
        for fault in reversed(self._faults):
            running = 0 <= time - fault.at < fault.duration
            if running and (fault.kind, fault.target) == (kind, target):
                return fault
        return None

    def begun(self, kind: str, after: float, until: float) -> Iterator[Fault]:
        return (fault for fault in self._faults if fault.kind == kind and after < fault.at <= until)

    def throttle(self, meters: list[str], time: float) -> float:
        """The share of their usual flow that some meters on one run have."""
        for meter in meters:
            if fault := self.active("flow", meter, time):
                return fault.value or 0.0
        return 1.0


def load_scenario(path: Path, station: Station) -> Scenario:
    document = parse_toml(path, Files(path.parent).text(path.name))
    tables, facility = document.pop("faults", []), document.pop("facility", {})
    if document or not (tables or facility) or not isinstance(tables, list):
        raise InputError(
            f"{path}: must hold faults or a [facility], and nothing else; start each fault with "
            "the line [[faults]]"
        )
    problems = list[str]()

    def read(model: type[Section], table: object, place: str) -> Any:
        try:
            return read_section(model, table, place, station)
        except InputError as error:
            problems.extend(f"{path}: {problem}" for problem in error.problems)
            return None

    faults = [read(Fault, table, f"faults[{n}]") for n, table in enumerate(tables, start=1)]
    settings = read(FacilitySettings, facility, "facility")
    if facility and not any(meter.members for meter in station.meters.values()):
        problems.append(f"{path}: facility: the station has no bank of masters; remove it")
    if problems:
        raise InputError(*problems)
    return Scenario(faults, settings)
