"""Messages as stations send them, and a fleet's database to give them to."""

import json

from flowd.fleet import CollectorOptions, fleet_report, open_database
from flowd.fleet.store import FleetStore
from flowd.ledger import open_reader
from flowd.mqtt import Received
from flowd.publish.outbox import Topics


def message(topic, content):
    if not isinstance(content, bytes):
        content = (content if isinstance(content, str) else json.dumps(content)).encode()
    return Received(topic, content, len(content), 1)


def reading(seq, station="north", meter="FE-101", leaf="reading", **fields):
    """As in the manual's example."""
    flow = {"value": 25903.2, "u": 71.5, "U": 143.0, "k": 2.0, "unit": "kg/h"}
    own = {"schema": 1, "station": station, "meter": meter, "epoch": "7f3a9c1e", "seq": seq}
    own |= {"time": f"2026-01-15T{8 + seq // 3600:02}:{seq // 60 % 60:02}:{seq % 60:02}.000Z"}
    own |= {"quality": "good", "flags": [], "values": {"mass_flow": flow}}
    return message(f"flowd/{station}/{meter}/{leaf}", own | fields)


def journal_messages(station):
    with open_reader(station.data_dir) as reader:
        return [message(*Topics(station).stored(row)[:2]) for row in reader.entries()]


def changed(original, **fields):
    """None removes a field."""
    own = json.loads(original.payload) | fields
    return message(
        original.topic, {k: v for k, v in own.items() if k not in fields or v is not None}
    )


def stations_in(url):
    with open_database(url, writable=False) as database:
        return fleet_report(database)["stations"]


def query(url, statement, *values):
    with open_database(url, writable=False) as database, database.transaction():
        return [tuple(row) for row in database.execute(statement, *values)]


class Fleet:
    def __init__(self, url, database):
        self.url, self.database = url, database

    def store(self, *messages):
        FleetStore(self.database, CollectorOptions()).store(messages)

    def query(self, statement, *values):
        return query(self.url, statement, *values)

    def report(self):
        return fleet_report(self.database)

    def station(self, name="north"):
        return self.report()["stations"][name]

    def gaps(self, name="north"):
        return sorted((gap["first_seq"], gap["last_seq"]) for gap in self.station(name)["missing"])
