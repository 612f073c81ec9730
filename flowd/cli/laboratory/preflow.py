"""Forecast how long a proving's temperatures take to settle.

Example: flowd preflow station.toml proving.toml
"""

import structlog

from flowd.cli import display
from flowd.cli.arguments import load_and_log
from flowd.cli.parameters import (
    AsJson,
    ProvingFile,
    ReportFile,
    StationFile,
)
from flowd.lab.proving import load_plan, preflow
from flowd.model import to_json
from flowd.reports import check_for_figures


def main(
    path: StationFile, proving: ProvingFile, report: ReportFile = None, as_json: AsJson = False
) -> None:
    plan = load_plan(proving, load_and_log(path))
    if report:
        check_for_figures(report)
    forecasts = preflow.forecast(plan)
    for each in forecasts:
        if each.warning:
            structlog.get_logger().warning(each.warning, point=each.point)
    if report:
        preflow.build_report(plan, forecasts).write(report)
    if as_json:
        print(to_json({"points": list(map(preflow.figures, forecasts))}))
    else:
        display.show(preflow.sheet(forecasts))
