"""Pack all that an auditor needs of a month or a day. `flowd verify` checks the package.

Example: flowd audit station.toml --month 2026-01 --output january.zip
"""

from pathlib import Path
from typing import Annotated

from typer import Option

from flowd.accounting import contract_days
from flowd.accounting.package import Manifest, write_package
from flowd.cli.arguments import station_or_last, who_and_why
from flowd.cli.parameters import (
    By,
    Day,
    Month,
    Reason,
    StationFile,
)
from flowd.daemon import wall_time
from flowd.inputs import check_creatable
from flowd.ledger import open_excerpt, reading_ledger


def main(
    path: StationFile,
    output: Annotated[Path, Option(metavar="FILE.zip", help="A new file.")],
    month: Month = None,
    day: Day = None,
    by: By = None,
    reason: Reason = None,
) -> None:
    who = who_and_why(by, reason, needed=False)
    station = station_or_last(path)
    check_creatable(output)
    with reading_ledger(station) as reader, open_excerpt(reader.path) as excerpt:
        days = contract_days(reader, month, day)
        manifest = write_package(excerpt, days, output, who, wall_time())
    print(
        f"Wrote {output}: {output.stat().st_size / 1e6:,.1f} MB.",
        *describe_package(manifest),
        sep="\n",
    )


def describe_package(manifest: Manifest) -> list[str]:
    lines = [f"{manifest.station}, {manifest.period}: its fingerprint is {manifest.fingerprint}."]
    if manifest.inputs_deleted_until:
        lines.append(
            f"The inputs before {manifest.inputs_deleted_until} had expired, so it has only the "
            "records and events of that time."
        )
    return lines
