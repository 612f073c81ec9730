"""Find what looks wrong in a month or a day, and how to mend it. Exits 1 if anything does.

Example: flowd validate station.toml --month 2026-01
"""

from collections.abc import Sequence
from pathlib import Path

import typer

from flowd.accounting import contract_days, local_time
from flowd.accounting.validation import Finding, findings
from flowd.cli import display
from flowd.cli.arguments import station_or_last
from flowd.cli.parameters import AsJson, Day, Month, OnlyMeter, StationFile
from flowd.daemon import wall_time
from flowd.ledger import reading_ledger
from flowd.model import to_json


def main(
    path: StationFile,
    month: Month = None,
    day: Day = None,
    meter: OnlyMeter = None,
    as_json: AsJson = False,
) -> None:
    station = station_or_last(path)
    with reading_ledger(station) as reader:
        days = contract_days(reader, month, day)
        found = findings(reader, days, wall_time(), meter)
    if as_json:
        print(to_json({"findings": [each.payload(path) for each in found]}))
    elif found:
        _print(found, path, days.timezone)
    else:
        print(f"Nothing looks wrong in {days.name}.")
    if found:
        raise typer.Exit(1)


def _print(found: Sequence[Finding], path: Path, zone: str) -> None:
    console = display.console()
    for each in found:
        start, end = (local_time(time, zone, "minutes") for time in (each.start, each.end))
        lines = (
            f"{each.meter}: {each.rule}, from {start} to {end}",
            f"  {each.message}",
            f"  At stake: {each.at_stake:,.3f} {each.unit}",
            f"  {each.command(path)}",
        )
        console.print(*lines, "", sep="\n", soft_wrap=True)  # A wrapped command cannot be pasted.
    console.print(f"{len(found)} finding{'s' * (len(found) > 1)}.")
    if any(each.mend[0] == "correct" for each in found):
        console.print("Fill in any ___. `flowd correct` changes nothing until you add --apply.")
