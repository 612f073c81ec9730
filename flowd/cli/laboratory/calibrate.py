"""Fit a meter's calibration table, and show how good the fit is.

Example: flowd calibrate station.toml FE-201 --report curve.html
"""

from typing import Any

from flowd.cli import display
from flowd.cli.arguments import load_and_log
from flowd.cli.parameters import (
    AsJson,
    MeterName,
    ReportFile,
    StationFile,
)
from flowd.errors import InputError
from flowd.lab import interpolated, turbine, two_phase, two_phase_report
from flowd.meters.linear import LinearSettings
from flowd.model import to_json
from flowd.reports import Report, check_for_figures
from flowd.station import Meter


def _assessors(meter: Meter) -> tuple[Any, Any] | None:
    """The modules that assess its calibration and that draw it."""
    if isinstance(meter.settings, LinearSettings):
        is_fitted = not meter.settings.is_interpolated and meter.settings.curve != "nominal"
        return (turbine, turbine) if is_fitted else (interpolated, interpolated)
    return (two_phase, two_phase_report) if meter.kind.name == "two_phase" else None


def main(
    path: StationFile, name: MeterName, report_path: ReportFile = None, as_json: AsJson = False
) -> None:
    station = load_and_log(path)
    meter = station.meter(name)
    if not (assessors := _assessors(meter)):
        raise InputError(
            f"{path}: {name} is of kind {meter.kind.name}, which has no calibration table "
            "to assess; name a linear meter, such as a turbine, or one of kind two_phase"
        )
    if report_path:
        check_for_figures(report_path)
    laboratory, pictures = assessors
    assessment = laboratory.assess(meter)
    if report_path:
        report = Report(f"Calibration of {name}")
        described = f" ({meter.settings.description})" if meter.settings.description else ""
        in_use = f"In use: {meter.prepared.summary}."
        report.verdict(in_use, passed=None if meter.prepared.warnings else True)
        report.paragraph(f"{name}{described} at {station.name}, configuration {station.config}.")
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
