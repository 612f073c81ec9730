"""The real daemon with the simulator, its ledger and mosquitto, as stations grow.

Arguments pick from USUAL's kinds: a cold start, or a station and the seconds to run it for.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import closing, contextmanager
from itertools import cycle
from pathlib import Path

import numpy as np
import psutil

from flowd.ledger import database
from flowd.ledger.reader import open_reader
from flowsim import DEMO_STATION
from tests.support.peers import Mosquitto, Processes, flowd, free_port, tool
from tests.support.stations import StationFile, seconds

USUAL = ["cold", "demo:300", "10:60", "100:60", "1000:600"]
RUNS_PER_GATEWAY = 50
DAY = 86_400
SETTLING = 8  # Seconds after the first reading that the processor's share leaves out.
_HEAD = re.compile(r'(?m)^(\S+) .*?"meter":"(.*?)".*?"seq":(\d+),"time":"(.*?)","quality":"(\w+)"')


def demo(folder):
    url = f"tcp://127.0.0.1:{free_port()}"
    file = StationFile(folder, DEMO_STATION.parent)
    return file.set("devices.metering", url=url).set("devices.wellhead", url=url)


def many_runs(folder, count):
    """The demo's three kinds in turn. Each run has its own signals, in a Modbus unit of its own."""
    file = demo(folder).without_raw_frames()
    document, meters, signals = file.document, file.document["meters"], file.document["signals"]
    document |= {"devices": {}, "signals": {}, "meters": {}}
    urls = [f"tcp://127.0.0.1:{free_port()}" for _ in range(0, count, RUNS_PER_GATEWAY)]
    for run, meter in zip(range(count), cycle(meters.values())):
        gateway, unit = divmod(run, RUNS_PER_GATEWAY)
        document["devices"][f"run-{run}"] = {"url": urls[gateway], "unit": unit + 1}
        tags = {key: tag for key, tag in meter.items() if tag in signals}
        document["meters"][f"FE-{run}"] = meter | {key: f"{t}-{run}" for key, t in tags.items()}
        for tag in tags.values():
            document["signals"][f"{tag}-{run}"] = signals[tag] | {"device": f"run-{run}"}
    return file


def measure(folder, file, duration):
    with Processes(folder) as processes, (folder / "received").open("w") as received:
        (broker := Mosquitto(processes, nagle=True)).start()
        processes.simulator(file.set("mqtt", port=broker.port).write())
        flowd("run", file.path, "--duration=1s", timeout=600, check=True)  # Compiles if need be.
        statuses = broker.subscribe("flowd/+/status")
        listen = [tool("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(broker.port), "-q", "1", "-R"]
        listen += ["-t", "flowd/+/+/reading", "-t", "flowd/+/+/backlog", "-F", "%U %p"]
        with (
            subprocess.Popen(["cut", "-c-200"], stdin=subprocess.PIPE, stdout=received) as heads,
            subprocess.Popen(listen, stdout=heads.stdin) as subscriber,
            stopping(subscriber),
        ):
            time.sleep(0.5)
            started, daemon = time.time(), processes.flowd("run", file.path)
            statuses.wait_for("status", cycles=SETTLING)
            usage = use_of(psutil.Process(daemon.pid), duration)
            assert daemon.stop() == 0, daemon.output
            time.sleep(0.5)
        cycles = [status for status in statuses.payloads("status") if status["online"]]
    report(cycles, (folder / "received").read_text(), len(file.document["meters"]), started)
    with open_reader(folder / "data") as reader:
        kept = kept_per_cycle(reader, folder / "scratch.sqlite") * DAY
    print(f"  {usage}, {kept / 1e6:.1f} MB kept a day, so 2 GB hold {2e9 / kept:.1f} days")


def kept_per_cycle(reader, path):
    """The run's own frames, repeated to whole segments, since a short run is mostly its start."""
    start = reader.segment_starts()[-1]
    with closing(database.connect(path, writable=True)) as scratch:
        database.create_tables(scratch)
        scratch.execute("ATTACH ? AS run", [f"file:{reader.path}?mode=ro"])
        frames = scratch.execute("SELECT * FROM run.frames WHERE id > ?", [start]).fetchall()
        [checkpoint] = scratch.execute(
            "SELECT origin, state FROM run.segments, run.head WHERE cycle = ?", [start]
        )
        length = min(600, 4_000_000 * len(frames) // sum(len(frame[5]) for frame in frames))
        empty, count = scratch.execute("PRAGMA page_count").fetchone()[0], 10 * length
        scratch.execute("BEGIN")
        for number, frame in zip(range(4_000_000, 4_000_000 + count), cycle(frames)):
            if number % length == 0:
                origin, state = checkpoint
                scratch.execute(
                    "INSERT INTO segments VALUES (?, ?, ?, ?, ?)",
                    [number, frame[1], origin, bytes(32), state],
                )
            scratch.execute("INSERT INTO frames VALUES (?, ?, ?, ?, ?, ?, ?)", [number, *frame[1:]])
        return (
            (scratch.execute("PRAGMA page_count").fetchone()[0] - empty)
            * database.PAGE_SIZE
            / count
        )


@contextmanager
def stopping(process):
    try:
        yield
    finally:
        process.terminate()


def use_of(process, duration):
    before, written, memory = process.cpu_times(), process.io_counters().write_bytes, 0
    psutil.cpu_times_percent()
    for _ in range(duration):
        time.sleep(1)
        memory = max(memory, process.memory_info().rss)
    stolen = psutil.cpu_times_percent().steal  # Since the call above.
    share = (sum(process.cpu_times()[:2]) - sum(before[:2])) / duration
    per_day = (process.io_counters().write_bytes - written) / duration * DAY
    print(f"  other virtual machines took {stolen:.0f} % of the processors' time")
    return f"{share:.1%} of a core, {memory / 1e6:.0f} MB, {per_day / 1e9:.2f} GB written a day"


def report(statuses, received, meters, started):
    arrivals, qualities = defaultdict(dict), Counter()
    for arrived, meter, _, label, quality in _HEAD.findall(received):
        arrivals[label].setdefault(meter, float(arrived))
        qualities[quality] += 1
    waits = {status["time"]: status["stages_ms"]["wait"] for status in statuses}
    longest_wait = max(waits.values())  # For a cycle whose status a later one replaced.
    delays = [
        1000 * (max(times.values()) - seconds({"time": label})) + waits.get(label, longest_wait)
        for label, times in arrivals.items()
    ]
    last, first = statuses[-1], min(min(times.values()) for times in arrivals.values())
    missing = meters * last["cycles"] - sum(map(len, arrivals.values()))
    stages = {k: np.median([s["stages_ms"][k] for s in statuses]) for k in last["stages_ms"]}
    print(f"  first reading after {first - started:.2f} s")
    print(f"  readings: {dict(qualities)}, and {missing} still to come at the stop")
    print(f"  {last['cycles']} cycles, {last['missed_cycles']} missed, {last['overruns']} overran")
    for name, values in (("start", [*waits.values()]), ("last reading's arrival", delays)):
        figures = np.percentile(values, [50, 99, 100])
        print(
            "  {} after due: median {:.1f}, 99 % {:.1f}, longest {:.1f} ms".format(name, *figures)
        )
    print("  median stages:", ", ".join(f"{name} {ms:.1f} ms" for name, ms in stages.items()))


def cold_start(folder):
    """With no kernel cached."""
    started, cache = time.monotonic(), {"NUMBA_CACHE_DIR": str(folder / "cache")}
    flowd(
        "run",
        demo(folder).write(),
        "--duration=1ms",
        timeout=600,
        check=True,
        env=os.environ | cache,
    )
    print(f"cold start of the demo station: {time.monotonic() - started:.0f} s")


if __name__ == "__main__":
    for wanted in sys.argv[1:] or USUAL:
        size, _, duration = wanted.partition(":")
        with tempfile.TemporaryDirectory(dir=".") as scratch:  # On a real disk.
            here = Path(scratch).absolute()
            if size == "cold":
                cold_start(here)
                continue
            print("the demo station" if size == "demo" else f"{size} meter runs")
            file = demo(here) if size == "demo" else many_runs(here, int(size))
            measure(here, file, int(duration or 60))
