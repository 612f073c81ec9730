"""`flowd audit`, and `flowd verify` of its package."""

import zipfile
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

from flowd.accounting import contract_days
from flowd.accounting.package import Manifest, check_package, write_package
from flowd.cli import display
from flowd.cli.arguments import station_or_last
from flowd.cli.audit import said
from flowd.daemon import wall_time
from flowd.engine import to_json
from flowd.errors import InputError
from flowd.inputs import check_creatable
from flowd.ledger import open_excerpt, reading_ledger


def make_package(
    path: Path, month: str | None, day: str | None, target: Path, who: Mapping[str, str]
) -> None:
    station = station_or_last(path)
    days = contract_days(month, day, station.settings)
    check_creatable(target)
    with reading_ledger(station) as reader, open_excerpt(reader.path) as excerpt:
        manifest = write_package(excerpt, days, target, who, wall_time())
    print(f"Wrote {target}: {target.stat().st_size / 1e6:,.1f} MB.", *_about(manifest), sep="\n")


def is_package(path: Path) -> bool:
    return path.suffix.lower() == ".zip" or (path.is_file() and zipfile.is_zipfile(path))


def verify_package(path: Path, time: str | None, as_json: bool) -> bool:
    if time:
        raise InputError("--from, --to: a package is checked whole; leave them out")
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
            said(verdict),
            *_about(manifest) if manifest and not verdict.problems else (),
            sep="\n  ",
        )
    return not verdict.problems


def _about(manifest: Manifest) -> list[str]:
    lines = [f"{manifest.station}, {manifest.period}: its fingerprint is {manifest.fingerprint}."]
    if manifest.inputs_deleted_until:
        lines.append(
            f"The inputs before {manifest.inputs_deleted_until} had expired, so it has only the "
            "records and events of that time."
        )
    return lines
