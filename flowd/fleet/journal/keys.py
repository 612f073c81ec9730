"""The stations' public keys. The first that a station shows is pinned, and any other is new."""

from collections import defaultdict
from collections.abc import Iterable
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

from flowd.fleet.database import FleetDatabase
from flowd.fleet.journal.links import Trust
from flowd.ledger import PublicKey

key_from_pem = lru_cache(maxsize=20_000)(PublicKey.from_pem)  # Each status has one.


class KeyState(StrEnum):
    ACCEPTED = "accepted"
    NEW = "new"
    REJECTED = "rejected"


class _Known(NamedTuple):
    state: str
    pem: str | None


class Keyring:
    def __init__(self, database: FleetDatabase, stations: Iterable[str], now: str) -> None:
        self._database, self._now = database, now
        self._known = defaultdict[str, dict[str, _Known]](dict)
        self.changed = set[tuple[str, str]]()
        """The stations and ids of the keys whose entries must be checked again."""
        query = "SELECT station, key_id, state, public_key FROM given JOIN keys USING (station)"
        for station, key_id, *known in database.with_given("station text", zip(stations), query):
            self._known[station][key_id] = _Known(*known)

    def key(self, station: str, key_id: str | None) -> PublicKey | None:
        known = self._known[station].get(key_id or "")
        return key_from_pem(known.pem) if known and known.pem else None

    def trust(self, station: str, key_id: str | None) -> Trust:
        """That of an entry which names this key, or none."""
        if key_id is None:
            return Trust.DOUBTED if self._known[station] else Trust.UNSIGNED
        state, pem = self._known[station].get(key_id, (KeyState.NEW, None))
        if state == KeyState.ACCEPTED:
            return Trust.SIGNED if pem else Trust.PINNED
        return Trust.REJECTED if state == KeyState.REJECTED else Trust.DOUBTED

    def note(
        self, station: str, key_id: str, key: PublicKey | None, state: KeyState | None = None
    ) -> None:
        """A key has been seen, perhaps only by its id. Someone may have decided its `state`."""
        own = self._known[station]
        before = own.get(key_id)
        known = before or _Known(KeyState.NEW if own else KeyState.ACCEPTED, None)
        known = own[key_id] = _Known(state or known.state, known.pem or (key.pem if key else None))
        if known != before:
            self._database.with_given(
                "station text, key_id text, state text, public_key text, first_seen $time",
                [(station, key_id, *known, self._now)],
                "INSERT INTO keys SELECT * FROM given WHERE TRUE ON CONFLICT (station, key_id) "
                "DO UPDATE SET state = excluded.state, public_key = excluded.public_key",
            )
            if before:
                self.changed.add((station, key_id))
