"""A signal that flowd works out from several transmitters of one quantity."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

from pydantic import Field, model_validator

from flowd.errors import suggest
from flowd.inputs import key_path
from flowd.station.signals.registers import RegisterSignal
from flowd.station.signals.settings import SignalSettings

MOST_TRANSMITTERS = 8
DERIVING_KEYS = ("redundant", "stacked")
_OWN_KEYS = ("range", "fallback", "low_alarm", "high_alarm", "alarm_hysteresis")


class DerivedSignal(SignalSettings):
    """It has no device, and takes the unit of its first transmitter."""

    redundant: list[str] | None = Field(default=None, examples=[["PT-A", "PT-B"]])
    stacked: list[str] | None = Field(default=None, examples=[["PDT-LOW", "PDT-HIGH"]])

    @property
    def transmitters(self) -> list[str]:
        return self.redundant or self.stacked or []

    @model_validator(mode="after")
    def _has_one_list(self) -> Self:
        if self.redundant is not None and self.stacked is not None:
            raise ValueError("give redundant or stacked, and not both")
        if not 2 <= len(set(self.transmitters)) == len(self.transmitters) <= MOST_TRANSMITTERS:
            raise ValueError(f"list 2 to {MOST_TRANSMITTERS} transmitters, each of them once")
        return self


def with_unit(table: Mapping[str, Any], signals: Mapping[str, SignalSettings]) -> dict[str, Any]:
    """A derived signal's table, without the keys that it cannot have and with its unit."""
    own = {key: table[key] for key in (*DERIVING_KEYS, *_OWN_KEYS) if key in table}
    listed = table.get("redundant") or table.get("stacked")
    first = listed[0] if isinstance(listed, list) else None
    if isinstance(first, str) and first in signals:
        return own | {"unit": signals[first].unit}
    return {key: own[key] for key in DERIVING_KEYS if key in own}  # Quantities need the unit.


def stray_keys(tag: str, table: Mapping[str, Any]) -> Iterator[str]:
    for key in table:
        if key not in (known := (*DERIVING_KEYS, *_OWN_KEYS)):
            theirs = key in RegisterSignal.model_fields
            advice = "give it to the transmitters" if theirs else suggest(key, known)
            yield f"{key_path('signals', tag, key)}: a derived signal has no such key; {advice}"


def transmitter_problems(
    tag: str, derived: DerivedSignal, signals: Mapping[str, SignalSettings]
) -> Iterator[str]:
    """What keeps these transmitters from measuring one quantity together."""
    for name in derived.transmitters:
        signal, place = signals[name], key_path("signals", name)
        if not isinstance(signal, RegisterSignal):
            yield f"{place}: is no transmitter, but {tag} lists it; list signals with a device"
            continue
        unit, first = signal.unit, derived.unit
        if (unit.dimensionality, unit.reference) != (first.dimensionality, first.reference):
            yield (
                f'{place}.unit: "{unit.symbol}" does not go with the "{first.symbol}" of {tag}; '
                "its transmitters must measure one quantity, and all be gauge or all absolute"
            )
        if signal.uncertainty is None:
            yield (
                f"{place}.uncertainty: is missing, and {tag} weighs its transmitters by it; "
                'add the expanded uncertainty, for example uncertainty = "0.1 %"'
            )
        if derived.stacked and signal.span is None:
            yield (
                f"{place}.span: is missing, and {tag} must know where it saturates; "
                "add its calibrated range, for example span = [0, 60]"
            )
