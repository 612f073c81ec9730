"""`flowd check --log`."""

import io
import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from flowd.cli import display
from flowd.cli.check import check_station
from flowd.engine import to_json
from flowd.errors import InputError
from flowd.ledger import is_recording
from flowd.logs import LogOptions, preview
from flowd.station import load_station


def check_with_log(path: Path, probe: bool, as_json: bool, log: Path, options: LogOptions) -> bool:
    """Whether every probed signal gave a usable value."""
    if is_recording(log):
        raise InputError(f"{log}: is a recording of raw frames, with no columns; just replay it")
    found = preview(load_station(path), log, options)
    for warning in found["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    if not as_json:
        is_well = check_station(path, probe, as_json)
        _print(found)
        return is_well
    with redirect_stdout(io.StringIO()) as report:
        is_well = check_station(path, probe, as_json)
    print(to_json(json.loads(report.getvalue()) | {"log": found}))
    return is_well


def _print(found: dict[str, Any]) -> None:
    out, signals = display.console(), found["signals"]
    out.print(
        f"\n{found['file']} has {found['layout']}, and its header on line {found['header_line']}.\n"
        f"Its first {found['rows_read']:,} rows go from {found['first_time']} to "
        f"{found['last_time']}, usually {found['usual_step']:g} s apart."
    )
    for each in {signal["time"]: signal for signal in signals.values()}.values():
        out.print(
            f'"{each["time"]}" has {each["time_form"]}. Local ones are in {each["timezone"]}.'
        )
    rows = (
        (
            tag,
            each["column"],
            f"{each['unit'] or 'none'}, by {each['unit_from']}",
            ", ".join(each["quality"]) or "none",
            each["time"],
            f"{', '.join(f'{value:.7g}' for value in each['first_values'])} {each['si_unit']}",
            *(f"{count:,}" for count in each["samples"].values()),
        )
        for tag, each in signals.items()
    )
    headers = ["Signal", "Column", "Unit", "Quality", "Time", "First values in SI"]
    out.print("", display.table([*headers, ">Good", ">Uncertain", ">Bad"], rows), "")
    out.print(f"Columns that are passed over: {', '.join(found['passed_over']) or 'none'}")
    for note in found["notes"]:
        column = f"{note['column']}: " if note["column"] else ""
        out.print(f"{column}{note['count']:,} {note['what']} (from line {note['first_line']}).")
