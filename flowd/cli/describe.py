"""`flowd schema` and `flowd registers`: what other systems need to know."""

import csv
import json
import sys
from pathlib import Path

from flowd.cli.arguments import load_and_log
from flowd.errors import InputError
from flowd.inputs.tables import inert
from flowd.publish import payload_schema
from flowd.publish.enron import map_rows
from flowd.publish.modbus import register_map
from flowd.station import station_schema


def print_schema(name: str) -> None:
    schema = station_schema() if name == "station" else payload_schema(name)
    print(
        json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}, indent=2)
    )


def print_registers(path: Path, *, enron: bool = False) -> None:
    station, writer = load_and_log(path), csv.writer(sys.stdout, lineterminator="\n")
    if enron or (station.enron_server and not station.modbus_server):
        if station.enron_server is None:
            raise InputError(f"{path}: has no Enron server; add the table [enron_server]")
        writer.writerow(["modbus_unit", "meter", "register", "type", "place", "name", "unit"])
        rows = map_rows(station, station.enron_server)
        writer.writerows([unit, inert(str(meter)), *rest] for unit, meter, *rest in rows)
        return
    if station.modbus_server is None:
        raise InputError(f"{path}: has no Modbus server; add the line [modbus_server]")
    several = station.modbus_server.last_unit > station.modbus_server.unit
    writer.writerow(
        ["address", "count", "type", "meter", "name", "unit"] + ["modbus_unit"] * several
    )
    writer.writerows(
        [address, each.size, each.type, inert(meter), each.name, each.unit] + [unit] * several
        for unit, address, meter, each in register_map.rows(station)
    )
