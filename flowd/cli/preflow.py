"""`flowd preflow`."""

from pathlib import Path

import structlog

from flowd.cli import display
from flowd.cli.arguments import load_and_log
from flowd.engine import to_json
from flowd.lab.proving import load_plan, preflow
from flowd.reports import check_destination


def show_preflow(station: Path, proving: Path, report: Path | None, as_json: bool) -> None:
    plan = load_plan(proving, load_and_log(station))
    if report:
        check_destination(report)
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
