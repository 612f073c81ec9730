"""Real processes on loopback: flowd itself, mosquitto and socat."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing, suppress
from http.client import HTTPConnection
from itertools import cycle
from tempfile import NamedTemporaryFile

import paho.mqtt.client as paho
import pytest

from flowd.errors import InputError
from flowd.operator_client import ask
from tests.support.forks import Fork, can_fork

FLOWD = [sys.executable, "-m", "flowd"]
PATIENCE = 90  # Seconds. Only a test that fails waits so long.
_FIRST_PORT = 10_000 + 1000 * (int(os.getenv("PYTEST_XDIST_WORKER", "gw20")[2:]) % 21)
_PORTS = cycle(range(_FIRST_PORT, _FIRST_PORT + 1000))


def tool(name):
    """The path of a program. Without it the test skips, or fails where all tools are required."""
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")
    return path or give_up(f"{name} is not installed")


def give_up(reason):
    (pytest.fail if os.environ.get("FLOWD_REQUIRE_TOOLS") else pytest.skip)(reason)


def http_get(port, path, **headers):
    """The status and the body."""
    with closing(HTTPConnection("127.0.0.1", port, timeout=PATIENCE)) as connection:
        connection.request("GET", path, headers=headers)
        reply = connection.getresponse()
        return reply.status, reply.read().decode()


def wait_until_ready(port):
    wait_until(lambda: is_listening(port) and http_get(port, "/readyz")[0] == 200)


def free_port():
    """From this worker's own range, below the ports that the system hands out meanwhile."""
    while True:
        with suppress(OSError), socket.create_server(("127.0.0.1", port := next(_PORTS))):
            return port


def wait_until(condition, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return outcome


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def flowd(*arguments, timeout=PATIENCE, **options):
    """Run a command to its end."""
    command = [*FLOWD, *map(str, arguments)]
    if options.keys() - {"cwd"} or not can_fork():
        return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    with NamedTemporaryFile("r") as stdout, NamedTemporaryFile("r") as stderr:
        fork = Fork(arguments, stdout.name, stderr.name, **options)
        try:
            status = fork.wait(timeout)
        finally:
            fork.kill()
        return subprocess.CompletedProcess(command, status, stdout.read(), stderr.read())


class _Logging:
    """A process whose standard error goes to a file."""

    @property
    def output(self):
        return self._log_path.read_text()

    def logged(self, words):
        """The JSON log entries whose event has these words."""
        lines = self.output.rpartition("\n")[0].splitlines()
        entries = [json.loads(line) for line in lines if line.startswith("{")]
        return [entry for entry in entries if words in entry["event"]]

    def stop(self, how=signal.SIGTERM):
        self.send_signal(how)
        return self.wait(PATIENCE)


class Process(_Logging, subprocess.Popen):
    def __init__(self, command, log_path):
        self._log_path = log_path
        with log_path.open("w") as log:
            super().__init__(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=log)


class ForkedProcess(_Logging, Fork):
    def __init__(self, arguments, log_path):
        self._log_path = log_path
        log_path.write_text("")
        super().__init__(arguments, os.devnull, log_path)


class Processes:
    """Starts processes and subscribers, and ends them with the test."""

    def __init__(self, folder):
        self.folder = folder
        self._started = []
        self._subscribers = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for subscriber in self._subscribers:
            subscriber.close()
        for process in self._started:
            process.stop(signal.SIGKILL)

    def start(self, *command):
        return self._start(Process, command)

    def flowd(self, *arguments):
        if can_fork():
            return self._start(ForkedProcess, arguments)
        return self.start(*FLOWD, *arguments)

    def _start(self, kind, words):
        self._started.append(kind(words, self.folder / f"process-{len(self._started)}.log"))
        return self._started[-1]

    def simulator(self, station, *options):
        process = self.flowd("simulate", station, *options)
        wait_until(lambda: process.logged("serving") or process.poll() is not None)
        assert process.poll() is None, process.output
        return process

    def run_for_a_cycle(self, station, *options):
        """Run a loaded station's daemon until it has measured, and stop it."""
        daemon = self.flowd("run", station.path, *options)

        def has_measured():
            assert daemon.poll() is None, daemon.output
            with suppress(InputError):
                return ask(station.data_dir, "status")["readings"]

        wait_until(has_measured)
        assert daemon.stop() == 0

    def pty_pair(self):
        ends = self.folder / "master", self.folder / "slave"
        self.start(tool("socat"), *(f"pty,raw,echo=0,link={end}" for end in ends))
        wait_until(lambda: all(end.exists() for end in ends))
        return ends

    def subscriber(self, port, topics="flowd/#"):
        self._subscribers.append(Subscriber(port, f"test-{len(self._subscribers)}", topics))
        return self._subscribers[-1]


class Mosquitto:
    """It keeps sessions on disk, so a subscriber misses nothing when it is stopped and started."""

    def __init__(self, processes, nagle=False):
        self._processes = processes
        self._program = tool("mosquitto")
        self.port = free_port()
        self._config = processes.folder / "mosquitto.conf"
        self._config.write_text(
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\nuser root\n"
            f"persistence true\npersistence_location {processes.folder}/\n"
            f"max_queued_messages 0\nset_tcp_nodelay {str(not nagle).lower()}\n"
        )

    def configure(self, lines):
        """Before it starts."""
        self._config.write_text(f"{self._config.read_text()}{lines}\n")
        return self

    def start(self):
        self.process = self._processes.start(self._program, "-c", self._config)
        wait_until(lambda: is_listening(self.port))

    def subscribe(self, topics="flowd/#"):
        return self._processes.subscriber(self.port, topics)

    def save_sessions(self):
        """So that a subscription outlives SIGKILL."""
        self.process.send_signal(signal.SIGUSR1)
        wait_until((self._processes.folder / "mosquitto.db").exists)


class Subscriber:
    def __init__(self, port, name, topics):
        self.messages = []
        subscribed = []
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2, name, clean_session=False)
        self._client.on_connect = lambda client, *_: client.subscribe(topics, qos=1)
        self._client.on_subscribe = lambda *_: subscribed.append(True)
        self._client.on_message = lambda _client, _data, message: self.messages.append(message)
        self._client.reconnect_delay_set(0.05, 0.05)
        self._client.connect("127.0.0.1", port)
        self._client.loop_start()
        wait_until(lambda: subscribed)

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload, retain=False):
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(PATIENCE)

    def payloads(self, *endings):
        """What has arrived on the topics with these endings."""
        return [json.loads(m.payload) for m in list(self.messages) if m.topic.endswith(endings)]

    def readings(self, meter):
        """Current and forwarded ones, as they arrived."""
        return self.payloads(f"{meter}/reading", f"{meter}/backlog")

    def wait_for_all(self, meter, last):
        """A meter's readings from the first to `last`. Under load, any may come as backlog."""

        def in_order():
            by_seq = {reading["seq"]: reading for reading in self.readings(meter)}
            found = [by_seq.get(seq) for seq in range(1, last + 1)]
            return all(found) and found

        return wait_until(in_order)

    def wait_for(self, ending, count=1, **fields):
        """The first `count` payloads on a topic that have these fields."""

        def matching():
            found = [p for p in self.payloads(ending) if fields.items() <= p.items()]
            return found[:count] if len(found) >= count else None

        return wait_until(matching)
