"""Puts a batch of messages into a fleet's database, all or none of them."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

import structlog

from flowd.fleet.billing.updating import update_billing
from flowd.fleet.database import FleetDatabase, UnstorableError
from flowd.fleet.journal.entries import EntryBatch
from flowd.fleet.journal.keys import Keyring
from flowd.fleet.journal.summaries import CONTENT_ERRORS
from flowd.fleet.messages import (
    Arrival,
    ArrivedEntry,
    ArrivedReading,
    ArrivedStatus,
    SetAside,
    read_message,
    storable,
)
from flowd.fleet.options import CollectorOptions
from flowd.fleet.readings import store_readings
from flowd.model import time_text
from flowd.mqtt import Received

_log = structlog.get_logger()
_MOST_SET_ASIDE, _MOST_BYTES_SET_ASIDE = 10_000, 64_000
_COUNTS = "records", "corrections", "events", "conflicts"


def _now() -> str:
    return time_text(datetime.now(UTC))


class FleetStore:
    def __init__(self, database: FleetDatabase, options: CollectorOptions) -> None:
        self._database, self._options = database, options
        self._has_noted_options = False

    def store(self, messages: Sequence[Received]) -> None:
        """Raises UnavailableError, after which the same may be given again."""
        # An empty message only takes a retained one off the broker.
        self._store([(m, read_message(m, self._options.topic_prefix)) for m in messages if m.size])

    def delete_old_readings(self) -> None:
        """Days are counted as they were begun, so that a clock that leaps deletes only one."""
        if self._options.days_kept is not None:
            with self._database.transaction():
                days = self._database.execute(
                    "DELETE FROM days WHERE number < (SELECT max(number) FROM days) - ? "
                    "AND day <> ? RETURNING day",
                    self._options.days_kept,
                    _now()[:10],
                )
                self._database.delete_days([day for (day,) in days])

    def _store(self, arrivals: Sequence[tuple[Received, Arrival]]) -> None:
        try:
            with self._database.transaction():
                set_aside = self._write(arrivals, _now())
                are_proven = any(not isinstance(each, SetAside) for _, each in arrivals)
                if are_proven and not self._has_noted_options:
                    self._options.note_in(self._database)
            self._has_noted_options |= are_proven
        except (UnstorableError, *CONTENT_ERRORS) as error:
            [(message, arrival), *others] = arrivals
            if others:  # The others must not wait for ever behind the one at fault.
                self._store(arrivals[: len(arrivals) // 2])
                self._store(arrivals[len(arrivals) // 2 :])
            elif isinstance(arrival, SetAside):
                raise
            else:
                reason = f"it cannot be stored: {error!r}"
                arrival = SetAside(
                    message.topic, "malformed", reason, message.payload, message.size
                )
                self._store([(message, arrival)])
            return
        for each in set_aside:
            words = "two contents have one identity" if each.station else "a message is set aside"
            _log.warning(words, topic=each.topic[:200], cause=each.cause, reason=each.reason[:200])

    def _write(self, arrivals: Sequence[tuple[Received, Arrival]], now: str) -> list[SetAside]:
        """Returns what it has set aside for the first time."""
        readings, entries, statuses, set_aside = [], [], [], []
        is_heard: dict[str, bool] = {}
        for message, arrival in arrivals:
            if isinstance(arrival, ArrivedReading):
                readings.append(arrival)
                station = arrival.series[0]
            elif isinstance(arrival, ArrivedEntry):
                entries.append(arrival)
                station = arrival.fields["station"]
            elif isinstance(arrival, ArrivedStatus):
                statuses.append(arrival)
                station = arrival.station
            else:
                set_aside.append(arrival)
                continue
            is_heard[station] = is_heard.get(station) or not message.is_retained
        if readings:
            self._begin_day(now[:10])
            set_aside += store_readings(self._database, readings, now)
        batch = self._write_entries(entries, statuses, now)
        set_aside = set_aside_in(self._database, [*set_aside, *batch.conflicts], now)
        for each in set_aside:
            batch.counts[each.station or ""]["conflicts"] += 1
        self._count(is_heard, batch.counts, now)
        self._note_statuses(statuses)
        return set_aside

    def _write_entries(
        self, entries: Sequence[ArrivedEntry], statuses: Sequence[ArrivedStatus], now: str
    ) -> EntryBatch:
        shown = {(each.station, each.key.id): each.key for each in statuses if each.key}
        stations = {each.fields["station"] for each in entries} | {name for name, _ in shown}
        keys = Keyring(self._database, stations, now)
        (batch := EntryBatch(self._database, keys, now)).store(entries)
        for (station, key_id), key in shown.items():
            keys.note(station, key_id, key)
        batch.follow_the_keys()
        update_billing(self._database, batch.journals.values())
        return batch

    def _note_statuses(self, statuses: Sequence[ArrivedStatus]) -> None:
        """What a station last said of its journal still holds when it has gone offline."""
        of_now = (
            "said_online boolean",
            "backlog bigint",
            "alarms bigint",
            "status text",
            "reason text",
        )
        of_journal = "status_time $time", "entry_due $time", "latest_id bigint", "latest_hash text"
        for columns, rows in (
            (of_now, {each.station: each[1:6] for each in statuses}),
            (of_journal, {each.station: each[6:10] for each in statuses if each.online}),
        ):
            changes = ", ".join("{0} = given.{0}".format(each.split()[0]) for each in columns)
            self._database.with_given(
                f"station text, {', '.join(columns)}",
                ((station, *row) for station, row in rows.items()),
                f"UPDATE stations SET {changes} FROM given WHERE stations.station = given.station",
            )

    def _begin_day(self, day: str) -> None:
        if not self._database.execute("SELECT 1 FROM days WHERE day = ?", day):
            self._database.execute(
                "INSERT INTO days SELECT coalesce(max(number), 0) + 1, ? FROM days", day
            )
            self._database.add_day(day)

    def _count(self, is_heard: dict[str, bool], counts: dict[str, Counter[str]], now: str) -> None:
        """A retained message may be old, so it does not show that a station is alive."""
        columns, none = f"station, heard, {', '.join(_COUNTS)}", Counter[str]()
        sums = ", ".join(f"{name} = stations.{name} + excluded.{name}" for name in _COUNTS)
        for is_alive, heard in ((True, "excluded"), (False, "stations")):
            self._database.with_given(
                f"station text, heard $time, {', '.join(f'{name} bigint' for name in _COUNTS)}",
                (
                    (station, now, *(counts.get(station, none)[name] for name in _COUNTS))
                    for station, alive in is_heard.items()
                    if alive == is_alive
                ),
                f"INSERT INTO stations ({columns}) SELECT * FROM given WHERE TRUE "
                f"ON CONFLICT (station) DO UPDATE SET heard = {heard}.heard, {sums}",
            )


def set_aside_in(database: FleetDatabase, messages: Iterable[SetAside], now: str) -> list[SetAside]:
    """One that comes again, as to each collector, counts once."""
    new = {hashlib.sha256(m.topic.encode() + m.content).hexdigest(): m for m in messages}
    query = "SELECT digest FROM given JOIN set_aside USING (digest)"
    for (digest,) in database.with_given("digest text", zip(new), query):
        del new[digest]
    if new:
        counting = "UPDATE fleet SET set_aside = set_aside + ? RETURNING set_aside"
        [(last,)] = database.execute(counting, len(new))
        for number, (digest, each) in enumerate(new.items(), last + 1 - len(new)):
            told = storable(each.topic[:500]), each.cause, storable(each.reason[:500])
            content = each.content[:_MOST_BYTES_SET_ASIDE]
            database.insert("set_aside", [(number, digest, now, *told, each.size, content)])
        database.execute("DELETE FROM set_aside WHERE number <= ?", last - _MOST_SET_ASIDE)
    return list(new.values())
