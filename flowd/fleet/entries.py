"""Stores records, corrections and events, each once, and keeps each one's place in the chain."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from flowd.fleet.billing_faults import review
from flowd.fleet.chain import Chain, judge
from flowd.fleet.database import FleetDatabase, Row
from flowd.fleet.messages import ArrivedEntry, SetAside, amounts_of, conflict, storable
from flowd.ledger import CORRECTION

_BY_HASH, _BY_ID = "station text, hash text", "station text, id bigint"
_Key = tuple[str, str]
"""A station and a hash. A provisional entry has the digest of its content for a hash."""


class EntryBatch:
    def __init__(self, database: FleetDatabase, now: str) -> None:
        self._database, self._now = database, now
        self.counts: dict[str, Counter[str]] = defaultdict(Counter)
        """By station, how many more records, corrections and events it has."""
        self.conflicts: list[SetAside] = []

    def store(self, entries: Sequence[ArrivedEntry]) -> None:
        while entries:  # Those under one hash take turns, so that each meets the one before.
            firsts, others = dict[_Key, ArrivedEntry](), []
            for entry in entries:
                if firsts.setdefault(_key(entry), entry).text != entry.text:
                    others.append(entry)
            new = self._without_repeats(firsts)
            self._add_durable([each for each in new if "id" in each.fields])
            self._add_provisional([each for each in new if "id" not in each.fields])
            entries = others

    def _without_repeats(self, entries: dict[_Key, ArrivedEntry]) -> list[ArrivedEntry]:
        query = "SELECT station, hash, chain, payload FROM given JOIN entries USING (station, hash)"
        for station, own, chain, text in self._database.with_given(_BY_HASH, entries, query):
            entry = entries.pop((station, own))
            if (
                chain == Chain.PROVISIONAL
                or text == entry.text
                or json.loads(text) == entry.payload
            ):
                continue
            reason, loser = f"entry {entry.fields.get('id')} came with two contents", entry.text
            if chain != Chain.OK and self._holds(entry):  # The false copy had come first.
                self._delete([(station, own)])
                entries[station, own], loser = entry, text
            self.conflicts.append(conflict(station, entry.topic, loser, reason))
        return list(entries.values())

    def _holds(self, entry: ArrivedEntry) -> bool:
        if "id" not in (fields := entry.fields):
            return False
        query = "SELECT hash, epoch FROM entries WHERE station = ? AND id = ?"
        before = self._database.execute(query, fields["station"], fields["id"] - 1)
        return judge(entry.text, map(tuple, before)) == Chain.OK

    def _add_durable(self, entries: Sequence[ArrivedEntry]) -> None:
        places = {(each.fields["station"], each.fields["id"]) for each in entries}
        # A number alone shows no conflict: after a restore, other entries take the same numbers.
        query = (
            "SELECT station, id, epoch, type, meter, period_start "
            "FROM given JOIN entries USING (station, id)"
        )
        taken, chains = set(map(tuple, self._database.with_given(_BY_ID, places, query))), []
        for entry in entries:
            own = entry.fields
            identity = tuple(map(own.get, ("station", "id", "epoch", "type", "meter", "start")))
            is_second = identity in taken and "start" in own
            chains.append(Chain.CONFLICT if is_second else Chain.UNCHECKED)
            taken.add(identity)
            if is_second:
                reason = f"another {own['type']} of this period came first as entry {own['id']}"
                self.conflicts.append(conflict(own["station"], entry.topic, entry.text, reason))
        self._delete((each.fields["station"], each.content) for each in entries)
        self._insert(zip(entries, chains, strict=True))
        self._check(places | {(station, number + 1) for station, number in places})
        review(self._database, [each.fields for each in entries])

    def _add_provisional(self, entries: Sequence[ArrivedEntry]) -> None:
        """Unless the same has come from the ledger already."""
        found = self._database.with_given(
            "station text, time $time, content text",
            ((e.fields["station"], e.fields["time"], e.content) for e in entries),
            "SELECT station, content FROM given JOIN entries USING (station, time, content)",
        )
        known = set(map(tuple, found))
        self._insert((each, Chain.PROVISIONAL) for each in entries if _key(each) not in known)

    def _check(self, places: Iterable[tuple[str, int]]) -> None:
        rows = self._database.with_given(
            _BY_ID,
            places,
            "SELECT e.station, e.hash, e.payload, b.hash, b.epoch FROM given "
            "JOIN entries e USING (station, id) "
            "LEFT JOIN entries b ON b.station = e.station AND b.id = e.id - 1 "
            f"WHERE e.chain IN ('{Chain.UNCHECKED}', '{Chain.ALTERED}')",
        )
        befores = defaultdict[tuple[str, str, str], list[tuple[str, str]]](list)
        for station, own, text, earlier, epoch in rows:
            befores[station, own, text] += [(earlier, epoch)] if earlier else []
        self._database.with_given(
            f"{_BY_HASH}, chain text",
            (
                (station, own, judge(text, before))
                for (station, own, text), before in befores.items()
            ),
            "UPDATE entries SET chain = given.chain FROM given "
            "WHERE (entries.station, entries.hash) = (given.station, given.hash)",
        )

    def _insert(self, entries: Iterable[tuple[ArrivedEntry, Chain]]) -> None:
        rows, amounts = [], list[Row]()
        for entry, chain in entries:
            key, fields, message = _key(entry), entry.fields, entry.payload.get("message")
            figures = fields.get("corrected", fields)
            named = "id", "epoch", "time", "type", "meter", "period", "start", "end", "record_id"
            own = *map(fields.get, named), figures.get("quality"), storable(str(message or ""))
            rows.append((*key, entry.content, chain.value, *own, entry.text, self._now))
            amounts += ((*key, *amount) for amount in amounts_of(figures))
            self.counts[key[0]][_counted_as(fields["type"])] += chain != Chain.CONFLICT
        self._database.insert("entries", rows)
        self._database.insert("amounts", amounts)

    def _delete(self, keys: Iterable[_Key]) -> None:
        deletion = "DELETE FROM {} WHERE (station, hash) IN (SELECT * FROM given)"
        statement = deletion.format("entries") + " RETURNING station, hash, type, chain"
        deleted = self._database.with_given(_BY_HASH, keys, statement)
        for statement in (
            *map(deletion.format, ("amounts", "short_days", "doubled")),
            "DELETE FROM doubled WHERE (station, rival) IN (SELECT * FROM given)",
        ):
            self._database.with_given(_BY_HASH, (row[:2] for row in deleted), statement)
        for station, _, kind, chain in deleted:
            self.counts[station][_counted_as(kind)] -= chain != Chain.CONFLICT


def _key(entry: ArrivedEntry) -> _Key:
    return entry.fields["station"], entry.fields.get("hash") or entry.content


def _counted_as(entry_type: str) -> str:
    return f"{entry_type}s" if entry_type in ("record", CORRECTION) else "events"
