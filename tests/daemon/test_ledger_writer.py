"""The hand-off between cycle, ledger and outbox, with a disk that misbehaves."""

import asyncio
import threading
from contextlib import closing, suppress
from dataclasses import replace
from types import SimpleNamespace

import pytest

from flowd.daemon import writer as ledger_writer
from flowd.daemon.metering import Metering
from flowd.engine import FlowComputer
from flowd.ledger import Store, database
from flowd.ledger.write.transaction import Transaction
from tests.support.delivery import until
from tests.support.ledger import add_cycle, audit, cycles, edit, fill, journal
from tests.support.peers import PATIENCE
from tests.support.stations import having, snapshot


@pytest.fixture
async def running(example, monkeypatch):
    monkeypatch.setattr(ledger_writer, "_RETRY_AFTER", 0.01)
    station = example.load()
    fill(station, [{}] * 5, pending=((1, 5),))
    metering = Metering(station)
    with closing(metering.writer) as writer:
        task = asyncio.create_task(writer.run())
        run = SimpleNamespace(station=station, writer=writer, metering=metering)
        computer = FlowComputer(station)

        def cycle():
            before = metering.state_for(station)
            inputs = snapshot(station, [{}], "2026-01-15T04:59:30Z", first=before.cycle)
            add_cycle(metering, computer, inputs)

        run.cycle = cycle
        yield run
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


def topics(batch):
    return [publication.topic.rpartition("/")[2] for publication in batch.publications]


async def test_nothing_is_offered_before_it_is_on_the_disk(running, monkeypatch):
    disk, finish = threading.Event(), Transaction.finish
    monkeypatch.setattr(Transaction, "finish", lambda self: disk.wait() and finish(self))
    running.cycle()
    await running.writer.flush(0.1)
    offered = running.metering.outbox.take_live()
    backlog = await running.metering.outbox.take_cycles(running.metering.outbox.to_json, 100)
    disk.set()
    assert (offered, len(backlog.publications)) == (None, 5 * 4)
    await running.writer.flush(PATIENCE)
    assert topics(running.metering.outbox.take_live()) == ["reading"] * 4


async def test_a_disk_that_hangs_counts_as_failed(running, monkeypatch):
    hangs, disk, finish = threading.Event(), threading.Event(), Transaction.finish
    monkeypatch.setattr(
        Transaction, "finish", lambda self: hangs.set() or (disk.wait() and finish(self))
    )
    monkeypatch.setattr(ledger_writer, "_LONGEST_WRITE", 0.05)
    running.cycle()
    await until(hangs.is_set)
    await running.writer.flush(0.1)
    running.cycle()
    disk.set()
    assert "does not answer" in running.writer.problem
    await running.writer.flush(PATIENCE)


async def test_a_read_only_ledger_outlasts_the_queue_and_still_verifies(running, monkeypatch):
    connect, read_only = database.connect, True

    def guarded(path, *, writable):
        connection = connect(path, writable=writable)
        connection.execute(f"PRAGMA query_only = {read_only}")
        return connection

    monkeypatch.setattr(database, "connect", guarded)
    monkeypatch.setattr(ledger_writer, "_MOST_WAITING_READINGS", 3 * 4)
    running.cycle()
    await until(lambda: not running.writer.durable)
    assert "readonly database" in running.writer.problem
    for _ in range(40):
        running.cycle()
    read_only = False
    await until(lambda: running.writer.durable)
    await running.writer.flush(PATIENCE)

    entries = journal(running.station)
    assert [alarm["state"] for alarm in having(entries, alarm="not_durable")] == ["set", "clear"]
    assert len(having(entries, limit="memory")) == 1
    assert len(having(entries, type="record")) == 8  # Of a cycle that had to be dropped.
    verdict = audit(running.station)
    assert verdict.problems == []
    assert verdict.cycles < 15


async def test_a_damaged_row_does_not_block_the_rest_of_the_backlog(running):
    for _ in range(2):  # They begin another segment.
        running.cycle()
    await running.writer.flush(PATIENCE)
    edit(running.station, "UPDATE frames SET inputs = x'00' WHERE id = 2")
    batches = [
        await running.metering.outbox.take_cycles(running.metering.outbox.to_json, 1)
        for _ in range(6)
    ]
    assert [len(batch.publications) for batch in batches] == [4, 0, 0, 0, 0, 4]
    await running.writer.flush(PATIENCE)
    assert having(journal(running.station), type="backlog_damaged")


async def test_what_a_dying_broker_acknowledged_is_sent_again(running):
    outbox = running.metering.outbox
    (await outbox.take_cycles(outbox.to_json, 100)).acknowledge()
    assert await outbox.take_cycles(outbox.to_json, 100) is None
    outbox.start_over()
    (await outbox.take_cycles(outbox.to_json, 100)).acknowledge()
    outbox.settle(up_to=float("inf"))
    outbox.start_over()
    assert await outbox.take_cycles(outbox.to_json, 100) is None


@pytest.mark.parametrize(("durable", "restored"), [(True, False), (False, False), (True, True)])
async def test_the_epoch_goes_on_only_if_no_later_seq_can_have_been_published(
    example, durable, restored
):
    station = example.load()
    with closing(Store(station, "old")) as store, store.transaction() as transaction:
        [cycle] = cycles(station, store.state, [{}])
        transaction.add_cycle(replace(cycle, durable=durable))
    metering = Metering(station, new_epoch=restored)
    with closing(metering.writer):
        assert (metering.epoch == "old") == (durable and not restored)
