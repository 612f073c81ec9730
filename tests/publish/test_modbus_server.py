import csv
import re
import socket
import struct
import subprocess
from functools import partial

import pytest
from pytest import approx

from flowd.errors import InputError
from flowd.model import Direction, decode
from flowd.publish.modbus.register_map import meter_words, rows
from tests.support.peers import flowd, free_port, tool, wait_until
from tests.support.stations import having


def mbpoll(port, address, *options):
    command = [
        tool("mbpoll"),
        "-1",
        "-0",
        "-o",
        "10",
        "-p",
        str(port),
        "-r",
        str(address),
        *options,
    ]
    return subprocess.run(command, capture_output=True, text=True)


def read_with_its_reading(port, at, subscriber, name, layout, table="4", unit="1"):
    """An item of FE-201, whose addresses are `at`, and the published reading of the same cycle."""
    options = "-a", unit, "-c", "100", "-t", f"{table}:hex"
    shown = mbpoll(port, at["quality"], *options, "127.0.0.1").stdout
    data = bytes.fromhex("".join(re.findall(r"\]:\s+0x(\w+)", shown)))
    [seq] = struct.unpack_from(">I", data, 2 * (at["seq"] - at["quality"]))
    reading, *_ = wait_until(lambda: having(subscriber.readings("FE-201"), seq=seq))
    return struct.unpack_from(layout, data, 2 * (at[name] - at["quality"])), reading


def test_mbpoll_reads_what_the_map_says_and_a_write_is_refused(station, mosquitto, processes):
    port, subscriber = free_port(), mosquitto.subscribe()
    path = station.set("modbus_server", port=port).write()
    listed = list(csv.DictReader(flowd("registers", path).stdout.splitlines()))
    at = {row["name"]: int(row["address"]) for row in having(listed, meter="FE-201")}
    simulator = processes.simulator(path)
    processes.flowd("run", path)
    subscriber.wait_for("FE-201/reading", count=3, quality="good")

    read = partial(read_with_its_reading, port, at, subscriber)
    (flow, expanded), reading = read("energy_flow", ">ff")
    published = reading["values"]["energy_flow"]
    assert (flow, expanded) == approx((published["value"], published["U"]), rel=1e-7)
    (total,), reading = read("mass", ">d", table="3")
    assert total == reading["totals"]["mass"]["value"]
    heartbeat = mbpoll(port, 0, "-t", "4:int", "-B", "127.0.0.1").stdout
    assert int(re.search(r"\[0\]:\s+(\d+)", heartbeat)[1]) >= reading["seq"]

    for values in (["7"], ["7", "7"]):
        written = mbpoll(port, at["quality"], "127.0.0.1", *values)
        assert (written.returncode, "Illegal function" in written.stderr) == (1, True)
    assert "Illegal data address" in mbpoll(port, at["quality"] + 100, "127.0.0.1").stderr

    simulator.stop()
    wait_until(lambda: subscriber.payloads("FE-201/reading")[-1]["quality"] == "bad")
    assert read("quality", ">H")[0] == (0,)
    assert repr(read("mass_flow", ">f")[0]) == "(nan,)"


def test_slots_beyond_the_addresses_of_one_unit_are_in_the_next(station, mosquitto, processes):
    port, subscriber = free_port(), mosquitto.subscribe()
    slots = {"FE-101": 654, "FE-201": 655, "FE-301": 1}
    path = station.set("modbus_server", port=port, unit=7, slots=slots).write()
    listed = list(csv.DictReader(flowd("registers", path).stdout.splitlines()))
    places = {r["meter"]: (r["modbus_unit"], r["address"]) for r in having(listed, name="quality")}
    assert places == {"FE-101": ("7", "65400"), "FE-201": ("8", "100"), "FE-301": ("7", "100")}
    processes.simulator(path)
    processes.flowd("run", path)
    subscriber.wait_for("FE-201/reading", count=3, quality="good")
    at = {row["name"]: int(row["address"]) for row in having(listed, meter="FE-201")}
    (flow,), reading = read_with_its_reading(port, at, subscriber, "mass_flow", ">f", unit="8")
    assert flow == approx(reading["values"]["mass_flow"]["value"], rel=1e-7)
    assert mbpoll(port, 100, "-a", "9", "127.0.0.1").returncode == 1
    with pytest.raises(InputError, match="FE-201: would be in unit 255"):
        station.set("modbus_server", unit=254).load()


def test_a_large_total_keeps_its_precision_in_32_bits(example):
    station, reading = example.load(), example.reading("FE-101")
    reading["totals"]["mass"]["value"] = 123_456_789_012.25
    data = struct.pack(">100H", *meter_words(station, decode.reading(reading), Direction.FORWARD))
    assert struct.unpack_from(">dIf", data, 20) == (123_456_789_012.25, 456_789_012, 0.25)


def test_adding_a_meter_moves_no_other(example):
    before = set(rows(example.set("modbus_server", slots={"FE-201": 1}).load()))
    meters = example.document["meters"]
    example.document["meters"] = {"FE-001": meters["FE-101"], **meters}
    assert before < set(rows(example.load()))
    assert min(address for _, address, meter, _ in before if meter == "FE-201") == 100
    with pytest.raises(InputError, match="FE-001 and FE-201 both have slot 1"):
        example.set("modbus_server.slots", **{"FE-001": 1}).load()


@pytest.mark.parametrize("server", ["modbus_server", "http"])
def test_a_port_in_use_is_named(example, server):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        example.document.pop("mqtt", None)
        done = flowd("run", example.set(server, port=holder.getsockname()[1]).write())
    assert (done.returncode, f"{server}: cannot listen on" in done.stderr) == (2, True)
