"""`flowd backup` of a 1 GB ledger, while the daemon writes it."""

import secrets
import tempfile
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from benchmarks.stations import demo
from flowd.ledger import Store
from flowd.model import event
from tests.support.peers import Mosquitto, Processes, flowd

SIZE, ENTRY = 10**9, 10_000


def pad(station):
    """With events, which are far quicker to make than two months of cycles."""
    with closing(Store(station, "padding")) as store:
        store.load()
        while store.head.journal_bytes < SIZE:
            with store.transaction() as transaction:
                for _ in range(1000):
                    transaction.add_entry(event(0, "padding", secrets.token_hex(ENTRY // 2)))
                transaction.head = replace(
                    transaction.head, first_pending_entry=transaction.head.entry + 1
                )


def main(folder):
    with Processes(folder) as processes:
        (broker := Mosquitto(processes)).start()
        file = demo(folder).set("mqtt", port=broker.port).set("ledger", journal_max_size="5 GB")
        pad(file.load())
        processes.simulator(file.path)
        statuses, daemon = broker.subscribe("flowd/+/status"), processes.flowd("run", file.path)
        statuses.wait_for("status", cycles=5)
        started = time.monotonic()
        print(flowd("backup", file.path, folder / "copy", timeout=900, check=True).stdout, end="")
        print(f"It took {time.monotonic() - started:.0f} s.")
        time.sleep(3)
        assert daemon.stop() == 0
        seen = [status for status in statuses.payloads("status") if status["online"]]
    failed = sum(not status["durable"] for status in seen)
    print(f"{seen[-1]['cycles']} cycles, {seen[-1]['missed_cycles']} missed, {failed} not durable")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=".") as scratch:  # On a real disk.
        main(Path(scratch).absolute())
