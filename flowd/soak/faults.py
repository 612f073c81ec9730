"""A seeded schedule of things that go wrong."""

import math
import random
from typing import Any, NamedTuple

from flowd.station.model import Station
from flowsim.scenario import Fault

RESTARTS = ("daemon_killed", "daemon_stopped")
_OF_DEVICES = ("power_off", "silence", "short_reply")
_USUAL_SPACING, _LEAST_SPACING = 20.0, 2.0


class InjectedFault(NamedTuple):
    at: float
    duration: float
    """Both in real seconds."""
    kind: str
    target: str = ""

    def as_fault(self, station: Station, now: float) -> Fault:
        """For one that happens to the plant."""
        how: dict[str, Any] = {"device": self.target}
        if self.kind == "late_reply":
            timeout = station.devices[station.registers[self.target].device].timeout
            how = {"signal": self.target, "delay": 1.5 * timeout}
        elif self.kind == "raw":
            how = {
                "signal": self.target,
                "value": [*station.signals[self.target].invalid, math.nan][0],
            }
        return Fault.model_construct(kind=self.kind, at=now, duration=self.duration, **how)


def schedule(station: Station, seconds: float, seed: int) -> list[InjectedFault]:
    """Each kind comes once before any comes again, and the last tenth of the run is calm."""
    rng, span = random.Random(seed), 0.9 * seconds
    signals = {tag: s for tag, s in station.registers.items() if tag in station.metered_tags()}
    targets = {
        **dict.fromkeys(_OF_DEVICES, sorted({signal.device for signal in signals.values()})),
        "late_reply": list(signals),
        "raw": [tag for tag, s in signals.items() if s.invalid or s.type.startswith("float")],
        "broker_cut": [""],
        "reload": [""],
    }
    usual = [kind for kind, own in targets.items() if own]
    count = int(min(max(span / _USUAL_SPACING, len(usual) + 2), span / _LEAST_SPACING))
    faults, deck = [], list[str]()
    for index in range(count):
        spacing = span / count
        # Restarts come early, so that one process lives long enough to show a leak.
        early = index < max(count / 4, 2)
        deck = [kind for kind in deck if early or kind not in RESTARTS]
        if not deck:
            deck = rng.sample(usual, len(usual)) + (rng.sample(RESTARTS, 2) if early else [])
        kind = deck.pop()
        at, duration = (index + rng.uniform(0.2, 0.5)) * spacing, rng.uniform(0.15, 0.4) * spacing
        lasts = kind not in (*RESTARTS, "reload")
        faults.append(
            InjectedFault(at, duration * lasts, kind, rng.choice(targets.get(kind, [""])))
        )
    return faults
