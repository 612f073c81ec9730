"""`flowd calibrate`."""

from pathlib import Path
from typing import Any

from flowd.cli import display
from flowd.cli.arguments import load_and_log
from flowd.engine.readings import to_json
from flowd.inputs.errors import InputError
from flowd.lab import turbine, turbine_report, two_phase, two_phase_report
from flowd.reports.html import Report, check_destination

# By kind of meter: the modules that assess a calibration and that draw it.
_ASSESSORS: dict[str, tuple[Any, Any]] = {
    "turbine": (turbine, turbine_report),
    "two_phase": (two_phase, two_phase_report),
}


def show_calibration(path: Path, name: str, report_path: Path | None, as_json: bool) -> None:
    station = load_and_log(path)
    meter = station.meter(name)
    if meter.kind.name not in _ASSESSORS:
        raise InputError(
            f"{path}: {name} is of kind {meter.kind.name}, which has no calibration table; "
            f"name a meter of kind {' or '.join(_ASSESSORS)}"
        )
    if report_path:
        check_destination(report_path)
    laboratory, pictures = _ASSESSORS[meter.kind.name]
    assessment = laboratory.assess(meter)
    if report_path:
        report = Report(f"Calibration of {name}")
        described = f" ({meter.settings.description})" if meter.settings.description else ""
        report.paragraph(
            f"{name}{described} at {station.name}, configuration {station.config}: "
            f"{meter.prepared.summary}."
        )
        report.warnings(meter.prepared.warnings)
        *leading, points = laboratory.sheets(assessment)
        for sheet in leading:
            report.table(sheet)
        pictures.draw(report, assessment)
        report.heading("The points")
        report.table(points)
        report.write(report_path)
    if as_json:
        about = {"station": station.name, "meter": name, "kind": meter.kind.name}
        print(
            to_json(about | laboratory.summary(assessment) | {"warnings": meter.prepared.warnings})
        )
    else:
        display.console().print(f"{name}: {meter.prepared.summary}\n")
        display.show(*laboratory.sheets(assessment))
