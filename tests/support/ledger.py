"""Fills a ledger as the daemon does, from rows of signals and without waiting for a clock."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace

from flowd.accounting import verify
from flowd.engine import FlowComputer, reconfigured
from flowd.ledger import (
    Configurations,
    Cycle,
    Message,
    Recomputer,
    Store,
    Window,
    open_reader,
    results_digests,
)
from tests.support.stations import snapshot


def cycle_of(computer, state, inputs, durable=True):
    readings, [entries], after = computer.step(inputs, state, durable=durable)
    messages = list(map(Message.of, readings))
    [results] = results_digests(readings)
    return Cycle(computer.station, state, after, inputs, messages, results, entries, durable)


def add_cycle(metering, computer, inputs):
    """As the daemon does."""
    before, durable = metering.state_for(computer.station), metering.writer.durable
    return metering.add_cycle(
        inputs, computer.step(inputs, before, durable=durable), durable=durable
    )


def cycles(station, state, rows, start="2026-01-15T04:59:30Z"):
    computer, state = FlowComputer(station), state.adapted_to(station)
    for row in rows:
        cycle = cycle_of(computer, state, snapshot(station, [row], start, first=state.cycle))
        yield cycle
        state = cycle.after


def fill(station, rows, pending=(), *, killed=False):
    """By default the contract day ends in the 31st cycle."""
    with closing(Store(station, epoch="test")) as store:
        store.load()
        state, opening = reconfigured(store.state, store.last_station, station)
        with store.transaction() as transaction:
            transaction.head = replace(transaction.head, pending_cycles=pending)
            for cycle in cycles(station, state, rows):
                transaction.add_cycle(replace(cycle, opening_entries=opening))
                opening = []
            transaction.keeps_state = not killed
        return store.head


def audit(station, window=None):
    with open_reader(station.data_dir) as reader:
        return verify(reader, window or Window())


def journal(station):
    with open_reader(station.data_dir) as reader:
        return [entry.payload() for entry in reader.entries()]


def stored_messages(station, first, last):
    with open_reader(station.data_dir) as reader:
        return list(Recomputer().messages(Configurations(reader), first, last))


def last_readings(station):
    with open_reader(station.data_dir) as reader:
        last = reader.head().cycle
    return {each.meter: json.loads(each.json) for each in stored_messages(station, last, last)}


def edit(station, statement, *values):
    with closing(sqlite3.connect(station.data_dir / "ledger.sqlite", isolation_level=None)) as db:
        assert db.execute(statement, values).rowcount
