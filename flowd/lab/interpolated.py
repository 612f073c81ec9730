"""A calibration that is interpolated or taken as one factor: its set points, and its gaps."""

from typing import Any, NamedTuple

import numpy as np

from flowd.errors import InputError
from flowd.meters import HOUR
from flowd.meters.linear import LinearSettings, interpolation
from flowd.reports import Report, Sheet
from flowd.station import Meter


class InterpolatedCalibration(NamedTuple):
    meter: Meter
    settings: LinearSettings


def assess(meter: Meter) -> InterpolatedCalibration:
    assert isinstance(meter.settings, LinearSettings)
    if not meter.prepared.points:
        raise InputError(f"{meter.name} has no calibration table to assess; give it one")
    return InterpolatedCalibration(meter, meter.settings)


def summary(calibration: InterpolatedCalibration) -> dict[str, Any]:
    """Errors, scatters and the expanded uncertainties of the curve are in per cent."""
    prepared, settings = calibration.meter.prepared, calibration.settings
    flow, k_factor, line = prepared.points["flow"], prepared.points["k_factor"], _line(calibration)
    groups = interpolation.set_points(flow)
    flows = np.array([flow[rows].mean() for rows in groups])
    factors = np.array([k_factor[rows].mean() for rows in groups])
    set_points = []
    for index, rows in enumerate(groups):
        errors = 100 * (k_factor[rows] / settings.nominal_k_factor - 1)
        left_out = halfway = None
        if 0 < index < len(groups) - 1:
            others = np.interp(flows[index], np.delete(flows, index), np.delete(factors, index))
            left_out = float(100 * (1 - others / factors[index]))
        if index < len(groups) - 1:
            frequency = flows[index : index + 2].mean() * factors[index : index + 2].mean()
            halfway = 200 * interpolation.solve(line, frequency)[2]
        set_points.append(
            {
                "flow": float(flows[index] * HOUR),
                "repeats": len(rows),
                "error": float(errors.mean()),
                "scatter": float(errors.std(ddof=1)) if len(rows) > 1 else None,
                "k_factor": float(factors[index]) if settings.k_factor else None,
                "leave_one_out": left_out,
                "U_halfway_to_next": halfway,
            }
        )
    return {
        "points": len(flow),
        "chosen": "linear" if line.count > 1 else "constant",
        "flow_unit": settings.FLOW.usual_unit,
        "set_points": set_points,
    }


def _line(calibration: InterpolatedCalibration) -> Any:
    return calibration.meter.prepared.parameters.lines.view(np.recarray)[0]


def sheets(calibration: InterpolatedCalibration) -> list[Sheet]:
    found = summary(calibration)
    columns = {
        "flow": (f">Flow\n{found['flow_unit']}", ".5g"),
        "repeats": (">Runs", "d"),
        "error": (">Error\n%", "+.3f"),
        "scatter": (">Scatter\n%", ".3f"),
        "k_factor": (f">K\n{calibration.settings.K_FACTOR.usual_unit}", ".6g"),
        "leave_one_out": (">Leave-one-out\n%", "+.3f"),
        "U_halfway_to_next": (">U of the curve halfway\nto the next flow, %", ".3f"),
    }
    rows = [
        [
            "-" if point[key] is None else format(point[key], form)
            for key, (_, form) in columns.items()
        ]
        for point in found["set_points"]
    ]
    return [Sheet([header for header, _ in columns.values()], rows)]


def draw(report: Report, calibration: InterpolatedCalibration) -> None:
    points, settings, line = (
        calibration.meter.prepared.points,
        calibration.settings,
        _line(calibration),
    )
    along = np.union1d(points["flow"], line.flow[: line.count] if line.count > 1 else [])
    in_use = np.interp(along, line.flow[: line.count], line.k_factor[: line.count])
    report.heading("The error curve")
    with report.figure("The points, and the curve that is in use.", height=2.8) as axes:
        for flow, k_factor, style in (
            (points["flow"], points["k_factor"], "o"),
            (along, in_use, "-"),
        ):
            axes.plot(flow * HOUR, 100 * (k_factor / settings.nominal_k_factor - 1), style, ms=4)
        axes.set(xlabel=f"Flow, {settings.FLOW.usual_unit}", ylabel="Error, %", xlim=0)
