"""Faults to inject, from a file of [[faults]] tables."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from flowd import units
from flowd.errors import InputError, suggest
from flowd.files import Files
from flowd.schema import Duration, Section, parse_toml, quantity, read_section
from flowd.station.model import Station
from flowd.station.signals import ByteOrder

# For each kind: the key that names what it strikes, and the key that says how.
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


class Scenario:
    def __init__(self, faults: Iterable[Fault]) -> None:
        self._faults = list(faults)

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


def load_scenario(path: Path, station: Station) -> list[Fault]:
    document = parse_toml(path, Files(path.parent).text(path.name))
    tables = document.pop("faults", [])
    if document or not tables or not isinstance(tables, list):
        raise InputError(
            f"{path}: must hold faults and nothing else; start each with the line [[faults]]"
        )
    faults, problems = [], list[str]()
    for number, table in enumerate(tables, start=1):
        try:
            faults.append(read_section(Fault, table, f"faults[{number}]", station))
        except InputError as error:
            problems += (f"{path}: {problem}" for problem in error.problems)
    if problems:
        raise InputError(*problems)
    return faults
