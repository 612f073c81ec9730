"""Keeps a station's layout and its entries' places up to date, and notes which days change."""

from collections.abc import Collection

from flowd.fleet.database import FleetDatabase
from flowd.fleet.journal.layout import Layout
from flowd.fleet.journal.links import LINK_COLUMNS, Link, links_of


class Journal:
    """One station's, for the length of a transaction."""

    def __init__(self, database: FleetDatabase, station: str, layout: Layout) -> None:
        self._database, self.station, self.layout = database, station, layout
        self.changed_days = set[tuple[str, str]]()
        """Each is a meter and a contract day."""
        self._closings = dict(layout.closings)
        self._needs_review = False
        self._changed = set[str]()

    def add(self, link: Link, parent: Link | None) -> None:
        """Before it is stored. It has a `parent` only if it is that one's only child."""
        if not self._needs_review and self.layout.follows(link, parent):
            self.touch(link)
        else:
            self.review(link.hash)

    def remove(self, link: Link) -> None:
        self.touch(link)
        self._needs_review |= bool(link.id)

    def review(self, *changed: str) -> None:
        """Has all entries placed anew. Those with these hashes have changed."""
        self._needs_review = True
        self._changed.update(changed)

    def touch(self, link: Link) -> None:
        if link.meter and link.day and link.period_start:
            self.changed_days.add((link.meter, link.day))

    @property
    def changed_closings(self) -> set[str]:
        return {month for month, _ in self._closings.items() ^ self.layout.closings.items()}

    def finish(self) -> None:
        if self._needs_review:
            self._place_all()
        layout = self.layout
        self._database.with_given(
            "station text, layout text, latest $time, has_stopped boolean",
            [(self.station, layout.to_json(), layout.latest, layout.has_stopped)],
            "INSERT INTO layouts SELECT * FROM given WHERE TRUE ON CONFLICT (station) "
            "DO UPDATE SET layout = excluded.layout, "
            "latest = excluded.latest, has_stopped = excluded.has_stopped",
        )

    def _place_all(self) -> None:
        query = f"SELECT {', '.join(LINK_COLUMNS)} FROM entries WHERE station = ?"
        rows, former = self._database.execute(query, self.station), self.layout
        links, moved = links_of(rows), []
        self.layout = Layout.of(links, former)
        for link, old in zip(links, links_of(rows), strict=True):
            if link != old:
                moved.append(
                    (self.station, link.hash, link.trust, link.ledger, link.day, link.base)
                )
            ledgers = (own.ledgers.get(link.ledger or "") for own in (former, self.layout))
            is_lost_or_found = len({each and each.is_lost for each in ledgers}) > 1
            if link != old or link.hash in self._changed or is_lost_or_found:
                self.touch(old)
                self.touch(link)
        self._database.with_given(
            "station text, hash text, trust text, ledger text, day text, base text",
            moved,
            "UPDATE entries SET trust = given.trust, ledger = given.ledger, day = given.day, "
            "base = given.base FROM given "
            "WHERE (entries.station, entries.hash) = (given.station, given.hash)",
        )


def journals_of(database: FleetDatabase, stations: Collection[str]) -> dict[str, Journal]:
    query = "SELECT station, layout FROM given JOIN layouts USING (station)"
    stored = {row[0]: row[1] for row in database.with_given("station text", zip(stations), query)}
    return {
        name: Journal(
            database, name, Layout.from_json(stored[name]) if name in stored else Layout()
        )
        for name in stations
    }
