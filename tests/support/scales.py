"""Coriolis meters that are given a mass flow, so that the true gas is a plain sum."""

from contextlib import closing
from dataclasses import replace

from flowd.engine import reconfigured
from flowd.ledger import Store
from tests.support.ledger import cycles
from tests.support.stations import StationFile

HOURLY = 3600.0
"""Kilograms, which makes one a second."""
_STEP = 1800


def scales(folder, names="A"):
    """Each meter has the signal of its name, such as FT-A."""
    file = StationFile(folder)
    base = {key: value for key, value in file.document["station"].items() if "temperature" in key}
    device = next(iter(file.document["devices"].values()))
    file.document = {
        "station": base | {"name": "trial", "base_pressure": "101.325 kPa", "max_gap": "1 h"},
        "devices": {"skid": {"url": device["url"]}},
        "gases": {"gas": {"composition": {"C1": 95, "C2": 3, "N2": 2}}},
        "signals": {},
        "meters": {},
    }
    for place, name in enumerate(names):
        signal = {"device": "skid", "address": 2 * place, "type": "float32", "unit": "kg/h"}
        file.document["signals"][f"FT-{name}"] = signal | {
            "uncertainty": "0.01 %",
            "frozen_after": "never",
        }
        file.document["meters"][name] = {
            "kind": "coriolis",
            "gas": "gas",
            "mass_flow": f"FT-{name}",
            "calibration_uncertainty": "0.5 %",
        }
    return file


def fill_hours(file, start, hours, flows=lambda hour: {}):
    """Adds so many hours to a ledger that began at `start`. `flows` changes those of an hour."""
    station = file.load()
    with closing(Store(station, epoch="test")) as store:
        store.load()
        state, opening = reconfigured(store.state, store.last_station, station)
        numbers = range(state.cycle, max(state.cycle, 1) + round(hours * 3600 / _STEP))
        rows = [
            dict.fromkeys(station.signals, HOURLY)
            | flows(max(n - 1, 0) * _STEP // 3600)
            | {"elapsed": n * _STEP}
            for n in numbers
        ]
        with store.transaction() as transaction:
            for cycle in cycles(station, state, rows, start):
                transaction.add_cycle(replace(cycle, opening_entries=opening))
                opening = []
            transaction.keeps_state = True


def kilograms(line):
    """All gas of a record or a line, less what flowed in reverse."""
    return sum(
        sign * line.get(f"{way}{origin}quantities", {}).get("mass", {}).get("value", 0)
        for way, sign in (("", 1), ("reverse_", -1))
        for origin in ("", "fault_")
    )
