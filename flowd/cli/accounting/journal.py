"""The ledger's entries, as `flowd records` and `flowd events` list them."""

from datetime import datetime
from zoneinfo import ZoneInfo

import structlog

from flowd.accounting import entries_of, records_in_force
from flowd.engine import Payload
from flowd.ledger import Window, reading_ledger
from flowd.station import Station

_log = structlog.get_logger()


def read_entries(station: Station, kind: str, window: Window) -> list[Payload]:
    with reading_ledger(station) as reader:
        entries = entries_of(reader, kind, window, None)
        if kind != "event":
            in_force = records_in_force(reader, kind, window)
            corrected = {each.original["id"]: each.corrected for each in in_force if each.corrected}
            entries = [
                e | {"corrected": corrected[e["id"]]} if e["id"] in corrected else e
                for e in entries
            ]
    if altered := [entry["id"] for entry in entries if "altered" in entry]:
        _log.warning(
            "entries do not match their hashes, so they or those before them were edited or "
            "damaged; `flowd verify` tells more",
            ids=altered[:20],
        )
    return entries


def local(time: str, zone: str, precision: str) -> str:
    return datetime.fromisoformat(time).astimezone(ZoneInfo(zone)).isoformat(" ", precision)
