"""Recompute past hours under a corrected station file.

Example: flowd correct station.toml corrected.toml --from 2026-01-10 --to 2026-01-13
"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from flowd.accounting import local_time, window_of
from flowd.accounting.corrections import Corrector, differences, journal_entries
from flowd.accounting.statements import adjusting
from flowd.cli import display
from flowd.cli.arguments import load_and_log, station_or_last, who_and_why
from flowd.cli.journal import append
from flowd.cli.parameters import (
    AsJson,
    By,
    OnlyMeter,
    Reason,
    StationFile,
)
from flowd.daemon import wall_time
from flowd.errors import InputError
from flowd.ledger import reading_ledger
from flowd.model import Payload, parse_time, to_json


def main(
    path: StationFile,
    start: Annotated[
        str, Option("--from", metavar="TIME", help="Such as 2026-01-15T06:00, in local time.")
    ],
    end: Annotated[str, Option("--to", metavar="TIME", help="Up to, but not including.")],
    corrected_path: Annotated[
        Path | None, Argument(metavar="CORRECTED.toml", help="The station as it truly was.")
    ] = None,
    meter: OnlyMeter = None,
    estimate: Annotated[
        str | None, Option(metavar="AMOUNT", help='Instead, fill gaps with "900 m3" or "50 m3/h".')
    ] = None,
    apply: Annotated[bool, Option("--apply", help="Without this it only shows.")] = False,
    as_json: AsJson = False,
    by: By = None,
    reason: Reason = None,
) -> None:
    who = who_and_why(by, reason) if apply else None
    if (corrected_path is None) == (estimate is None):
        raise InputError("give either a corrected station file, or --estimate for a gap")
    if estimate and not meter:
        raise InputError("--estimate: say whose gap it is; add --meter NAME")
    station = station_or_last(path)
    right = load_and_log(corrected_path) if corrected_path else station
    span = window_of(start, end, station.settings)
    if right.name != station.name:
        raise InputError(
            f'{right.path}: is of the station "{right.name}"; copy {path}, and correct that'
        )
    if meter is not None and right.meter(meter).is_sum:
        raise InputError(f"--meter: {meter} is a sum, and follows its members; name one of them")
    with reading_ledger(station) as reader, display.progress_bars() as bar:
        task = bar.add_task("Recomputing", total=1)
        corrector = Corrector(reader, right, span, meter)
        if estimate is None:
            proposal = corrector.by_settings(lambda share: bar.update(task, completed=share))
        else:
            proposal = corrector.by_estimate(estimate)
        shown = differences(proposal, corrector.configs, right)
        if applied := bool(who and proposal.changes):
            entries = journal_entries(proposal, shown, who or {}, wall_time())
            entries += adjusting(corrector.configs, entries)
    if applied:
        append(station, entries, right.texts if corrected_path else None)
    if as_json:
        print(to_json({"applied": applied, **shown}))
    else:
        _print(shown, station.settings.timezone, applied)


def _print(shown: Payload, zone: str, applied: bool) -> None:
    start, end = (local_time(parse_time(shown[key]), zone) for key in ("start", "end"))
    print(f"From {start} to {end}", *display.change_lines(shown["changes"]), sep="\n")
    headers = "Meter", ">Hours", "Total", ">Before", ">Corrected", ">Difference", ">%", "Unit"
    rows = [
        (
            *(meter, str(own["records"]), name, f"{t['before']:,.3f}", f"{t['corrected']:,.3f}"),
            f"{t['difference']:+,.3f}",
            f"{100 * t['difference'] / t['before']:+.4f}" if t["before"] else "",
            t["unit"],
        )
        for meter, own in shown["meters"].items()
        for name, t in own["totals"].items()
    ]
    if rows:
        display.console().print("", display.table(headers, rows), "")
    outcome = "Nothing was changed yet. To apply it, add --apply --by NAME --reason TEXT."
    outcome = "Applied. The original records stay as they were." if applied else outcome
    print(*shown["notes"], outcome if rows else "No record would change.", sep="\n")
