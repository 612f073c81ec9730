"""Messages as stations send them, and a fleet's database to give them to."""

import json

from pytest import approx

from flowd.fleet import CollectorOptions, fleet_report, open_database
from flowd.fleet.store import FleetStore
from flowd.ledger import EntryRow, open_reader
from flowd.model import to_json
from flowd.mqtt import Received
from flowd.publish.outbox import Topics
from tests.support.commands import WHO, as_json, command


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


def as_release_1_sent(messages):
    """Unsigned, chained as in ledger format 2, and without what later releases add."""
    later = (
        "previous",
        "signed_by",
        "hash",
        "signature",
        "derived",
        "contract",
        "clock_synchronised",
    )
    entries = [(each.topic, json.loads(each.payload)) for each in messages]
    previous, sent = "", []
    for topic, entry in (each for each in entries if each[1]["type"] != "new_key"):
        own = {key: value for key, value in entry.items() if key not in later} | {
            "id": len(sent) + 1
        }
        own |= {"record_id": own["record_id"] - 1} if "record_id" in own else {}
        row = EntryRow.unsealed(own, to_json(own), derived=entry["derived"])
        previous = row.unsigned_hash(previous)
        sent.append(message(topic, row._replace(hash=previous).text()))
    return sent


def status(station="north", **fields):
    own = {"schema": 1, "station": station, "online": True} | fields
    return message(f"flowd/{station}/status", own)


def within_rounding(value, step=1e-6):
    """To compare JSON with. A budget is published to the eighth digit of u, which a tie can tip."""
    if isinstance(value, dict):
        steps = {"budget": 1.01e-7 * value["u"]} if "budget" in value else {}
        return {key: within_rounding(each, steps.get(key, step)) for key, each in value.items()}
    if isinstance(value, list):
        return [within_rounding(each, step) for each in value]
    return approx(value, rel=1e-9, abs=step) if isinstance(value, float) else value


def assert_bills_as_stated(billed, stated):
    """One station of `fleet --month`, and its own statement."""
    assert billed["faults"] == []
    for key in ("start", "end", "closed"):
        assert billed.get(key) == stated.get(key)
    assert billed["meters"].keys() == stated["meters"].keys()
    for title, own in stated["meters"].items():
        found = billed["meters"][title]
        assert found["total"].keys() == own["total"].keys(), (title, found["total"], own["total"])
        for key, right in (own["total"] | {"adjustments": own["adjustments"]}).items():
            value = (found["total"] | found)[key]
            assert value == within_rounding(right), (title, key, value, right)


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

    def bill(self, month="2026-01", name="north", exits=0):
        return as_json("fleet", "--database", self.url, "--month", month, exits=exits)["stations"][
            name
        ]

    def why_not(self, month="2026-01", name="north"):
        own = self.bill(month, name, exits=1)
        assert own["meters"] == {}
        return " ".join(own["faults"])

    def bills_as(self, file, month="2026-01"):
        stated = as_json("statement", file.path, "--month", month)
        assert_bills_as_stated(own := self.bill(month, stated["station"]), stated)
        return own

    def decide(self, *arguments):
        return command(*arguments, "--database", self.url, *WHO).decode()

    def accept_key_of(self, file, name="north"):
        (path := file.folder / "key.pem").write_bytes(command("key", file.path))
        return self.decide("accept-key", name, path)

    def kilograms(self, period="hour", meter="A", where="TRUE"):
        """A plain sum, less reverse flow."""
        [(total,)] = self.query(
            "SELECT sum(CASE direction WHEN 'forward' THEN amount ELSE -amount END) "
            f"FROM billing_{period}s WHERE (meter, quantity) = (?, 'mass') AND {where}",
            meter,
        )
        return total

    def gaps(self, name="north"):
        return sorted((gap["first_seq"], gap["last_seq"]) for gap in self.station(name)["missing"])
