"""Stores records, corrections and events, each once, and checks each one's place in the chain."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from operator import attrgetter

from flowd.fleet.database import FleetDatabase, Row
from flowd.fleet.journal.chain import judge
from flowd.fleet.journal.keys import Keyring
from flowd.fleet.journal.links import LINK_COLUMNS, Chain, Link, Trust
from flowd.fleet.journal.placing import Journal, journals_of
from flowd.fleet.messages import ArrivedEntry, SetAside, conflict, storable
from flowd.ledger import CORRECTION, PublicKey

_BY_HASH, _BY_ID = "station text, hash text", "station text, id bigint"
_GIVEN = "FROM given JOIN entries USING (station, {})"
_OTHER_COLUMNS = "station", "content", "signed_by", "quality", "message", "payload", "received"
_Key = tuple[str, str]
"""A station and a hash. A provisional entry has the digest of its content for a hash."""
_Places = defaultdict[tuple[str, int], list[Link]]
"""The entries of a station with one number."""


class EntryBatch:
    def __init__(self, database: FleetDatabase, keys: Keyring, now: str) -> None:
        self._database, self._keys, self._now = database, keys, now
        self.journals: dict[str, Journal] = {}
        """Those that have changed, by station."""
        self.counts: dict[str, Counter[str]] = defaultdict(Counter)
        """By station, how many more records, corrections and events it has."""
        self.conflicts: list[SetAside] = []

    def store(self, entries: Sequence[ArrivedEntry]) -> None:
        self.open(each.fields["station"] for each in entries)
        while entries:  # Those under one hash take turns, so that each meets the one before.
            firsts, others = dict[_Key, ArrivedEntry](), []
            for entry in entries:
                if firsts.setdefault(_key(entry), entry).text != entry.text:
                    others.append(entry)
            new = self._without_repeats(firsts)
            self._add_durable([each for each in new if "id" in each.fields])
            self._add_provisional([each for each in new if "id" not in each.fields])
            entries = others

    def follow_the_keys(self) -> None:
        """Checks again what was signed by a key that has come since, or been decided on."""
        for station, key_id in self._keys.changed:
            self.open([station])
            query = "SELECT DISTINCT station, id FROM entries WHERE station = ? AND signed_by = ?"
            self._check_again(
                self._database.execute(query, station, key_id), "signed_by IS NOT NULL"
            )
        self._keys.changed.clear()

    def open(self, stations: Iterable[str]) -> None:
        self.journals |= journals_of(self._database, set(stations) - self.journals.keys())

    def _without_repeats(self, entries: dict[_Key, ArrivedEntry]) -> list[ArrivedEntry]:
        query = f"SELECT station, hash, chain, trust, payload {_GIVEN.format('hash')}"
        for station, own, chain, trust, text in self._database.with_given(_BY_HASH, entries, query):
            entry = entries.pop((station, own))
            if (
                chain == Chain.PROVISIONAL
                or text == entry.text
                or json.loads(text) == entry.payload
            ):
                continue
            reason, loser = f"entry {entry.fields.get('id')} came with two contents", entry.text
            is_proven = chain == Chain.OK and trust != Trust.PINNED
            if not is_proven and self._holds(entry):  # The false copy had come first.
                self._delete([(station, own)])
                entries[station, own], loser = entry, text
            self.conflicts.append(conflict(station, entry.topic, loser, reason))
        return list(entries.values())

    def _holds(self, entry: ArrivedEntry) -> bool:
        if "id" not in (fields := entry.fields):
            return False
        query = "SELECT hash, epoch FROM entries WHERE station = ? AND id = ?"
        before = self._database.execute(query, fields["station"], fields["id"] - 1)
        chain, _ = judge(entry.text, map(tuple, before), self._key_of(entry))
        return chain != Chain.ALTERED if "signed_by" in fields else chain == Chain.OK

    def _key_of(self, entry: ArrivedEntry) -> PublicKey | None:
        return entry.key or self._keys.key(entry.fields["station"], entry.fields.get("signed_by"))

    def _add_durable(self, entries: Sequence[ArrivedEntry]) -> None:
        self._delete((each.fields["station"], each.content) for each in entries)
        places = [(each.fields["station"], each.fields["id"]) for each in entries]
        stored = self._at({(station, n - back) for station, n in places for back in (0, 1)})
        links, arriving = list(map(self._link, entries)), _Places(list)
        for place, link in zip(places, links, strict=True):
            arriving[place].append(link)
        for entry, link in zip(entries, links, strict=True):
            station, key_id = entry.fields["station"], entry.fields.get("signed_by")
            earlier = *stored[station, link.number - 1], *arriving[station, link.number - 1]
            before = ((each.hash, each.epoch) for each in earlier)
            link.chain, link.parent = judge(entry.text, before, self._key_of(entry))
            if key_id and link.chain != Chain.ALTERED:
                self._keys.note(station, key_id, entry.key)
            link.trust = self._keys.trust(station, key_id)
            others = stored[station, link.number]
            if link.trust != Trust.SIGNED and any(_are_twins(link, each) for each in others):
                link.chain = Chain.CONFLICT
                reason = f"another {link.type} of this period came first as entry {link.id}"
                self.conflicts.append(conflict(station, entry.topic, entry.text, reason))
            parent = next((each for each in earlier if each.hash == link.parent), None)
            forks = any(each.parent == link.parent or each.epoch == link.epoch for each in others)
            self.journals[station].add(link, None if forks else parent)
            others.append(link)
        following = {(station, number + 1) for station, number in places}
        waiting = f"chain IN ('{Chain.UNCHECKED}', '{Chain.ALTERED}')"
        query = f"SELECT DISTINCT station, id {_GIVEN.format('id')} WHERE {waiting}"
        following_now = self._database.with_given(_BY_ID, following, query)
        self._insert(entries, links)
        self._check_again(following_now, waiting)

    def _add_provisional(self, entries: Sequence[ArrivedEntry]) -> None:
        """Unless the same has come from the ledger already."""
        found = self._database.with_given(
            "station text, time $time, content text",
            ((e.fields["station"], e.fields["time"], e.content) for e in entries),
            "SELECT station, content FROM given JOIN entries USING (station, time, content)",
        )
        known = set(map(tuple, found))
        entries = [each for each in entries if _key(each) not in known]
        links = list(map(self._link, entries))
        for entry, link in zip(entries, links, strict=True):
            self.journals[entry.fields["station"]].add(link, None)
        self._insert(entries, links)

    def _link(self, entry: ArrivedEntry) -> Link:
        (station, own), get = _key(entry), entry.fields.get
        named = "id", "epoch", "time", "type", "meter", "period", "start", "end", "record_id"
        layout = self.journals[station].layout
        layout.arrivals += 1
        judged = Chain.PROVISIONAL, self._keys.trust(station, None), None
        row: Row = [own, *map(get, named), entry.summary, *judged, layout.arrivals]
        return Link(*row)

    def _at(self, places: Iterable[Row]) -> _Places:
        columns, found = ", ".join(LINK_COLUMNS), _Places(list)
        query = f"SELECT station, {columns} FROM given JOIN entries USING (station, id)"
        for station, *row in self._database.with_given(_BY_ID, places, query):
            link = Link(*row)
            found[station, link.number].append(link)
        return found

    def _check_again(self, places: Sequence[Row], condition: str) -> None:
        query = (
            "SELECT station, id, hash, signed_by, payload, chain, parent, trust FROM given "
            f"JOIN entries USING (station, id) WHERE {condition}"
        )
        for start in range(0, len(places), 2000):
            some, changes = places[start : start + 2000], []
            stored = self._at((station, number - 1) for station, number in some)
            rows = self._database.with_given(_BY_ID, some, query)
            for station, number, own, key_id, text, *found in rows:
                before = ((each.hash, each.epoch) for each in stored[station, number - 1])
                chain, parent = judge(text, before, self._keys.key(station, key_id))
                chain = Chain.CONFLICT if found[0] == Chain.CONFLICT else chain
                trust = self._keys.trust(station, key_id) if key_id else found[2]
                if [chain, parent, trust] != found:
                    changes.append((station, own, chain, parent, trust))
                    self.journals[station].review(own)
            self._database.with_given(
                f"{_BY_HASH}, chain text, parent text, trust text",
                changes,
                "UPDATE entries SET chain = given.chain, parent = given.parent, "
                "trust = given.trust FROM given "
                "WHERE (entries.station, entries.hash) = (given.station, given.hash)",
            )

    def _insert(self, entries: Sequence[ArrivedEntry], links: Sequence[Link]) -> None:
        rows, values_of = [], attrgetter(*LINK_COLUMNS)
        for entry, link in zip(entries, links, strict=True):
            fields, message = entry.fields, storable(str(entry.payload.get("message") or ""))
            station, quality = fields["station"], fields.get("corrected", fields).get("quality")
            others = station, entry.content, fields.get("signed_by"), quality, message, entry.text
            own = (str(each) if isinstance(each, str) else each for each in values_of(link))
            rows.append((*own, *others, entry.received or self._now))
            self.counts[station][_counted_as(link.type)] += link.chain != Chain.CONFLICT
        self._database.insert(f"entries ({', '.join(LINK_COLUMNS + _OTHER_COLUMNS)})", rows)

    def _delete(self, keys: Iterable[_Key]) -> None:
        statement = (
            "DELETE FROM entries WHERE (station, hash) IN (SELECT * FROM given) "
            f"RETURNING station, {', '.join(LINK_COLUMNS)}"
        )
        for station, *row in self._database.with_given(_BY_HASH, keys, statement):
            self.journals[station].remove(link := Link(*row))
            self.counts[station][_counted_as(link.type)] -= link.chain != Chain.CONFLICT


def _are_twins(later: Link, first: Link) -> bool:
    """A number alone shows no conflict: after a restore, other entries take the same numbers."""
    identity = attrgetter("epoch", "type", "meter", "period_start", "time")
    return bool(later.period_start) and first.is_sound and identity(later) == identity(first)


def _key(entry: ArrivedEntry) -> _Key:
    return entry.fields["station"], entry.fields.get("hash") or entry.content


def _counted_as(entry_type: str) -> str:
    return f"{entry_type}s" if entry_type in ("record", CORRECTION) else "events"
