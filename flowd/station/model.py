"""A station that has passed every check, with its defaults filled in."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from flowd.meters.kind import Design, MeterKind, MeterSettings, Role
from flowd.station.devices import DeviceSettings
from flowd.station.gases import Gas
from flowd.station.settings import MqttSettings, StationSettings, WatchdogSettings
from flowd.station.signals import SignalSettings
from flowd.units import Unit

GAP_STEPS = 10
"""Unless max_gap is given, an interval longer than this many usual ones is a gap."""


@dataclass(frozen=True)
class Meter:
    name: str
    kind: MeterKind
    settings: MeterSettings
    gas: Gas
    design: Design
    tags: Mapping[Role, str]
    """The signal in each role, in the order of the kernel's inputs."""


@dataclass(frozen=True)
class Station:
    path: Path
    settings: StationSettings
    watchdog: WatchdogSettings
    mqtt: MqttSettings | None
    devices: Mapping[str, DeviceSettings]
    signals: Mapping[str, SignalSettings]
    gases: Mapping[str, Gas]
    meters: Mapping[str, Meter]
    warnings: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def cycle(self) -> float:
        return self.settings.cycle

    @property
    def cycle_budget(self) -> float:
        return self.watchdog.budget or self.cycle / 2

    @property
    def hang_timeout(self) -> float:
        return self.watchdog.hang_timeout or max(5.0, 5 * self.cycle)

    def max_gap(self, usual_step: float | None = None) -> float:
        return self.settings.max_gap or GAP_STEPS * (usual_step or self.cycle)

    def max_age(self, tag: str) -> float:
        return self.signals[tag].max_age or 3 * self.cycle

    def absolute_unit(self, tag: str) -> Unit:
        """A signal's unit. If it is a gauge pressure's, its conversion adds the atmosphere."""
        unit = self.signals[tag].unit
        return unit.made_absolute(self.settings.atmospheric_pressure) if unit.reference else unit

    def metered_tags(self) -> set[str]:
        """The signals that some meter reads."""
        return {tag for meter in self.meters.values() for tag in meter.tags.values()}

    def counters(self) -> dict[str, float]:
        """The pulse counters, each with the highest rate that it can count at."""
        return {
            tag: self.signals[tag].max_rate or meter.design.max_pulse_rate
            for meter in self.meters.values()
            for role, tag in meter.tags.items()
            if role.counter
        }
