"""Reads a recording as snapshots, working out the ECT signals anew from its raw frames."""

from collections.abc import Iterator
from pathlib import Path

from flowd.engine import EctProcessor, SignalRemapper, Snapshot
from flowd.errors import InputError
from flowd.ledger import RawCycle, read_recording
from flowd.station import Station, restore_station


def recorded_snapshots(station: Station, path: Path) -> Iterator[Snapshot]:
    processor, remap, empty = EctProcessor(station), None, True
    for block in read_recording(path):
        if not isinstance(block, RawCycle):
            then = restore_station(path, block)
            _check_fits(then, station, path)
            remap = SignalRemapper(then, station)
        elif remap:
            snapshot, empty = remap(block.snapshot), False
            processor.fill(
                snapshot, (b for b in block.batches if b.instrument in station.ect), block.now
            )
            yield snapshot
    if empty:
        raise InputError(f"{path}: holds no cycle; record again")


def _check_fits(then: Station, now: Station, path: Path) -> None:
    for tag in sorted(now.metered_tags() & now.registers.keys()):
        if tag not in then.signals or then.signals[tag].unit != now.signals[tag].unit:
            raise InputError(
                f"{path}: has no {tag} in its present unit; use the station of that time"
            )
    for name, instrument in now.ect.items():
        widths = [ring.width for ring in instrument.rings]
        if name not in then.ect or [ring.width for ring in then.ect[name].rings] != widths:
            raise InputError(
                f"{path}: has no frames of {name} in its layout; use the station of that time"
            )
