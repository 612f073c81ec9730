"""What `host.py` runs in the emulated gateway at each boot: a plant, SCADA and a technician.

It tells the host what it sees, as lines of JSON on the second serial port. It has no flowd of its
own, and takes paho from the package.
"""

import json
import math
import os
import signal
import socketserver
import struct
import subprocess
import sys
import threading
import time
import traceback
from pathlib import Path

STATION = Path("/etc/flowd/station.toml")
PACKAGE = "/root/flowd.deb"
TURBINE = """
[signals.FT-102]
device = "metering"
address = 6
type = "float32"
unit = "Hz"
span = [0, 5000]
uncertainty = "0.01 %"

[meters.FE-102]
kind = "turbine"
gas = "sales"
pressure = "PT-101"
temperature = "TT-101"
frequency = "FT-102"
pipe_diameter = "150 mm"
k_factor = "2500 1/m3"
curve = "constant"
calibration_uncertainty = "0.5 %"
"""
_telling = threading.Lock()


def tell(**fields):
    with _telling:
        print(json.dumps(fields), flush=True)


class Plant(socketserver.StreamRequestHandler):
    """Four swaying transmitters. `flowd simulate` would double the time of each boot."""

    def handle(self):
        while len(request := self.rfile.read(12)) == 12:
            number, _, _, unit, function, first, count = struct.unpack(">HHHBBHH", request)
            sway = 1 + 0.02 * math.sin(time.time() / 9)
            registers = struct.pack(">4f", *(sway * each for each in (40, 15, 20, 400)))
            head = struct.pack(">HHHBBB", number, 0, 3 + 2 * count, unit, function, 2 * count)
            self.wfile.write(head + registers[2 * first : 2 * (first + count)])


class Subscriber:
    """Passes each reading on to the host. The broker keeps messages for one with a name."""

    def __init__(self, role, name=""):
        sys.path.append("/opt/flowd/lib")
        from paho.mqtt import client

        self._role, self._latest, self.heard_at = role, {}, time.monotonic()
        subscribed = threading.Event()
        self._client = client.Client(client.CallbackAPIVersion.VERSION2, name, not name)
        topics = [("flowd/+/+/reading", 1), ("flowd/+/+/backlog", 1)]
        self._client.on_connect = lambda own, *_: own.subscribe(topics)
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.on_message = self._hear
        self._client.connect_async("127.0.0.1")
        self._client.loop_start()
        wait_until(subscribed.is_set)

    def _hear(self, _client, _data, message):
        reading, self.heard_at = json.loads(message.payload), time.monotonic()
        is_live = message.topic.endswith("/reading") and not message.retain
        totals = {name: total["value"] for name, total in reading["totals"].items()}
        key = [reading[each] for each in ("meter", "time", "epoch", "seq")]
        tell(heard_by=self._role, key=key, totals=totals, live=is_live)
        if is_live:
            self._latest[reading["meter"]] = reading["quality"]

    def wait_for_good(self, meter):
        self._latest.clear()
        wait_until(lambda: self._latest.get(meter) == "good")

    def leave_when_quiet(self):
        self.heard_at = time.monotonic()
        wait_until(lambda: time.monotonic() - self.heard_at > 5)
        self._client.disconnect()
        self._client.loop_stop()


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.2)


def run(command, succeeds=True):
    done = subprocess.run(command, shell=True, text=True, capture_output=True)
    said = done.stdout + done.stderr
    assert (done.returncode == 0) == succeeds, f"{command} exited with {done.returncode}: {said}"
    return said


def daemon():
    return int(run("systemctl show --value -p MainPID flowd"))


def commission():
    run(f"mount -o remount,bind,rw /opt && dpkg -i {PACKAGE} && mount -o remount,bind,ro /opt")
    run("touch /opt/flowd/trial", succeeds=False)
    tell(passed="install")

    Subscriber("absent", "absent").leave_when_quiet()
    scada = Subscriber("scada")
    run(f"flowd init {STATION.parent} --kind orifice")
    run("systemctl enable --now flowd")
    scada.wait_for_good("FE-101")
    assert "FE-101" in run(f"flowd status {STATION}")
    tell(passed="first reading")

    first = daemon()
    STATION.write_text(STATION.read_text() + TURBINE)
    run("systemctl reload flowd")
    scada.wait_for_good("FE-102")
    assert daemon() == first
    tell(passed="reload")

    os.kill(first, signal.SIGSTOP)
    wait_until(lambda: daemon() not in (0, first))
    scada.wait_for_good("FE-101")
    assert "Watchdog timeout" in run("journalctl -u flowd")
    tell(passed="watchdog")

    upgrade(scada)
    run("systemctl poweroff")


def upgrade(scada):
    old = daemon()
    run(f"mount -o remount,bind,rw /opt && dpkg --unpack {PACKAGE}")
    reference = Path("/opt/flowd/lib/flowd/cli/setting_up/reference_results.json")
    right = reference.read_text()
    reference.write_text(json.dumps({"orifice": {"mass_flow value": 1.0}}))
    assert "should be 1.0" in run("dpkg --configure flowd", succeeds=False)
    scada.wait_for_good("FE-101")
    assert daemon() == old
    assert Path("/opt/flowd/in-use", *reference.parts[4:]).read_text() == right
    tell(passed="refused upgrade")

    reference.write_text(right)
    run("dpkg --configure flowd && mount -o remount,bind,ro /opt")
    scada.wait_for_good("FE-101")
    assert daemon() != old
    assert len(list(Path("/opt/flowd/releases").iterdir())) == 1
    tell(passed="upgrade")


def meter():
    Subscriber("scada")
    threading.Event().wait()


def examine():
    scada = Subscriber("scada")
    scada.wait_for_good("FE-101")
    wait_until(lambda: '"backlog":0,' in run(f"flowd status {STATION} --json || true"))
    run("systemctl stop flowd")
    scada.leave_when_quiet()
    Subscriber("absent", "absent").leave_when_quiet()

    ledger = Subscriber("ledger")
    run(f"runuser -u flowd -- flowd resend {STATION} --from 2020-01-01 --readings")
    ledger.leave_when_quiet()
    tell(passed="verify", said=run(f"runuser -u flowd -- flowd verify {STATION}"))
    assert "compiling" not in run("journalctl -u flowd")
    assert not list(Path("/var/cache/flowd").rglob("*.nbc"))
    tell(passed="nothing compiled")

    run("mount -o remount,bind,rw /opt && dpkg --purge flowd")
    assert Path("/var/lib/flowd/ledger.sqlite").stat().st_size
    assert not Path("/opt/flowd").exists()
    tell(passed="removal")
    run("systemctl poweroff")


if __name__ == "__main__":
    try:
        plant = socketserver.ThreadingTCPServer(("127.0.0.1", 5020), Plant)
        threading.Thread(target=plant.serve_forever, daemon=True).start()
        {each.__name__: each for each in (commission, meter, examine)}[os.environ["PHASE"]]()
    except Exception:
        tell(failed=traceback.format_exc() + run("journalctl -u flowd -n 40"))
