"""The operator's socket, with clients that behave and clients that do not."""

import asyncio
import json
import socket
import sqlite3
from contextlib import closing, suppress

import pytest

from flowd.daemon.metering import Metering
from flowd.daemon.operator import socket as listening
from flowd.daemon.operator.requests import OperatorRequests
from flowd.daemon.operator.socket import MOST_CLIENTS, operator_socket
from flowd.errors import InputError
from flowd.ledger import LedgerError, Store
from flowd.ledger.write.transaction import Transaction
from flowd.model import Correction, Record, encode, event
from flowd.operator_client import SOCKET_NAME, NotRunningError, ask
from tests.support.delivery import until
from tests.support.ledger import audit, cycles, fill, journal
from tests.support.peers import PATIENCE
from tests.support.stations import having


async def echo(request, items):
    return {"heard": request["request"], "items": items}


async def asking(folder, *arguments):
    return await asyncio.to_thread(ask, folder, *arguments)


async def test_a_long_path_a_stale_socket_and_a_deleted_one_are_no_obstacle(tmp_path, monkeypatch):
    monkeypatch.setattr(listening, "_CHECK_EVERY", 0.01)
    folder = tmp_path / ("long" * 40)
    folder.mkdir()
    monkeypatch.chdir(folder)
    with socket.socket(socket.AF_UNIX) as killed:
        killed.bind(SOCKET_NAME)
    with pytest.raises(NotRunningError, match="is not running"):
        ask(folder, "status")
    async with operator_socket(folder, echo):
        assert await asking(folder, "one", [{"a": 1}]) == {"heard": "one", "items": [{"a": 1}]}
        assert (folder / SOCKET_NAME).stat().st_mode & 0o777 == 0o600
        (folder / SOCKET_NAME).unlink()
        await until((folder / SOCKET_NAME).exists)
        assert (await asking(folder, "two"))["heard"] == "two"
    assert not (folder / SOCKET_NAME).exists()


@pytest.mark.parametrize(
    ("sent", "words"),
    [
        (b"GET / HTTP/1.1\r\n", "line 1 of the request is no JSON object"),
        (b"[1]\n", "no JSON object"),
        (b"[" * 100_000 + b"\n", "no JSON object"),
        (b'{"request": "a", "items": 2}\n{}\n', "line 3"),
        (b'{"request": "a", "items": 10001}\n', "do it in parts"),
        (b"x" * 3_000_000, "a line of the request is over"),
        (b"{}\n", "failed at this request"),
    ],
    ids=range(7),
)
async def test_a_malformed_request_is_refused(tmp_path, monkeypatch, sent, words):
    def exchange():
        with socket.socket(socket.AF_UNIX) as client:
            client.connect(SOCKET_NAME)
            with suppress(ConnectionError):
                client.sendall(sent)
                client.shutdown(socket.SHUT_WR)
            return json.loads(client.recv(10_000))

    monkeypatch.chdir(tmp_path)
    async with operator_socket(tmp_path, echo):
        assert words in (await asyncio.to_thread(exchange))["problems"][0]
        assert (await asking(tmp_path, "next"))["heard"] == "next"


async def test_silent_clients_are_dropped_and_keep_nobody_out(tmp_path, monkeypatch):
    monkeypatch.setattr(listening, "_IDLE_LIMIT", 2)
    monkeypatch.chdir(tmp_path)
    async with operator_socket(tmp_path, echo), asyncio.timeout(PATIENCE):
        silent = [await asyncio.open_unix_connection(SOCKET_NAME) for _ in range(2 * MOST_CLIENTS)]
        assert (await asking(tmp_path, "status"))["heard"] == "status"
        for reader, writer in silent:
            assert await reader.read() == b""
            writer.close()


@pytest.fixture
async def appending(example):
    station = example.load()
    fill(station, [{}] * 2)
    metering = Metering(station)
    with closing(metering.writer) as writer:
        task = asyncio.create_task(writer.run())
        async with operator_socket(
            station.data_dir, OperatorRequests(lambda: station, metering, reload=None).answer
        ):

            def append(entries, name=station.name):
                return asyncio.to_thread(ask, station.data_dir, "append", entries, station=name)

            yield station, metering, append
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


NOTES = [encode.entry(event(n * 1000, "note", f"number {n}", period="hour")) for n in range(3)]


async def test_appended_entries_are_durable_and_published(appending):
    station, metering, append = appending
    ids = await append(NOTES)
    assert [entry["id"] for entry in having(journal(station), type="note")] == [
        *range(ids["first"], ids["last"] + 1)
    ]
    published = (await metering.outbox.take_entries()).publications
    assert [json.loads(each.json)["message"] for each in published[-3:]] == [
        note["message"] for note in NOTES
    ]
    assert audit(station).problems == []


async def test_entries_are_appended_all_or_none(appending, monkeypatch):
    station, metering, append = appending
    with pytest.raises(InputError, match="time"):
        await append([*NOTES, NOTES[0] | {"time": "2026-01-15"}])
    with pytest.raises(InputError, match="name that file"):
        await append(NOTES, "another")

    def full_disk(_):
        raise sqlite3.OperationalError("database or disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(Transaction, "finish", full_disk)
        with pytest.raises(InputError, match=r"nothing was changed.*disk is full"):
            await append(NOTES)
        with pytest.raises(InputError, match="while the ledger fails"):
            await append(NOTES)
    assert await metering.writer.write_what_waits()
    assert having(journal(station), type="note") == []


def nested(depth):
    return [nested(depth - 1)] if depth else []


BAD_FIELDS = [
    *({"extra": each} for each in (float("nan"), float("-inf"), 1e308, 10**30, nested(40))),
    *({"message": "\ud800"}, {"\udc00": 1}, {"message": 5}, {"time": "0001-01-01T00:00:00.000Z"}),
    *({"meter": 5}, {"signals": 3}, {"meters": "FE-101"}, {"changes": [1]}, {"start": "now"}),
    *({name: 1} for name in ("id", "cycle", "hash", "key", "durable", "epoch", "schema")),
    *({name: "00"} for name in ("signature", "previous", "derived", "signed_by", "cycle_digest")),
    *({"type": each} for each in ("record", "alarm", "gap", "log_imported", "transmitter_test")),
    *({"type": each} for each in ("correction", "correction_applied", "bill", "month_closed")),
]
BAD_REQUESTS = [
    {"request": ["append"]},
    {"request": "append", "items": -1},
    {"request": "append", "configs": [{"station.toml": "\ud800"}]},
    {"request": "append", "configs": [1]},
    {"request": "reload", "by": {"a": 1}},
    {"request": "reload", "path": 5},
    {"request": "freeze", "by": "me", "seconds": float("nan")},
]


async def test_a_bad_request_is_refused_and_changes_nothing(appending):
    station, metering, append = appending
    before = journal(station)
    for fields in BAD_FIELDS:
        with pytest.raises(InputError, match=r"entry 2|line 3"):
            await append([NOTES[0], NOTES[1] | fields])
    for request in BAD_REQUESTS:
        reader, writer = await asyncio.open_unix_connection(station.data_dir / SOCKET_NAME)
        writer.write(json.dumps(request).encode() + b"\n")
        assert "failed at" not in json.loads(await reader.readline())["problems"][0], request
        writer.close()
    assert (journal(station), metering.writer.durable) == (before, True)
    await append(NOTES)


async def test_a_correction_must_be_of_a_record_that_is_there(appending):
    station, metering, append = appending
    [cycle] = cycles(station, metering.state, [{"elapsed": 40}])
    record = next(each for each in cycle.entries if isinstance(each, Record))
    wrong = Correction(0, "name", 10**6, record, "estimate", [], "me", "why")
    with pytest.raises(InputError, match="is not the record of that hour"):
        await append([encode.entry(wrong)])


async def test_an_own_entry_that_json_cannot_hold_stops_nothing(appending):
    station, metering, _ = appending
    metering.note(event(0, "clock_step", "a slip", step=float("nan")))
    await metering.writer.flush(PATIENCE)
    [stored] = having(journal(station), type="entry_unstorable")
    assert "'step': nan" in stored["entry"]
    assert (metering.writer.durable, audit(station).problems) == (True, [])


def test_a_mistake_of_flowds_own_is_no_damage_to_the_file(example):
    fill(station := example.load(), [{}])
    with closing(Store(station, "")) as store:
        store.load()
        with pytest.raises(LedgerError, match="is sound"), store.transaction() as transaction:
            transaction.add_config({"station.toml": object()})
        with store.transaction() as transaction:
            transaction.add_entry(event(0, "note", "It goes on."))
    assert having(journal(station), type="note")
