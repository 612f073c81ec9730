"""Publish stored records and events again, also while the daemon runs.

Example: flowd resend station.toml --from 2026-01-15
"""

import asyncio
from typing import Annotated

from typer import Option

from flowd.accounting import window_of
from flowd.cli.arguments import station_or_last
from flowd.cli.parameters import (
    StationFile,
    To,
)
from flowd.errors import InputError
from flowd.ledger import reading_ledger
from flowd.mqtt import read_credentials
from flowd.publish.json import Resender, StoredMessages, describe


def main(
    path: StationFile,
    start: Annotated[
        str, Option("--from", metavar="TIME", help="Such as 2026-01-15T06:00, in local time.")
    ],
    end: To = None,
    readings: Annotated[bool, Option("--readings", help="Also every reading.")] = False,
) -> None:
    """Raises InputError unless the broker has accepted every message."""
    station = station_or_last(path)
    window = window_of(start, end, station.settings)
    if station.mqtt is None:
        raise InputError(f"{station.path}: there is no broker to send to; add an [mqtt] table")
    with reading_ledger(station) as reader:
        stored = StoredMessages(station, reader, window, with_readings=readings)
        session = Resender(station, read_credentials(station), iter(stored))
        asyncio.run(session.run())
        deleted_until = reader.deleted_until() if readings else None
    broker = "the broker at {}:{}".format(*station.mqtt.address)
    if not session.is_complete:
        raise InputError(f"{broker} has accepted {session.accepted} messages: {session.problem}")
    if session.refused:
        raise InputError(
            f"{broker} has accepted {session.accepted} of {stored.counts.total()} messages; "
            + describe(session.refused)
        )
    kinds = ["records", "events", *(["readings"] if readings else [])]
    print(f"Sent to {broker}:", ", ".join(f"{stored.counts[k]:,} {k}" for k in kinds))
    if deleted_until and deleted_until > window.start:
        print("The ledger's limits have deleted the first readings of this time.")
    if stored.problems:
        raise InputError(*(f"{each}; `flowd verify` tells more" for each in stored.problems[:20]))
