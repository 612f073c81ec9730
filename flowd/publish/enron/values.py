"""Readings and records as the numbers that an Enron host expects."""

import math
import struct
from collections.abc import Iterable, Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from flowd.engine import Payload, directions
from flowd.inputs import parse_unit
from flowd.publish.latest import CycleOutput
from flowd.publish.modbus.register_map import QUALITIES, ROLLOVER
from flowd.station import EnronServerSettings, Meter, Station

SHORTS = "quality", "hourly_pointer", "daily_pointer", "events_waiting"
LONGS = "seq", "standard_volume", "energy", "mass", "actual_volume"


def packed(numbers: Iterable[float | None], form: str, settings: EnronServerSettings) -> bytes:
    """As ">f", ">I" or ">H". What is unknown is NaN, or as an integer 0."""
    if form == ">f":
        with np.errstate(over="ignore"):
            data = np.array([math.nan if n is None else n for n in numbers]).astype(">f4").tobytes()
    else:
        limit = ROLLOVER if form == ">I" else 2**16
        data = b"".join(struct.pack(form, int(n or 0) % limit) for n in numbers)
    if settings.swap_words and form != ">H":
        return np.frombuffer(data, ">u2").reshape(-1, 2)[:, ::-1].tobytes()
    return data


def date_and_time(time: str, zone: str, form: str = "hhmmss") -> tuple[int, int]:
    """MMDDYY and HHMMSS, on the station's clock.

    >>> date_and_time("2004-12-03T08:00:00Z", "UTC")
    (120304, 80000)
    """
    local = datetime.fromisoformat(time).astimezone(ZoneInfo(zone))
    return int(f"{local:%m%d%y}"), int(f"{local:%H%M%S}" if form == "hhmmss" else f"{local:%H%M}")


def _plain(name: str) -> str:
    """Of two phases, the gas is served."""
    return {"gas_flow": "actual_flow", "gas_volume": "actual_volume"}.get(
        name, name.removeprefix("gas_")
    )


def live_values(output: CycleOutput, name: str) -> Payload:
    station, reading = output.readings.station, output.reading(name)
    meter, values = (
        station.meters[name],
        {"seq": reading["seq"], "quality": QUALITIES[reading["quality"]]},
    )
    values["date"], values["time"] = date_and_time(reading["time"], station.settings.timezone)
    for key, flow in reading["values"].items():
        values |= {_plain(key): flow["value"], f"{_plain(key)}_U": flow["U"]}
    for key, total in reading["totals"].items():
        values[_plain(key)] = total["value"] + reading["fault_totals"][key]["value"]
    for mean in (each for each in meter.kind.means if each.name in meter.tag_of):
        si = float(output.readings.inputs[0, station.columns[meter.tag_of[mean.name]]].value)
        values[mean.name] = parse_unit(station.units.of_mean(mean)).from_si(si)
    return values


def archive_row(record: Payload, zone: str, settings: EnronServerSettings) -> bytes:
    """Its amounts include fault gas, since a host bills by them."""
    values = {
        key: record.get(key) for key in ("flow_time", "gap_time", "frozen_time", "relative_density")
    }
    values["quality"] = QUALITIES[record["quality"]]
    others = {key: record[key] for key in ("integral_value", "heating_value") if key in record}
    values |= {
        key: each["value"] for key, each in (record.get("linear_means", {}) | others).items()
    }
    for key, measured in record["quantities"].items():
        forward, *reverse = (
            record[f"{way}quantities"][key]["value"]
            + record[f"{way}fault_quantities"][key]["value"]
            for way in directions(record)
        )
        values |= {_plain(key): forward, f"{_plain(key)}_U": measured["U"]}
        if _plain(key) == "standard_volume":
            values["fault_volume"] = record["fault_quantities"][key]["value"]
            values["reverse_volume"] = sum(reverse)
    stamp = date_and_time(record[settings.stamp], zone, settings.time_format)
    return packed([*stamp, *map(values.get, settings.archive_items)], ">f", settings)


def units_of_items(station: Station, meter: Meter) -> Iterator[tuple[str, str]]:
    for each in station.outputs_of(meter).values():
        for name, unit in ((each.name, each.unit), (each.total_name, each.total_unit)):
            yield from ((_plain(name) + suffix, unit) for suffix in ("", "_U"))
        if _plain(each.total_name) == "standard_volume":
            yield from ((name, each.total_unit) for name in ("fault_volume", "reverse_volume"))
    yield from ((mean.name, station.units.of_mean(mean)) for mean in meter.kind.means)
    yield from ((name, "s") for name in ("flow_time", "gap_time", "frozen_time"))
    yield "heating_value", station.units.of_heating_value()[0]
    yield "integral_value", meter.kind.integral.unit if meter.kind.integral else ""
