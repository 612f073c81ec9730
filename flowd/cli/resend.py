"""`flowd resend`: for a historian that has lost its data."""

import asyncio
import heapq
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from flowd.cli.audit import Audit
from flowd.errors import InputError
from flowd.ledger import Reader, Recomputer, reading_ledger
from flowd.mqtt import read_credentials
from flowd.publish.json import Resender, describe
from flowd.publish.outbox import Publication, Topics, selected

_CYCLES_PER_READ = 100


class Resend(Audit):
    def __init__(self, path: Path, start: str, end: str | None) -> None:
        super().__init__(path, start, end)
        self._topics, self._counts = Topics(self._station), Counter[str]()
        self._problems: list[str] = []

    def run(self, *, with_readings: bool) -> None:
        """Raises InputError unless the broker has accepted all of it."""
        station = self._station
        if station.mqtt is None:
            raise InputError(f"{station.path}: there is no broker to send to; add an [mqtt] table")
        with reading_ledger(station) as reader:
            publications = self._stored(reader, with_readings=with_readings)
            session = Resender(station, read_credentials(station), publications)
            asyncio.run(session.run())
            deleted_until = reader.deleted_until() if with_readings else None
        broker = "the broker at {}:{}".format(*station.mqtt.address)
        if not session.is_complete:
            raise InputError(
                f"{broker} has accepted {session.accepted} messages: {session.problem}"
            )
        if session.refused:
            raise InputError(
                f"{broker} has accepted {session.accepted} of {self._counts.total()} messages; "
                + describe(session.refused)
            )
        kinds = ["records", "events", *(["readings"] if with_readings else [])]
        print(f"Sent to {broker}:", ", ".join(f"{self._counts[k]:,} {k}" for k in kinds))
        if deleted_until and deleted_until > self._window.start:
            print("The ledger's limits have deleted the first readings of this time.")
        if self._problems:
            raise InputError(
                *(f"{each}; `flowd verify` tells more" for each in self._problems[:20])
            )

    def _stored(self, reader: Reader, *, with_readings: bool) -> Iterator[Publication]:
        of_kinds = (
            reader.entries_of(kind, self._window) for kind in ("hour", "day", "correction", "event")
        )
        for row, is_sound in heapq.merge(*of_kinds, key=lambda found: found[0].id):
            if is_sound:
                self._counts["events" if row.kind == "event" else "records"] += 1
                yield self._topics.stored(row)
            else:
                self._problems.append(f"entry {row.id} does not match its hash, and is left out")
        if with_readings and (cycles := reader.cycles_in(self._window)):
            yield from self._readings(reader, *cycles)

    def _readings(self, reader: Reader, first: int, last: int) -> Iterator[Publication]:
        """Also those that a publish_period skipped. The others are as they were published."""
        recomputer = Recomputer()
        while first <= last:
            end = min(first + _CYCLES_PER_READ - 1, last)
            rows = {at: own for at, own in reader.selections(first, end) if own and at >= first}
            selection = rows.get(first, {})
            end = first if selection else min(rows, default=end + 1) - 1
            for found in recomputer.messages(reader, first, end):
                if isinstance(found, str):
                    self._problems.append(f"some readings are left out: {found}")
                else:
                    self._counts["readings"] += 1
                    [message] = selected([found], selection) or [found]
                    yield self._topics.backlog(message)
            first = end + 1
