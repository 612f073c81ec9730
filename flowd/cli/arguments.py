"""From what was typed to what the commands work on."""

from pathlib import Path

import structlog

from flowd.inputs import units
from flowd.inputs.errors import InputError
from flowd.station.loader import load_station
from flowd.station.model import Station


def load_and_log(path: Path) -> Station:
    station = load_station(path)
    for warning in station.warnings:
        structlog.get_logger().warning(warning)
    return station


def seconds(duration: str | None, option: str = "--duration") -> float | None:
    if duration is None:
        return None
    try:
        number, unit = units.split_quantity(duration)
        if number > 1e-6:
            return float(unit.require(units.TIME).to_si(number)) if unit.symbol else number
    except ValueError:
        pass
    raise InputError(f'{option}: "{duration}" is no length of time; write it like 30s, 5min or 2h')


def percentage(option: str, text: str) -> float:
    try:
        return units.parse_percentage(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
