"""Check a ledger's or a package's hashes, and recompute it from its inputs.

Example: flowd verify january.zip
"""

import math
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument

from flowd.accounting import window_of
from flowd.accounting.package import check_package
from flowd.cli import display
from flowd.cli.accounting.audit import describe_package
from flowd.cli.arguments import station_or_last
from flowd.cli.parameters import (
    AsJson,
    From,
    To,
)
from flowd.engine import REVISION
from flowd.errors import InputError
from flowd.ledger import (
    DamagedError,
    Verdict,
    Window,
    reading_ledger,
    verify,
)
from flowd.model import Payload, to_json


def main(
    path: Annotated[
        Path, Argument(metavar="STATION", help="The station file, or an audit package.")
    ],
    start: From = None,
    end: To = None,
    as_json: AsJson = False,
) -> None:
    if _is_package(path):
        if start or end:
            raise InputError("--from, --to: a package is checked whole; leave them out")
        passed = _verify_package(path, as_json)
    else:
        passed = _verify_ledger(path, start, end, as_json)
    if not passed:
        raise typer.Exit(1)


def _is_package(path: Path) -> bool:
    return path.suffix.lower() == ".zip" or (path.is_file() and zipfile.is_zipfile(path))


def _verify_package(path: Path, as_json: bool) -> bool:
    with display.progress_bars() as bar:
        task = bar.add_task("Recomputing", total=1)
        manifest, verdict = check_package(path, lambda share: bar.update(task, completed=share))
    if as_json:
        about = manifest and {
            key: getattr(manifest, key) for key in ("station", "period", "fingerprint")
        }
        print(to_json({"ok": not verdict.problems, "package": about, **asdict(verdict)}))
    else:
        print(
            _describe(verdict),
            *describe_package(manifest) if manifest and not verdict.problems else (),
            sep="\n  ",
        )
    return not verdict.problems


def _verify_ledger(path: Path, start: str | None, end: str | None, as_json: bool) -> bool:
    station = station_or_last(path)
    window = window_of(start, end, station.settings)
    with display.progress_bars() as bar:
        task = bar.add_task("Recomputing", total=1)
        try:
            with reading_ledger(station, passing=DamagedError) as reader:
                verdict = verify(reader, window, lambda at: bar.update(task, completed=at))
        except DamagedError as error:
            verdict = Verdict(problems=[str(error)])
    if not (verdict.problems or verdict.cycles) and window != Window():
        raise InputError("--from, --to: the ledger has no inputs from this time; widen it")
    print(
        to_json({"ok": not verdict.problems, **asdict(verdict)}) if as_json else _describe(verdict)
    )
    return not verdict.problems


def _describe(verdict: Verdict) -> str:
    if verdict.problems:
        return "\n  ".join(["FAILED", *verdict.problems])
    lines = [
        "PASSED",
        f"The hash chain holds over {verdict.entries} records and events.",
        f"Its last hash is {verdict.last_hash}.",
    ]
    if verdict.readings:
        agreement = "bit for bit"
        if verdict.inexact_cycles or verdict.largest_difference:
            agreement = f"with records and totals within {verdict.largest_difference:.1e}"
        span = "" if verdict.other_revisions else f" from {verdict.start} to {verdict.end}"
        lines.append(f"{verdict.readings} readings{span} follow from their inputs {agreement}.")
    for other in verdict.other_revisions:
        lines.append(
            f"{other.cycles} cycles from {other.start} to {other.end} match their hashes. flowd "
            f"{other.version} wrote them, by revision {other.revision} of the measurement. "
            f"Revision {REVISION} would change:"
        )
        lines += (f"  {meter}: {_changes(totals)}" for meter, totals in other.meters.items())
    return "\n  ".join(lines)


def _changes(totals: Payload) -> str:
    changed = (
        f"{name} from {each['stored']:.7g} to {each['recomputed']:.7g} {each['unit']}"
        for name, each in totals.items()
        if not math.isclose(each["stored"], each["recomputed"], rel_tol=1e-7)
    )
    return ", ".join(changed) or "no total"
