"""What a subscriber receives from the daemon, beside the true flows."""

import json
import math
import time
import zlib
from bisect import bisect
from collections import Counter
from collections.abc import Mapping
from datetime import datetime

import numpy as np

from flowd.engine.readings import Payload
from flowd.engine.totals import Quality
from flowd.meters.result import MAX_OUTPUTS
from flowd.station.model import Station

SEEN = np.dtype(
    [("arrived", "?"), ("digest", "u4"), ("quality", "i1"), ("totals", "f8", (2, MAX_OUTPUTS))]
)
_TRUTH_KEPT = 120.0  # Seconds. It outlasts any outage of the schedule.


class Truth:
    """The plant's true flows of late."""

    def __init__(self, station: Station) -> None:
        self._lag = station.cycle  # From the plant's step, by way of a poll, to a reading.
        windows = [instrument.window for instrument in station.ect.values()]
        self.settling = 0.25 + 4 * station.cycle + max(windows, default=0.0)
        self._times: list[float] = []
        self._flows: list[Mapping[str, Mapping[str, float]]] = []
        self._settled_at = 0.0

    def unsettle(self) -> None:
        """The flows have just leapt, and readings need a while to follow."""
        self._settled_at = time.time() + self.settling

    def note(self, flows: Mapping[str, Mapping[str, float]]) -> None:
        now = time.time()
        self._times.append(now)
        self._flows.append(flows if now > self._settled_at else {})
        if now - self._times[0] > 2 * _TRUTH_KEPT:
            old = bisect(self._times, now - _TRUTH_KEPT)
            del self._times[:old], self._flows[:old]

    def of(self, reading: Payload) -> Mapping[str, float]:
        instant = datetime.fromisoformat(reading["time"]).timestamp()
        then, now = (bisect(self._times, at) - 1 for at in (instant - self._lag, instant))
        known = then >= 0 and self._flows[now]
        return self._flows[then].get(reading["meter"], {}) if known else {}


class Subscriber:
    def __init__(self, station: Station) -> None:
        self.truth = Truth(station)
        self.seen = {name: np.zeros(1024, SEEN) for name in station.meters}
        """By meter and seq."""
        self.newest = self.repeats = self.conflicts = 0
        self.epochs: set[str] = set()
        self.judged, self.covered = Counter[str](), Counter[str]()
        self.cycle_times: list[tuple[float, float]] = []
        """When, on the monotonic clock, and milliseconds."""
        self.status: Payload = {}

    def take(self, topic: str, payload: bytes) -> None:
        kind = topic.rpartition("/")[2]
        if kind in ("reading", "backlog"):
            self._take_reading(json.loads(payload), zlib.crc32(payload))
        elif kind == "status":
            self.status = json.loads(payload)
            if self.status.get("cycles") and self.status["online"]:
                self.cycle_times.append((time.monotonic(), self.status["cycle_ms"]))

    def up_to(self, meter: str, last_seq: int) -> np.ndarray:
        self._make_room(meter, last_seq)
        return self.seen[meter][1 : last_seq + 1]

    def missing(self, last_seq: int) -> int:
        return sum(int((~self.up_to(meter, last_seq)["arrived"]).sum()) for meter in self.seen)

    def _make_room(self, meter: str, seq: int) -> None:
        if seq >= len(self.seen[meter]):
            self.seen[meter] = np.concatenate([self.seen[meter], np.zeros(seq, SEEN)])

    def _take_reading(self, reading: Payload, digest: int) -> None:
        meter, seq = reading["meter"], reading["seq"]
        self._make_room(meter, seq)
        self.epochs.add(reading["epoch"])
        self.newest, seen = max(self.newest, seq), self.seen[meter][seq]
        if seen["arrived"]:
            self.repeats += 1
            self.conflicts += int(seen["digest"] != digest)
            return
        quality = Quality[reading["quality"].upper()]
        seen["arrived"], seen["digest"], seen["quality"] = True, digest, quality
        for row, key in zip(seen["totals"], ("totals", "fault_totals"), strict=True):
            row[: len(reading[key])] = [total["value"] for total in reading[key].values()]
        if quality == Quality.GOOD:
            for name, true in self.truth.of(reading).items():
                flow = reading["values"][name]
                low = flow.get("low", flow["value"] - flow["U"])
                high = flow.get("high", flow["value"] + flow["U"])
                self.judged[meter] += 1
                self.covered[meter] += low <= true <= high or math.isclose(true, flow["value"])
