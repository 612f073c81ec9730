"""Evaluate a comparison of laboratories.

Example: flowd compare results.csv
"""

from pathlib import Path
from typing import Annotated

import structlog
from typer import Argument, Option

from flowd.cli import display
from flowd.cli.arguments import percentage
from flowd.cli.parameters import (
    AsJson,
    ReportFile,
)
from flowd.inputs import Files
from flowd.lab import compare, comparison_report
from flowd.model import to_json
from flowd.reports import check_for_figures


def main(
    path: Annotated[
        Path, Argument(metavar="TABLE", help="lab, error, uncertainty, and reynolds or flow.")
    ],
    degree: Annotated[
        int | None, Option(min=0, max=4, metavar="N", help="Of the curve. By default by BIC.")
    ] = None,
    transfer_uncertainty: Annotated[
        str, Option(metavar="PERCENT", help="Of the transfer meters, expanded.")
    ] = "0.1 %",
    pair: Annotated[
        tuple[str, str] | None, Option(metavar="LAB LAB", help="Also compare these two directly.")
    ] = None,
    report: ReportFile = None,
    as_json: AsJson = False,
) -> None:
    u_transfer = 100 * percentage("--transfer-uncertainty", transfer_uncertainty) / 2
    if report:
        check_for_figures(report)
    comparison = compare(Files(path.parent).table(path.name), u_transfer, degree, pair)
    for warning in comparison.warnings:
        structlog.get_logger().warning(warning)
    if report:
        comparison_report.build_report(comparison, path.name).write(report)
    if as_json:
        print(to_json(comparison_report.summary(comparison)))
    else:
        display.show(*reversed(list(comparison_report.sheets(comparison))))
