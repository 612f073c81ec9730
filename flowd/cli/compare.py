"""`flowd compare`."""

from pathlib import Path

import structlog

from flowd.cli import display
from flowd.cli.arguments import percentage
from flowd.engine import to_json
from flowd.inputs import Files
from flowd.lab import compare, comparison_report
from flowd.reports import check_destination


def show_comparison(
    path: Path,
    degree: int | None,
    transfer_uncertainty: str,
    pair: tuple[str, str] | None,
    report: Path | None,
    as_json: bool,
) -> None:
    u_transfer = 100 * percentage("--transfer-uncertainty", transfer_uncertainty) / 2
    if report:
        check_destination(report)
    comparison = compare(Files(path.parent).table(path.name), u_transfer, degree, pair)
    for warning in comparison.warnings:
        structlog.get_logger().warning(warning)
    if report:
        comparison_report.build_report(comparison, path.name).write(report)
    if as_json:
        print(to_json(comparison_report.summary(comparison)))
    else:
        display.show(*reversed(list(comparison_report.sheets(comparison))))
