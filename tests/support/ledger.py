"""Fills a ledger as the daemon does, from rows of signals and without waiting for a clock."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace

from flowd.engine.computer import FlowComputer
from flowd.engine.readings import to_json
from flowd.ledger.reader import Window, open_reader
from flowd.ledger.rows import Message
from flowd.ledger.store import Store
from flowd.ledger.transaction import Cycle
from flowd.ledger.verify import verify
from tests.support.stations import snapshot


def cycles(station, state, rows, start="2026-01-15T04:59:30Z"):
    computer, state = FlowComputer(station), state.adapted_to(station)
    for row in rows:
        inputs = snapshot(station, [row], start, first=state.cycle)
        readings, [entries], after = computer.step(inputs, state, durable=True)
        messages = [Message(each["meter"], to_json(each)) for each in readings.payloads()]
        yield Cycle(station, state, after, inputs, messages, entries, durable=True)
        state = after


def fill(station, rows, pending=()):
    """By default the contract day ends in the 31st cycle."""
    with closing(Store(station, epoch="test")) as store:
        store.load()
        with store.transaction() as transaction:
            transaction.head = replace(transaction.head, owed_cycles=pending)
            for cycle in cycles(station, store.state, rows):
                transaction.add_cycle(cycle)
        return store.head


def audit(station, window=None):
    with open_reader(station.data_dir) as reader:
        return verify(reader, window or Window())


def journal(station):
    with open_reader(station.data_dir) as reader:
        return [entry.payload() for entry in reader.entries()]


def last_readings(station):
    with open_reader(station.data_dir) as reader:
        *_, cycle = reader.cycles()
    return {message.meter: json.loads(message.json) for message in cycle.messages()}


def edit(station, statement):
    with closing(sqlite3.connect(station.data_dir / "ledger.sqlite", isolation_level=None)) as db:
        assert db.execute(statement).rowcount
