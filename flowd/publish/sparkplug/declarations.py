"""What the births of one session have declared, and what the host has been told since."""

from collections.abc import Collection, Iterable, Mapping
from itertools import count

from flowd.publish.sparkplug.wire import Metric
from flowd.station import SparkplugSettings

NODE = ""
"""In place of a device's name."""


class Declarations:
    def __init__(self, settings: SparkplugSettings) -> None:
        self._settings, self._aliases = settings, count(1)
        self._told: dict[str, dict[str, Metric]] = {}

    def declare(self, device: str, metrics: Iterable[Metric]) -> list[Metric]:
        """The metrics of a birth."""
        if self._settings.aliases:
            metrics = [metric._replace(alias=next(self._aliases)) for metric in metrics]
        self._told[device] = {metric.name: metric for metric in metrics}
        return list(self._told[device].values())

    def cover(self, devices: Mapping[str, Iterable[Metric]]) -> bool:
        """Whether these have the metrics and units of their births."""
        return all(
            {m.name: m.unit for m in own}
            == {m.name: m.unit for m in self._told.get(device, {}).values()}
            for device, own in devices.items()
        )

    def remove_all_but(self, devices: Collection[str]) -> list[str]:
        removed = [name for name in self._told if name != NODE and name not in devices]
        for name in removed:
            del self._told[name]
        return removed

    def news(self, device: str, metrics: Iterable[Metric]) -> list[Metric]:
        """The metrics of a message of current data."""
        found, told = [], self._told.get(device, {})
        repeats = not self._settings.report_by_exception
        for metric in self._fitting(device, metrics):
            last, told[metric.name] = told[metric.name], metric
            if repeats or metric.value != last.value or metric.quality != last.quality:
                found.append(metric)
        return found

    def history(self, device: str, metrics: Iterable[Metric]) -> list[Metric]:
        return [metric._replace(is_historical=True) for metric in self._fitting(device, metrics)]

    def _fitting(self, device: str, metrics: Iterable[Metric]) -> Iterable[Metric]:
        """A host would file a value from before a change of units under the new one."""
        told = self._told.get(device, {})
        for metric in metrics:
            if (declared := told.get(metric.name)) and declared.unit == metric.unit:
                yield metric._replace(alias=declared.alias) if declared.alias else metric
