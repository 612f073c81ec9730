"""The real daemon with the simulator, its ledger and mosquitto, as stations grow.

Arguments pick from USUAL's kinds. Each may have a number of runs, and the seconds to run them for.
`storm` crosses the end of a contract day, and has an alarm on each run. `all` has Sparkplug, the
page and the Modbus server on. `overload` takes the broker and the processors away for a while.
"""

import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from contextlib import closing, contextmanager, nullcontext, suppress
from itertools import cycle
from pathlib import Path

import numpy as np
import psutil
import tomli_w

from benchmarks.stations import demo, many_runs
from flowd.ledger import database, open_reader
from tests.support.peers import (
    FLOWD,
    Mosquitto,
    Processes,
    flowd,
    free_port,
    http_get,
    tool,
    wait_until,
)
from tests.support.stations import seconds

USUAL = ["cold", "demo:1:60", *(f"runs:{count}:60" for count in (10, 100, 1000, 2000))]
USUAL += ["storm:2000:600", "all:1000:300", "overload:2000:120"]
DAY = 86_400
SETTLING = 8  # Seconds after the first reading that the processor's share leaves out.
_HEAD = re.compile(
    r'(?m)^(\S+) .*?"meter":"(.*?)".*?"time":"(.*?)","quality":"(\w+)","flags":."?(\w*)'
)
_WITH_CLOCK_AHEAD = (
    "import time; clock = time.time_ns; time.time_ns = lambda: clock() + {} * 10**9\n"
    "from flowd.cli import main; main()"
)


def _nothing(*_):
    return nullcontext()


def measure(folder, file, duration, *, program=FLOWD, ahead=0, scenario=(), meanwhile=_nothing):
    with Processes(folder) as processes, (folder / "received").open("w") as received:
        (broker := Mosquitto(processes, nagle=True)).start()
        path = file.set("mqtt", port=broker.port).write()
        processes.simulator(path, *scenario)
        warming = processes.start(*program, "run", path, "--duration=1s")  # Compiles if need be.
        assert warming.wait(600) == 0, warming.output
        statuses = broker.subscribe("flowd/+/status")
        listen = [tool("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(broker.port), "-q", "1", "-R"]
        listen += ["-t", "flowd/+/+/reading", "-t", "flowd/+/+/backlog", "-F", "%U %p"]
        with (
            subprocess.Popen(["cut", "-c-200"], stdin=subprocess.PIPE, stdout=received) as heads,
            subprocess.Popen(listen, stdout=heads.stdin) as subscriber,
            stopping(subscriber),
        ):
            time.sleep(0.5)
            started, daemon = time.time(), processes.start(*program, "run", path)
            wait_until(
                lambda: any(s.get("cycles", 0) >= SETTLING for s in statuses.payloads("status"))
            )
            with meanwhile(daemon, broker):
                use_of(psutil.Process(daemon.pid), duration)
            assert daemon.stop() == 0, daemon.output
            time.sleep(0.5)
        cycles = [status for status in statuses.payloads("status") if status["online"]]
    report(cycles, (folder / "received").read_text(), len(file.document["meters"]), started, ahead)


def plain(folder, file, duration):
    measure(folder, file, duration)
    with open_reader(folder / "data") as reader:
        kept = kept_per_cycle(reader, folder / "scratch.sqlite") * DAY
    print(f"  {kept / 1e6:.1f} MB kept a day, so 2 GB hold {2e9 / kept:.1f} days")


def storm(folder, count, duration):
    """The day ends halfway, within a minute in which every thermometer is above its limit."""
    file, middle = many_runs(folder, count), 30 + duration // 2
    ahead = (6 * 3600 - middle - int(time.time())) % DAY
    tags = [meter["temperature"] for meter in file.document["meters"].values()]
    span = {"at": f"{middle - 30} s", "duration": "60 s"}
    faults = [{"kind": "value", "signal": tag, "value": 45, **span} for tag in tags]
    for tag in tags:
        file.set(f"signals.{tag}", high_alarm=40)
    (folder / "storm.toml").write_text(tomli_w.dumps({"faults": faults}))
    program = [sys.executable, "-c", _WITH_CLOCK_AHEAD.format(ahead)]
    scenario = "--scenario", folder / "storm.toml"
    measure(folder, file, duration, program=program, ahead=ahead, scenario=scenario)
    with closing(database.connect(folder / "data" / database.FILE_NAME, writable=False)) as ledger:
        print("  journal:", dict(ledger.execute("SELECT kind, count(*) FROM journal GROUP BY 1")))


def with_all_servers(folder, count, duration):
    """Each second, one visitor gets the overview, and mbpoll a meter. Metrics go every 15 s."""
    file, http, modbus = many_runs(folder, count), free_port(), free_port()
    slots = {name: slot for slot, name in enumerate(file.document["meters"], 1)}
    file.set("sparkplug", group="gas", node="large").set("http", port=http)
    file.set("modbus_server", port=modbus, slots=slots)
    poll = [tool("mbpoll"), "-1", "-0", "-p", str(modbus), "-r", "100", "-c", "100", "127.0.0.1"]
    answers, done = Counter(), threading.Event()

    def visit():
        while not done.wait(1):
            answers["page"] += http_get(http, "/page.json")[0] == 200
            answers["Modbus"] += not subprocess.run(poll, capture_output=True).returncode
            if answers["page"] % 15 == 0:
                answers["metrics"] += http_get(http, "/metrics")[0] == 200

    @contextmanager
    def visitors(*_):
        (thread := threading.Thread(target=visit)).start()
        yield
        done.set()
        thread.join()

    measure(folder, file, duration, meanwhile=visitors)
    print(f"  answers: {dict(answers)}")


def overloaded(folder, count, duration):
    """The broker hangs for 20 s. While the backlog goes, the daemon reloads on half a core."""

    def trouble(daemon, broker):
        broker.process.send_signal(signal.SIGSTOP)
        time.sleep(20)
        broker.process.send_signal(signal.SIGCONT)
        with Processes(folder / "busy") as busy:
            confine(busy.start(sys.executable, "-c", "while True: pass"), [0])
            confine(daemon, [0])
            file.set("watchdog", hang_timeout="11 s").write()
            daemon.send_signal(signal.SIGHUP)
            time.sleep(30)
        confine(daemon, os.sched_getaffinity(0))
        wait_until(lambda: daemon.logged("reloaded"))

    @contextmanager
    def troubles(*processes):
        (thread := threading.Thread(target=trouble, args=processes)).start()
        yield
        thread.join()

    (folder / "busy").mkdir()
    file = many_runs(folder, count)
    measure(folder, file, duration, meanwhile=troubles)


def confine(process, cores):
    for thread in psutil.Process(process.pid).threads():
        with suppress(ProcessLookupError):
            os.sched_setaffinity(thread.id, cores)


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
    before, written = process.cpu_times(), process.io_counters().write_bytes
    psutil.cpu_times_percent()
    time.sleep(duration)
    status = Path(f"/proc/{process.pid}/status").read_text()
    memory = 1024 * int(re.search(r"VmHWM:\s+(\d+)", status)[1])  # The highest that it has been.
    stolen = psutil.cpu_times_percent().steal  # Since the call above.
    share = (sum(process.cpu_times()[:2]) - sum(before[:2])) / duration
    per_day = (process.io_counters().write_bytes - written) / duration * DAY
    print(f"  other virtual machines took {stolen:.0f} % of the processors' time")
    print(f"  {share:.1%} of a core, {memory / 1e6:.0f} MB, {per_day / 1e9:.2f} GB written a day")


def report(statuses, received, meters, started, ahead):
    arrivals, qualities = defaultdict(dict), Counter()
    for arrived, meter, label, quality, flag in _HEAD.findall(received):
        arrivals[label].setdefault(meter, float(arrived))
        qualities[quality if quality == "good" else f"{quality}: {flag}"] += 1
    waits = {status["time"]: status["stages_ms"]["wait"] for status in statuses}
    longest_wait = max(waits.values())  # For a cycle whose status a later one replaced.
    delays = np.concatenate(
        [
            1000 * (np.array([*times.values()]) + ahead - seconds({"time": label}))
            + waits.get(label, longest_wait)
            for label, times in arrivals.items()
        ]
    )
    last, first = statuses[-1], min(min(times.values()) for times in arrivals.values())
    missing = meters * last["cycles"] - sum(map(len, arrivals.values()))
    stages = {k: np.median([s["stages_ms"][k] for s in statuses]) for k in last["stages_ms"]}
    print(f"  first reading after {first - started:.2f} s")
    print(f"  readings: {dict(qualities)}, and {missing} still to come at the stop")
    print(f"  {last['cycles']} cycles, {last['missed_cycles']} missed, {last['overruns']} overran")
    for name, values in (("start", [*waits.values()]), ("a reading's arrival", delays)):
        figures = np.percentile(values, [50, 99, 100])
        print(
            "  {} after due: median {:.1f}, 99 % {:.1f}, longest {:.1f} ms".format(name, *figures)
        )
    print(f"  {np.mean(delays < 500):.2%} arrived within 500 ms")
    print("  median stages:", ", ".join(f"{name} {ms:.1f} ms" for name, ms in stages.items()))
    print(f"  the longest cycle: {last['longest_cycle_ms']:.0f} ms")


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


KINDS = {
    "demo": lambda folder, _, duration: plain(folder, demo(folder), duration),
    "runs": lambda folder, count, duration: plain(folder, many_runs(folder, count), duration),
    "storm": storm,
    "all": with_all_servers,
    "overload": overloaded,
    "cold": cold_start,
}

if __name__ == "__main__":
    usual = {each.partition(":")[0]: each for each in USUAL}
    for wanted in [usual.get(each, each) for each in sys.argv[1:]] or USUAL:
        print(wanted)
        kind, *sizes = wanted.split(":")
        with tempfile.TemporaryDirectory(dir=".") as scratch:  # On a real disk.
            KINDS[kind](Path(scratch).absolute(), *map(int, sizes))
