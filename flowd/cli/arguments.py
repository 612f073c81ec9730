"""From what was typed to what the commands work on.

The commands that only ask the daemon use this too, so each function imports what is slow to load.
"""

from __future__ import annotations

import getpass
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import structlog

from flowd.errors import InputError

if TYPE_CHECKING:
    from flowd.ledger import PublicKey
    from flowd.station import Station


def load_and_log(path: Path) -> Station:
    from flowd.station import load_station

    station = load_station(path)
    for warning in station.warnings:
        structlog.get_logger().warning(warning)
    return station


def station_or_last(path: Path) -> Station:
    """The station, or if its file is faulty the ledger's last one, which a daemon may be using."""
    from flowd.ledger import last_station
    from flowd.station import load_station

    try:
        return load_station(path)
    except InputError as mistakes:
        if not (path.exists() and (station := last_station(path))):
            raise
        structlog.get_logger().warning(f"going by the ledger's configuration: {mistakes}")
        return station


def who_and_why(by: str | None, reason: str | None, *, needed: bool = True) -> dict[str, str]:
    """An event's `by` and `reason`. Unless they are `needed`, the first is the user by default."""
    by, reason = (
        each.encode(errors="replace").decode().strip() for each in (by or "", reason or "")
    )
    if needed and not (by and reason):
        raise InputError("the event must say who did this and why; add --by NAME and --reason TEXT")
    if len(by) > 200 or len(reason) > 2000:
        raise InputError("--by takes 200 characters at most, and --reason 2,000; shorten it")
    with suppress(KeyError, OSError):  # A container's user may have no name.
        by = by or getpass.getuser()
    return {"by": by or "(unknown)", "reason": reason}


def public_key_in(path: Path) -> PublicKey:
    from flowd.inputs import read_text
    from flowd.ledger import PublicKey

    try:
        return PublicKey.from_pem(read_text(path))
    except ValueError:
        raise InputError(
            f"{path} is no station's public key; name a file that `flowd key` wrote", field="key"
        ) from None


def seconds(duration: str | None, option: str = "--duration") -> float | None:
    from flowd.inputs import units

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
    from flowd.inputs import units

    try:
        return units.parse_percentage(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def time_or_now(text: str | None, station: Station) -> int:
    """The time of --at, which is read as that of a spot sample is."""
    from flowd.station import read_time

    try:
        return time.time_ns() // 1000 if text is None else read_time(text, station.settings)
    except ValueError as error:
        raise InputError(f'--at: "{text}" {error}') from None
