"""Messages for the JSON topics, in groups that are delivered or kept together."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from flowd.ledger import CORRECTION, EntryRow, Message
from flowd.model import Payload, Reading, to_json
from flowd.station import Station


class Publication(NamedTuple):
    topic: str
    json: str
    retain: bool = False


class Parcel(NamedTuple):
    publications: Sequence[Publication]
    acknowledge: Callable[[], None] = lambda: None
    hold: Callable[[], None] = lambda: None
    """For when the broker has refused any of them."""
    lose: Callable[[], None] = lambda: None
    """For when the connection has ended first."""
    readings: Sequence[Reading] = ()
    """The readings behind the publications of a backlog, which Sparkplug encodes in its own way."""


class PublicationBatch(NamedTuple):
    parcels: Sequence[Parcel]

    @property
    def publications(self) -> list[Publication]:
        return [publication for parcel in self.parcels for publication in parcel.publications]

    def acknowledge(self) -> None:
        for parcel in self.parcels:
            parcel.acknowledge()


class Topics:
    def __init__(self, station: Station) -> None:
        self._root = f"{station.mqtt.topic_prefix if station.mqtt else 'flowd'}/{station.name}"
        self._of_event = f"{self._root}/event"

    def reading(self, message: Message) -> Publication:
        return Publication(f"{self._root}/{message.meter}/reading", message.json, retain=True)

    def backlog(self, message: Message) -> Publication:
        return Publication(f"{self._root}/{message.meter}/backlog", message.json)

    def entry(self, entry: Payload) -> Publication:
        return Publication(self._of_entry(entry), to_json(entry))

    def stored(self, row: EntryRow) -> Publication:
        topic = self._of_event if row.kind == "event" else self._of_entry(row.payload())
        return Publication(topic, row.text())

    def status(self, status: Payload) -> Publication:
        return Publication(f"{self._root}/status", to_json(status), retain=True)

    def _of_entry(self, entry: Payload) -> str:
        if entry["type"] in ("record", CORRECTION):
            return f"{self._root}/{entry['meter']}/{entry['type']}"
        return self._of_event
