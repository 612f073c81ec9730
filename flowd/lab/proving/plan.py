"""The proving file: which meter, against which bank, at which points, and how steadily."""

import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field

from flowd.errors import InputError, suggest
from flowd.gas import Piping
from flowd.inputs import (
    Duration,
    Files,
    Percentage,
    RelativeUncertainty,
    Section,
    TemperatureDifference,
    parse_toml,
    quantity,
    read_section,
    units,
)
from flowd.meters.linear import VolumeSettings
from flowd.station import Meter, Station

MOST_RUNS = 10
NEAR = 0.05
"""How far a run's flow or pressure may be from that of its point."""


class ProvingSettings(Section):
    meter: str = Field(examples=["the name of the meter under test"])
    reference: str = Field(examples=["the name of a bank of masters"])
    flows: list[Annotated[float, quantity(units.VOLUME_FLOW)]] = Field(default_factory=list)
    pressures: list[Annotated[float, BeforeValidator(units.parse_absolute_pressure)]] = Field(
        default_factory=list
    )
    runs: int = Field(default=6, ge=6, le=MOST_RUNS)
    repeatability_limit: Percentage = 0.0008
    run_time: Duration = 60.0
    settling_time: Duration = 60.0
    temperature_stability: TemperatureDifference = 0.05
    flow_stability: Percentage = 0.005
    master_time_uncertainty: RelativeUncertainty = 0.0
    meter_time_uncertainty: RelativeUncertainty = 0.0


@dataclass(frozen=True)
class ProvingPlan:
    path: Path
    settings: ProvingSettings
    certificate: dict[str, str]
    """What the certificate says of the meter, the customer and the laboratory."""
    piping: Piping | None
    station: Station
    """Only the bank, its masters and the meter under test, with their gas as it is stated."""

    @property
    def meter(self) -> Meter:
        return self.station.meters[self.settings.meter]

    @property
    def bank(self) -> Meter:
        return self.station.meters[self.settings.reference]

    @property
    def under_test(self) -> VolumeSettings:
        assert isinstance(self.meter.settings, VolumeSettings)
        return self.meter.settings

    @cached_property
    def tags(self) -> list[str]:
        own = filter(None, (self.under_test.flow_signal, self.under_test.direction_signal))
        return list(dict.fromkeys([*self.bank.all_tags, *own]))

    @cached_property
    def targets(self) -> dict[str, tuple[float, float | None]]:
        """The flow and the pressure of each point that live proving is to take, by its name."""
        pressures: list[float | None] = [*self.settings.pressures] or [None]
        return {
            f"{flow * 3600:g} m3/h" + (f" at {p / 1e6:g} MPa" if p else ""): (flow, p)
            for p in pressures
            for flow in self.settings.flows
        }


def load_plan(path: Path, station: Station) -> ProvingPlan:
    document = parse_toml(path, Files(path.parent).text(path.name))
    for key in document.keys() - {"proving", "piping", "certificate"}:
        raise InputError(
            f"{path}: {key}: unknown section; use [proving], [piping] and [certificate]"
        )
    try:
        settings = read_section(ProvingSettings, document.get("proving", {}), "proving")
        piping = (
            read_section(Piping, document["piping"], "piping") if "piping" in document else None
        )
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None
    certificate = document.get("certificate", {})
    if not isinstance(certificate, dict) or any(
        isinstance(v, dict | list) for v in certificate.values()
    ):
        raise InputError(f'{path}: certificate: must be a table of lines like Customer = "…"')

    of_volume = [
        n for n, each in station.meters.items() if isinstance(each.settings, VolumeSettings)
    ]
    banks = [name for name, meter in station.meters.items() if meter.kind.name == "master_bank"]
    for key, known, kind in (
        ("meter", of_volume, "turbine meter, nor a rotary, vortex or ultrasonic one"),
        ("reference", banks, "master_bank meter"),
    ):
        if (name := getattr(settings, key)) not in known:
            raise InputError(
                f'{path}: proving.{key}: "{name}" is no {kind}; {suggest(name, known)}'
            )
    meter, bank = (station.meters[name].settings for name in (settings.meter, settings.reference))
    if settings.meter in bank.members:
        raise InputError(f"{path}: proving.meter: is one of the masters; name the meter under test")
    if any(getattr(meter, key) != getattr(bank, key) for key in ("pressure", "temperature", "gas")):
        raise InputError(
            f"{path}: {settings.reference} does not refer its flow to {settings.meter}; in "
            f"{station.path}, give both the same pressure, temperature and gas"
        )
    involved = station.at(time.time() * 1e6).with_only(
        settings.reference, settings.meter, as_stated=True
    )
    return ProvingPlan(
        path, settings, {key: str(text) for key, text in certificate.items()}, piping, involved
    )
