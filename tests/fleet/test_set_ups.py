"""Ordinary set-ups of PostgreSQL and of brokers."""

import gzip
import shutil
import socket
import socketserver
import threading
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import psycopg
import pytest

from flowd.errors import InputError
from flowd.fleet import open_database
from flowd.fleet.database import UnavailableError
from flowd.fleet.sqlite import SqliteFleet
from tests.fleet.test_collector import collector, publish, wait_for
from tests.support.commands import as_json
from tests.support.fleet import Fleet, assert_bills_as_stated, journal_messages, message, reading
from tests.support.peers import wait_until
from tests.support.postgres import Postgres, pgbouncer
from tests.support.scales import fill_hours, scales
from tests.support.stations import DATA


def test_a_pooler_that_shares_sessions_is_refused_and_any_other_works(postgres, processes):
    url = postgres.new_database()
    sharing, keeping = (pgbouncer(processes, url, mode) for mode in ("transaction", "session"))
    with pytest.raises(InputError, match=r"pooler.*pool_mode = session"):
        open_database(sharing, writable=True).__enter__()
    with open_database(keeping, writable=True) as one, open_database(keeping, writable=True) as two:
        numbers = []
        for each in (one, two):
            with each.transaction():
                numbers.append(each.claim_number())
        Fleet(keeping, one).store(reading(1))
    assert numbers == [1, 2]
    assert as_json("fleet", "--database", sharing)["stations"]["north"]["readings"] == 1
    locks = "SELECT 1 FROM pg_locks WHERE locktype = 'advisory'"
    wait_until(lambda: not Fleet(url, None).query(locks))


def test_an_encoding_that_cannot_hold_every_name_is_refused(postgres):
    latin, plain = (
        postgres.new_database(f"ENCODING {each} TEMPLATE template0")
        for each in ("LATIN1", "SQL_ASCII")
    )
    with pytest.raises(InputError, match=r"encoding LATIN1.*--encoding UTF8"):
        open_database(latin, writable=True).__enter__()
    with open_database(plain, writable=True) as database:
        for seq in (1, 2):
            Fleet(plain, database).store(reading(seq, station="Süd 東"))
        assert Fleet(plain, database).station("Süd 東")["readings"] == 2


def test_a_collector_waits_for_the_primary_and_a_reader_takes_the_standby():
    with Postgres() as primary:
        url = primary.new_database()
        with open_database(url, writable=True), Postgres(standby_of=primary) as standby:
            of_standby = url.replace(f":{primary.port}/", f":{standby.port}/")
            both = url.replace("@", f"@127.0.0.1:{standby.port},")
            with open_database(both, writable=True) as database:
                fleet = Fleet(of_standby, database)
                primary.kill()
                for _ in range(2):
                    with pytest.raises(UnavailableError):
                        fleet.store(reading(1))
                primary.start()
                fleet.store(reading(1))
            wait_until(lambda: as_json("fleet", "--database", of_standby)["stations"])
            with pytest.raises(InputError, match="name the primary too"):
                open_database(of_standby, writable=True).__enter__()


def test_the_last_releases_database_migrates_and_goes_on_under_a_publication(postgres, tmp_path):
    """It also has a record of another station whose amounts no sum can hold."""
    url = postgres.new_database()
    dump = gzip.decompress((DATA / "fleet_format_2_postgres" / "dump.sql.gz").read_bytes())
    with psycopg.connect(url, autocommit=True) as owner:
        owner.execute(dump)
        owner.execute("SET search_path = public; CREATE PUBLICATION everything FOR ALL TABLES")
        owner.execute("CREATE VIEW own_report AS SELECT meter, amount FROM billing_days")
    with pytest.raises(InputError, match="`flowd collect` migrates it"):
        as_json("fleet", "--database", url)
    folder = shutil.copytree(DATA / "ledger_format_2_corrected", tmp_path / "earlier")
    fill_hours(file := scales(tmp_path), "2026-01-10T22:00Z", 3)
    with open_database(url, writable=True) as database:
        fleet = Fleet(url, database)
        stated = as_json("statement", folder / "station.toml", "--month", "2026-01")
        assert_bills_as_stated(fleet.bill(), stated)
        assert fleet.query("SELECT count(*) FROM own_report") == [(3 * 4 * 2,)]  # Both ways.
        assert "no gas has" in fleet.report()["latest_set_aside"][0]["reason"]
        for each in (*journal_messages(file.load()), reading(1), reading(3), reading(2)):
            fleet.store(each, message("flowd/trial/event", each.payload[1:]))
        fleet.bills_as(file)


def test_a_database_is_not_migrated_under_a_running_collector(tmp_path):
    url = str(shutil.copy(DATA / "fleet_format_2" / "fleet.sqlite", tmp_path))
    earlier = SqliteFleet(Path(url), writable=True)
    earlier.claim_number()
    with closing(earlier), pytest.raises(InputError, match="stop all of them"):
        open_database(url, writable=True).__enter__()


def test_a_figure_that_no_double_holds_spoils_no_query_of_flows(fleet):
    tiny = reading(1).payload.replace(b"25903.2", b"1e-999")
    fleet.store(message(reading(1).topic, tiny), reading(2))
    assert fleet.query("SELECT max(value), count(*) FROM flows") == [(25903.2, 2)]


def test_a_broker_without_shared_subscriptions_gives_each_collector_all(
    mosquitto, processes, tmp_path
):
    """It also keeps a session for only an hour. A relay has mosquitto say both."""
    url = str(tmp_path / "fleet.sqlite")
    with relay(mosquitto.port, b"\x2a\0\x11" + (3600).to_bytes(4, "big")) as broker:
        both = [collector(processes, broker, url) for _ in range(2)]
        publish(mosquitto.subscribe("nothing"), range(1, 11))
        wait_for(url, readings=10)
        assert both[1].stop() == 0
    assert both[1].logged("stopped")[0]["messages"] == 10
    assert [each["seconds"] for each in both[0].logged("keeps the session only")] == [3600]


@contextmanager
def relay(port, properties):
    """It adds properties to each CONNACK."""

    def copy(source, target):
        with suppress(OSError):
            while data := source.recv(65536):
                target.sendall(data)
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", port)) as broker:
                threading.Thread(target=copy, args=(self.request, broker), daemon=True).start()
                body = broker.recv(broker.recv(2, socket.MSG_WAITALL)[1], socket.MSG_WAITALL)
                body = body[:2] + bytes([body[2] + len(properties)]) + body[3:] + properties
                self.request.sendall(bytes([0x20, len(body)]) + body)
                copy(broker, self.request)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield SimpleNamespace(port=server.server_address[1])
        server.shutdown()
