"""What a subscriber receives from the daemon."""

import json
import math
import time
import zlib
from datetime import datetime

import numpy as np

from flowd.jit import Floats
from flowd.meters import MAX_OUTPUTS
from flowd.model import Direction, Origin, Part, Payload, Quality
from flowd.station import Station

SEEN = np.dtype(
    [
        ("arrived", "?"),
        ("digest", "u4"),
        ("seq", "i8"),
        ("time", "f8"),
        ("quality", "i1"),
        ("sound", "?"),  # It has a value, and none of its signals is flagged.
        ("held", "?"),  # A poll has failed, so a signal's value is an earlier one.
        ("after_gap", "?"),
        ("cut_off", "?"),
        ("flows", "f8", (3, MAX_OUTPUTS)),  # Each value, and the two ends of its interval.
        ("totals", "f8", (2, 2, MAX_OUTPUTS)),  # Forward and reverse; measured and substituted.
        ("totals_U", "f8", MAX_OUTPUTS),  # Of both directions together.
    ]
)
"""A reading as it was seen. The last axis of each array has the meter's outputs."""


def net_totals(seen: np.ndarray) -> Floats:
    """Forward less reverse, by reading and output. Fault totals are included."""
    forward, reverse = seen["totals"].sum(axis=2).swapaxes(0, 1)
    return np.asarray(forward - reverse)


class Subscriber:
    def __init__(self, station: Station) -> None:
        self.seen = {name: np.zeros(1024, SEEN) for name in station.meters}
        """By meter and seq."""
        self.newest = 0
        self.repeats = 0
        self.conflicts = 0
        self.epochs: set[str] = set()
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
        for rows, way in zip(seen["totals"], Direction, strict=True):
            measured = reading.get(f"{way.prefix}totals", {})
            fault = reading.get(f"{Part(way, Origin.FAULT).prefix}totals", {})
            for row, totals in zip(rows, (measured, fault), strict=True):
                row[: len(totals)] = [total["value"] for total in totals.values()]
            for column, total in enumerate(measured.values()):
                seen["totals_U"][column] += total["U"]
        seen["seq"], seen["time"] = seq, datetime.fromisoformat(reading["time"]).timestamp()
        flags = reading["flags"]
        seen["after_gap"], seen["cut_off"] = "after_gap" in flags, "low_flow_cutoff" in flags
        if quality != Quality.BAD:
            seen["sound"] = not any(":" in flag for flag in flags)
            seen["held"] = any(flag.startswith("held:") for flag in flags)
            for column, flow in enumerate(reading["values"].values()):
                if flow["value"] is None:
                    seen["flows"][:, column] = math.nan
                    continue
                low = flow.get("low", flow["value"] - flow["U"])
                high = flow.get("high", flow["value"] + flow["U"])
                seen["flows"][:, column] = flow["value"], low, high
