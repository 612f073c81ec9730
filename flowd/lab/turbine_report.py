"""A turbine's calibration in pictures."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from flowd.jit import Floats
from flowd.lab.turbine import TurbineAssessment
from flowd.reports import Report


def levels(values: Floats) -> Iterator[Any]:
    """The places of the points at each pressure or density, from the lowest up."""
    order = np.argsort(values)
    yield from np.split(order, np.flatnonzero(np.diff(np.log(values[order])) > 0.05) + 1)


def draw(report: Report, assessment: TurbineAssessment) -> None:
    points, nominal = assessment.meter.prepared.points, assessment.settings.nominal_k_factor
    reynolds, mass_flow = points["reynolds"], points["density"] * points["flow"]
    groups = list(levels(points.get("pressure", points["density"])))
    names = [
        f"{points['pressure'][group].mean() / 1e6:.3g} MPa"
        if "pressure" in points
        else f"{points['density'][group].mean():.3g} kg/m³"
        for group in groups
    ]
    models = {name: m for name, m in assessment.models.items() if name != "interpolation"}
    report.heading("Error curves by pressure")
    caption = "Above: the points and each curve, from the nominal factor. Below: the residuals."
    shape = {"sharex": True, "sharey": "row", "squeeze": False, "height_ratios": (3, 2)}
    with report.figure(caption, 2, len(models), 5.2, **shape) as panels:
        for (top, bottom), (name, model) in zip(panels.T, models.items(), strict=True):
            for index, group in enumerate(groups):
                colour, error = f"C{index}", 100 * (points["k_factor"][group] / nominal - 1)
                top.semilogx(reynolds[group], error, "o", color=colour, ms=4, label=names[index])
                along = np.geomspace(reynolds[group].min(), reynolds[group].max(), 80)
                k_factor = model.curve(along, along * np.mean(mass_flow[group] / reynolds[group]))
                top.semilogx(along, 100 * (k_factor / nominal - 1), color=colour, linewidth=1)
                bottom.semilogx(
                    reynolds[group], 100 * model.residuals[group], "o", color=colour, ms=4
                )
            top.set_title(name + (" (in use)" if name == assessment.chosen else ""))
            bottom.axhline(0, color="k", linewidth=0.8)
            bottom.set_xlabel("Reynolds number")
        panels[0, 0].legend()
        panels[0, 0].set_ylabel("Error, %")
        panels[1, 0].set_ylabel("Residual, %")
