"""A proof as JSON, as tables, as a calibration table and as a certificate."""

from typing import Any

import numpy as np

from flowd.lab.proving.results import MASTER_FACTOR, METERS_OWN, Proof, ProvedPoint, stated
from flowd.lab.turbine import levels
from flowd.meters import HOUR
from flowd.meters.linear import COEFFICIENT_COUNT, TurbineSettings
from flowd.reports import Report, Sheet

_TABLE_COLUMNS = {
    "flow": "flow [m3/h]",
    "pressure": "pressure [kPa(a)]",
    "temperature": "temperature [degC]",
    "density": "density [kg/m3]",
    "reynolds": "reynolds",
    "k_factor": "k_factor [1/m3]",
    "error": "error [%]",
    "repeatability": "repeatability [%]",
    "U": "uncertainty [%]",
}


def _figures(proof: Proof, point: ProvedPoint) -> dict[str, Any]:
    measured = point.measured
    return {
        "point": point.name,
        "runs": len(point.runs),
        "flow": measured.flow * HOUR,
        "pressure": measured.pressure / 1000,
        "temperature": measured.temperature - 273.15,
        "density": measured.density,
        "reynolds": measured.reynolds,
        "k_factor": measured.k_factor,
        "error": 100 * (measured.k_factor / proof.plan.under_test.nominal_k_factor - 1),
        "repeatability": 100 * point.repeatability,
        "budget": {source: 100 * u for source, u in point.budget.items()},
        "u_master_factor": 100 * point.u_master_factor,
        "u_reference_flow": 100 * point.u_reference_flow,
        "u": 100 * point.u,
        "U_reference_flow": stated(point.u_reference_flow),
        "U": stated(point.u),
    }


def summary(proof: Proof) -> dict[str, Any]:
    """In m³/h, kPa, °C, kg/m³, 1/m³ and per cent."""
    settings, complete = proof.plan.settings, proof.complete
    begun = set(map(proof.planned_name, proof.points.values()))
    counts = {name: 0 for name in proof.plan.targets if name in proof.points or name not in begun}
    counts |= {name: len(point.runs) for name, point in proof.points.items()}
    warnings = [
        f"{point.name} repeats only within {100 * point.repeatability:.3f} %"
        for point in complete
        if point.repeatability > settings.repeatability_limit
    ]
    if _is_to_be_fitted(proof) and 0 < len(complete) <= COEFFICIENT_COUNT["nim2015"]:
        warnings.append("a station needs 7 points to fit NIM-2015, and 6 to fit NIM-2014")
    return {
        "meter": settings.meter,
        "reference": settings.reference,
        "points": [_figures(proof, point) for point in complete],
        "incomplete": {name: count for name, count in counts.items() if count < settings.runs},
        "rejected": [
            {"run": number, "point": each.run.point, "reason": each.rejected}
            for number, each in enumerate(proof.runs, start=1)
            if each.rejected
        ],
        "warnings": warnings,
    }


def _is_to_be_fitted(proof: Proof) -> bool:
    settings = proof.plan.under_test
    return isinstance(settings, TurbineSettings) and not settings.is_interpolated


def station_keys(proof: Proof) -> dict[str, str]:
    """What the meter's settings need besides the table. NIM-2015 takes two pressures."""
    pressures = np.array([point.measured.pressure for point in proof.complete])
    fitted = "nim2015" if len(list(levels(pressures))) > 1 else "nim2014"
    interpolated = "constant" if proof.plan.under_test.curve == "constant" else "linear"
    return {
        "calibration_uncertainty": f"{stated(max(point.u for point in proof.complete)):g} %",
        "curve": fitted if _is_to_be_fitted(proof) else interpolated,
    }


def calibration_table(proof: Proof) -> str:
    rows = (",".join(f"{p[key]:.9g}" for key in _TABLE_COLUMNS) for p in summary(proof)["points"])
    return "\n".join([",".join(_TABLE_COLUMNS.values()), *rows]) + "\n"


def sheets(proof: Proof) -> list[Sheet]:
    """The points, the budget of the least certain one, and what was rejected or is incomplete."""
    found, listed = summary(proof), []
    if points := found["points"]:
        listed.append(
            Sheet.of_columns(
                (f">{header}", [point[key] for point in points], form)
                for key, header, form in (
                    ("flow", "Flow\nm3/h", ".5g"),
                    ("pressure", "p\nkPa(a)", ".0f"),
                    ("temperature", "T\ndegC", ".2f"),
                    ("reynolds", "Re", ",.0f"),
                    ("runs", "Runs", "d"),
                    ("k_factor", "K\n1/m3", "#.6g"),
                    ("error", "Error\n%", "+.3f"),
                    ("repeatability", "Repeat.\n%", ".3f"),
                    ("U", "U\n%", ".2g"),
                )
            )
        )
        listed.append(_budget(max(points, key=lambda point: point["u"])))
    if found["rejected"]:
        rows = [tuple(map(str, each.values())) for each in found["rejected"]]
        listed.append(Sheet([">Rejected run", "Point", "Reason"], rows))
    if found["incomplete"]:
        rows = [(name, str(count)) for name, count in found["incomplete"].items()]
        listed.append(Sheet(["Incomplete point", ">Runs"], rows))
    return listed


def _budget(point: dict[str, Any]) -> Sheet:
    budget, rows = point["budget"], []
    reference = [source for source in budget if source not in (*MASTER_FACTOR, *METERS_OWN)]
    for sources, name, total, expanded in (
        (MASTER_FACTOR, "The masters' factor", "u_master_factor", ""),
        (reference, "The reference flow", "u_reference_flow", f"{point['U_reference_flow']:g}"),
        (METERS_OWN, "The meter factor", "u", f"{point['U']:g}"),
    ):
        rows += [
            (f"· {s.replace('_', ' ')}", f"{budget[s]:.4f}", "")
            for s in sources
            if budget[s] >= 5e-5
        ]
        rows.append((name, f"{point[total]:.4f}", expanded))
    return Sheet([f"Budget at {point['point']}", ">u, %", ">U, %"], rows)


def build_certificate(proof: Proof) -> Report:
    plan, found = proof.plan, summary(proof)
    report = Report("Certificate of calibration")
    errors = sorted(point["error"] for point in found["points"])
    ends = dict.fromkeys(f"{error:+.2f}" for error in errors[:1] + errors[-1:])
    outcome = f"The meter errs by {' to '.join(ends)} %." if errors else ""
    outcome = f"This proving is incomplete. {outcome}" if found["incomplete"] else outcome
    report.verdict(outcome, passed=None if found["incomplete"] or found["warnings"] else True)
    report.warnings(found["warnings"])
    times = sorted(run.run.time for point in proof.complete for run in point.runs if run.run.time)
    masters = (f"{m.name}: {m.prepared.summary}" for m in plan.bank.members)
    facts = {
        "Meter": ", ".join(filter(None, [plan.meter.name, plan.under_test.description])),
        **(
            {"Nominal factor": f"{nominal:g} 1/m3"} if (nominal := plan.under_test.k_factor) else {}
        ),
        **({"Runs": f"{times[0]} to {times[-1]}"} if times else {}),
        "Station": f"{plan.station.name}, configuration {plan.station.config}",
    }
    lines = [*plan.certificate.items(), *facts.items(), *(("Master", each) for each in masters)]
    report.table(Sheet(["", ""], lines))
    report.heading("Results")
    report.paragraph(
        "K is the mean of each point's runs, and the error is K over the nominal factor, less 1. "
        "Repeatability is the standard deviation of one run. U is twice the standard uncertainty, "
        "rounded upwards to two digits first, and covers about 95 %."
    )
    results, *others = sheets(proof)
    report.table(results)
    if found["points"]:
        _draw(report, found["points"])
    for sheet in others:
        report.table(sheet)
    report.signatures("Date", "Calibrated by", "Approved by")
    return report


def _draw(report: Report, points: list[dict[str, Any]]) -> None:
    flow, pressure, error, expanded = (
        np.array([point[key] for point in points]) for key in ("flow", "pressure", "error", "U")
    )
    with report.figure("The meter's error, with its expanded uncertainty.", height=2.8) as axes:
        for group in levels(pressure):
            group, label = (
                group[np.argsort(flow[group])],
                f"{pressure[group].mean() / 1000:.3g} MPa",
            )
            axes.errorbar(
                flow[group], error[group], expanded[group], fmt="o-", ms=4, capsize=3, label=label
            )
        axes.set(xlabel="Flow, m³/h", ylabel="Error, %", xlim=0)
        axes.legend()
