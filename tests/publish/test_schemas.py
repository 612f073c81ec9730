import json
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator, ValidationError

from flowd.ledger import envelope
from flowd.model import decode, payload_schema
from flowd.station import station_schema
from flowsim import DEMO_STATION
from tests.support.peers import flowd
from tests.support.stations import EXAMPLE, having

CONFIG = Path(__file__).parents[2] / "config"


def check(name, payloads):
    """And that the schema names every field, except those of an event's own type."""
    schema = payload_schema(name)
    Draft202012Validator.check_schema(schema)
    for part in (schema, *schema.get("$defs", {}).values()):
        if "properties" in part and name != "event":
            part["additionalProperties"] = False
    assert payloads
    for payload in payloads:
        Draft202012Validator(schema).validate(payload)


def test_what_is_published_fits_its_schema(station, mosquitto, processes):
    subscriber = mosquitto.subscribe()
    simulator = processes.simulator(station.write())
    daemon = processes.flowd("run", station.path)
    subscriber.wait_for("FE-301/reading", quality="good")
    simulator.stop()
    subscriber.wait_for("event", alarm="no_reading")
    daemon.stop()
    subscriber.wait_for("status", online=False)
    for name in ("reading", "event", "status"):
        check(name, subscriber.payloads(name))


def test_records_fit_their_schema(example):
    _, entries = example.periods_and_alarms([{}, {}, {}], start="2026-01-15T08:59:59Z")
    check(
        "record",
        [envelope("s", "e", decode.record(entry)) for entry in having(entries, type="record")],
    )


def test_stations_fit_their_schema_and_a_slip_does_not():
    schema = json.loads(flowd("schema", "station").stdout)
    assert schema.items() >= station_schema().items()
    Draft202012Validator.check_schema(schema)
    for path in (DEMO_STATION, *CONFIG.glob("*/station.toml"), EXAMPLE / "station.toml"):
        Draft202012Validator(schema).validate(document := tomllib.loads(path.read_text()))
    document["meters"]["FE-101"]["tap"] = "flange"
    with pytest.raises(ValidationError):
        Draft202012Validator(schema).validate(document)
