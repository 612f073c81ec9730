"""A day without the broker, and the drain after it.

The real daemon runs the demo station against the simulator. The outage is 86,400 cycles, run at
10 ms each. The daemon is then reloaded to one cycle a second, and mosquitto is started.
"""

import json
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from flowd.ledger import open_reader
from flowd.publish.outbox.ranges import Ranges
from flowsim import DEMO_STATION
from tests.support.peers import Mosquitto, Processes, flowd, free_port, tool, wait_until
from tests.support.stations import StationFile, seconds

CYCLES = int(sys.argv[1]) if len(sys.argv) > 1 else 86_400


def head(folder):
    with open_reader(folder / "data") as reader:
        return reader.head()


def outage(folder, daemon):
    memory = {}
    while (cycle := head(folder).cycle) < CYCLES:
        memory[cycle] = psutil.Process(daemon.pid).memory_info().rss / 1e6
        time.sleep(5)
    settled = [size for cycle, size in memory.items() if cycle > CYCLES / 24]
    print(
        f"Resident memory after the first hour: {settled[0]:.1f} MB, at most {max(settled):.1f} MB"
    )


def drain(folder, daemon, broker):
    received = folder / "received.txt"
    daemon.send_signal(signal.SIGSTOP)  # So that the subscriber is there first.
    broker.start()
    command = [tool("mosquitto_sub"), "-p", str(broker.port), "-q", "1", "-t", "flowd/#"]
    command += ["-h", "127.0.0.1", "-F", "%U %t %p"]
    with received.open("w") as out, subprocess.Popen(command, stdout=out) as subscriber:
        wait_until(lambda: "New client" in broker.process.output)
        time.sleep(0.1)
        daemon.send_signal(signal.SIGCONT)
        while len(Ranges(head(folder).pending_cycles)) > 9:
            assert daemon.poll() is None, daemon.output
            time.sleep(2)
        subscriber.terminate()

    arrivals, seen, statuses, delays = [], set(), [], []
    for line in received.read_text().splitlines():
        arrived, topic, text = line.split(" ", 2)
        payload = json.loads(text)
        if topic.endswith("status"):
            statuses.append(payload)
        elif topic.endswith(("reading", "backlog")):
            seen.add((payload["meter"], payload["seq"]))
            if topic.endswith("backlog"):
                arrivals.append(float(arrived))
            elif arrivals:
                delays.append(float(arrived) - seconds(payload))
    duration = arrivals[-1] - arrivals[0]
    print(f"Drained {len(arrivals)} in {duration:.1f} s: {len(arrivals) / duration:.0f} a second")
    last = max(seq for _, seq in seen)
    print(f"Readings missing: {3 * (last - 1) - sum(seq < last for _, seq in seen)}")
    for count in ("missed_cycles", "overruns"):
        print(f"{count} while draining: {statuses[-1][count] - statuses[0][count]}")
    print(f"Longest delay of a current reading: {max(delays):.2f} s")


def main(folder):
    with Processes(folder) as processes:
        broker, url = Mosquitto(processes, nagle=True), f"tcp://127.0.0.1:{free_port()}"
        station = (
            StationFile(folder, DEMO_STATION.parent)
            .without_raw_frames()
            .set("mqtt", port=broker.port)
        )
        station.set("devices.metering", url=url).set("devices.wellhead", url=url)
        processes.simulator(station.set("station", cycle="20 ms").write())
        daemon = processes.flowd("run", station.set("station", cycle="10 ms").write())
        wait_until(lambda: daemon.logged("no broker"))
        outage(folder, daemon)

        station.set("station", cycle="1 s").write()
        daemon.send_signal(signal.SIGHUP)
        wait_until(lambda: daemon.logged("reloaded"))
        drain(folder, daemon, broker)
        started = time.monotonic()
        print(flowd("verify", station.path, timeout=900).stdout.strip())
        print(f"Verified in {time.monotonic() - started:.0f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=".") as scratch:
        main(Path(scratch).absolute())
