"""How well each curve describes a turbine's calibration: the two NIM models, and two baselines."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from flowd.errors import InputError
from flowd.jit import Floats
from flowd.lab import log_polynomial
from flowd.meters import HOUR
from flowd.meters.linear import TO_CERTIFICATE, TurbineSettings, curve, is_determined
from flowd.reports import Report, Sheet
from flowd.station import Meter
from flowd.uncertainty import UndeterminedError

Curve: TypeAlias = Callable[[Floats, Floats], Floats]
"""K from Re and mass flow."""


class FittedCurve(NamedTuple):
    curve: Curve
    coefficients: list[float]
    residuals: Floats
    left_out: Floats
    """Each point's residual from the curve through the others. NaN outside their range."""

    @property
    def scatter(self) -> float | None:
        if not self.coefficients:
            return None
        freedom = len(self.residuals) - len(self.coefficients)
        return math.sqrt(self.residuals @ self.residuals / freedom)


class TurbineAssessment(NamedTuple):
    meter: Meter
    settings: TurbineSettings
    models: dict[str, FittedCurve]
    """The curves that the points determine. Residuals are relative."""

    @property
    def chosen(self) -> str:
        in_use = self.meter.prepared.parameters.curve.coefficients
        return "nim2015" if in_use[5] else "nim2014"


def assess(meter: Meter) -> TurbineAssessment:
    assert isinstance(meter.settings, TurbineSettings)
    if not (points := meter.prepared.points):
        raise InputError(f"{meter.name} has no calibration table to assess; give it one")
    reynolds, k_factor = points["reynolds"], points["k_factor"]
    mass_flow, models = points["density"] * points["flow"], {}
    degree = log_polynomial.best_degree(reynolds, k_factor)
    for name in (*curve.COEFFICIENT_COUNT, "polynomial", "interpolation"):
        with suppress(UndeterminedError):
            fitted, coefficients = _fit(name, degree, reynolds, mass_flow, k_factor)
            left_out = np.full(len(reynolds), np.nan)
            for index in np.flatnonzero(_inside(reynolds) & _inside(mass_flow)):
                others = (np.delete(each, index) for each in (reynolds, mass_flow, k_factor))
                with suppress(UndeterminedError):
                    left_out[index] = _fit(name, degree, *others)[0](reynolds, mass_flow)[index]
            residuals = 1 - fitted(reynolds, mass_flow) / k_factor
            models[name] = FittedCurve(fitted, coefficients, residuals, 1 - left_out / k_factor)
    return TurbineAssessment(meter, meter.settings, models)


def _inside(values: Floats) -> Any:
    ordered = np.sort(values)
    return (values >= ordered[1]) & (values <= ordered[-2])


def _fit(
    name: str, degree: int, reynolds: Floats, mass_flow: Floats, k_factor: Floats
) -> tuple[Curve, list[float]]:
    if name == "interpolation":
        places, members = np.unique(np.log(reynolds), return_inverse=True)
        means = np.bincount(members, k_factor) / np.bincount(members)
        return lambda re, _: np.interp(np.log(re), places, means), []
    if name == "polynomial":
        a = log_polynomial.fit(reynolds, k_factor, degree).coefficients
        return lambda re, _: log_polynomial.design(re, degree) @ a, a.tolist()
    fitted = curve.fit(name, reynolds, mass_flow, k_factor)
    coefficients = (fitted.coefficients * TO_CERTIFICATE)[: curve.COEFFICIENT_COUNT[name]]
    return np.vectorize(lambda *at: curve.k_factor(fitted, *at)), coefficients.tolist()


def _reason(assessment: TurbineAssessment) -> str:
    chosen, models = assessment.chosen, assessment.models
    [other] = curve.COEFFICIENT_COUNT.keys() - {chosen}
    by = "auto takes" if assessment.settings.curve == "auto" else "The station names"
    points, undetermined = assessment.meter.prepared.points, other not in models
    if assessment.settings.curve == "auto" and not undetermined:
        undetermined = not is_determined(points, other, curve.through(other, points))
    if undetermined:
        return f"{by} {chosen}. The points do not determine {other}."
    own, others = (models[name].scatter or 0.0 for name in (chosen, other))
    if own <= others:
        return f"{by} {chosen}, whose scatter is the smaller: {own:.3%} against {others:.3%}."
    return f"{by} {chosen}, but {other} has less scatter: {others:.3%} against {own:.3%}."


def summary(assessment: TurbineAssessment) -> dict[str, Any]:
    """Residuals and their statistics are in per cent."""

    def figures(model: FittedCurve) -> dict[str, Any]:
        left_out = 100 * model.left_out[np.isfinite(model.left_out)]
        return {
            "coefficients": model.coefficients,
            "scatter": model.scatter and 100 * model.scatter,
            "largest_residual": float(100 * np.abs(model.residuals).max()),
            "leave_one_out_rms": math.sqrt(np.mean(left_out**2)) if len(left_out) else None,
            "leave_one_out_largest": float(np.abs(left_out).max()) if len(left_out) else None,
            "residuals": (100 * model.residuals).tolist(),
        }

    fitted = assessment.meter.prepared.parameters.curve
    return {
        "points": len(assessment.meter.prepared.points["flow"]),
        "models": {name: figures(model) for name, model in assessment.models.items()},
        "chosen": assessment.chosen,
        "reason": _reason(assessment),
        "certificate": {
            "coefficients": assessment.models[assessment.chosen].coefficients,
            "reynolds_range": fitted.reynolds_range.tolist(),
            "mass_flow_range": [f"{flow * HOUR:.9g} kg/h" for flow in fitted.mass_flow_range],
            "flow_range": [f"{flow * HOUR:.9g} m3/h" for flow in fitted.flow_range],
            "density_range": [f"{density:.9g} kg/m3" for density in fitted.density_range],
            "curve_uncertainty": f"{200 * fitted.scatter:.4g} %",
        },
    }


def sheets(assessment: TurbineAssessment) -> list[Sheet]:
    found, points = summary(assessment), assessment.meter.prepared.points
    statistics = ("scatter", "largest_residual", "leave_one_out_rms", "leave_one_out_largest")
    models = [
        (
            name + (f" of degree {len(model['coefficients']) - 1}" if name == "polynomial" else ""),
            *("-" if model[key] is None else f"{model[key]:.4f}" for key in statistics),
        )
        for name, model in found["models"].items()
    ]
    fitted = [name for name in found["models"] if name != "interpolation"]
    columns = [
        (">Flow\nm3/h", points["flow"] * HOUR, ".5g"),
        (">Density\nkg/m3", points["density"], ".4g"),
        (">Re", points["reynolds"], ",.0f"),
        (">K\n1/m3", points["k_factor"], ".6g"),
        *((f">Residual, %\n{name}", found["models"][name]["residuals"], "+.4f") for name in fitted),
    ]
    return [
        Sheet(
            [
                "Curve, %",
                ">Scatter",
                ">Largest\nresidual",
                ">Leave-one-out\nRMS",
                ">Leave-one-out\nlargest",
            ],
            models,
        ),
        Sheet(["Choice"], [[found["reason"]]]),
        Sheet(
            ["As a certificate", ""],
            [(key, json.dumps(value)) for key, value in found["certificate"].items()],
        ),
        Sheet.of_columns(columns),
    ]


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
