"""What a comparison of laboratories found: as JSON, as tables and in pictures."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from flowd.lab import log_polynomial
from flowd.lab.comparison import Comparison, Evaluation
from flowd.reports.html import Report, Sheet

_MARKERS = "os^Dv<>PX*"


def summary(comparison: Comparison) -> dict[str, Any]:
    by_row = {}
    for points, uncorrelated, found, _ in comparison.evaluations:
        columns = {
            **{"lab": points.lab, "meter": points.meter, "reynolds": points.reynolds},
            **{"d": found.d, "u_d": found.u_d, "en": found.en, "en_uncorrelated": uncorrelated.en},
        }
        for index, row in enumerate(points.rows):
            by_row[row] = {key: column[index].item() for key, column in columns.items()}
    listed = [by_row[row] for row in sorted(by_row)]
    labs = dict.fromkeys(point["lab"] for point in listed)
    return {
        "points": listed,
        "laboratories": {
            lab: _counts([p for p in listed if p["lab"] == lab])
            | {"singled_out": lab in comparison.singled_out}
            for lab in labs
        },
        "all": _counts(listed),
        "meters": {
            str(each.points.meter[0]): {
                "degree": len(each.correlated.coefficients) - 1,
                "coefficients": each.correlated.coefficients.tolist(),
                "covariance": each.correlated.covariance.tolist(),
            }
            for each in comparison.evaluations
        },
        "pair": _pair(comparison),
        "warnings": comparison.warnings,
    }


def _counts(points: list[dict[str, Any]]) -> dict[str, Any]:
    en, before = (np.array([point[key] for point in points]) for key in ("en", "en_uncorrelated"))
    return {
        "points": len(en),
        "up_to_1": int((en <= 1).sum()),
        "up_to_1.2": int(((en > 1) & (en <= 1.2)).sum()),
        "above_1.2": int((en > 1.2).sum()),
        "mean_d": float(np.mean([point["d"] for point in points])),
        "up_to_1_uncorrelated": int((before <= 1).sum()),
        "largest_change": float((en - before)[np.abs(en - before).argmax()]),
    }


def _pair(comparison: Comparison) -> dict[str, Any] | None:
    if not (comparison.facilities and comparison.pairs):
        return None
    points = [
        {"meter": str(meter), "reynolds": float(re), "difference": float(d), "en": float(en)}
        for pair in comparison.pairs
        for meter, re, d, en in zip(
            pair.points.meter, pair.points.reynolds, pair.difference, pair.en, strict=True
        )
    ]
    outside = sum(pair.left_out for pair in comparison.pairs)
    return {"laboratories": comparison.facilities, "points": points, "outside_overlap": outside}


def sheets(comparison: Comparison) -> Iterator[Sheet]:
    """The counts, any two-facility result, and last the points."""
    found = summary(comparison)
    yield Sheet(
        [
            *("Laboratory", ">Points", ">En ≤ 1", ">≤ 1.2", ">> 1.2", ">Mean d\n%"),
            *(">En ≤ 1 if\nuncorrelated", ">Largest\nchange", ""),
        ],
        [
            (
                lab,
                *(str(counts[key]) for key in ("points", "up_to_1", "up_to_1.2", "above_1.2")),
                f"{counts['mean_d']:+.3f}",
                str(counts["up_to_1_uncorrelated"]),
                f"{counts['largest_change']:+.2f}",
                "stands out" if counts.get("singled_out") else "",
            )
            for lab, counts in (*found["laboratories"].items(), ("(all)", found["all"]))
        ],
    )
    if pair := found["pair"]:
        title = "{1} against {0}, ".format(*pair["laboratories"])
        title += f"{pair['outside_overlap']} points outside their overlap"
        yield _sheet(
            pair["points"],
            meter=(" " + title, ""),
            reynolds=(">Re", ",.0f"),
            difference=(">Difference, %", "+.3f"),
            en=(">En", ".2f"),
        )
    yield _sheet(
        found["points"],
        meter=("Meter", ""),
        lab=("Laboratory", ""),
        reynolds=(">Re", ",.0f"),
        d=(">d, %", "+.3f"),
        u_d=(">u(d), %", ".3f"),
        en=(">En", ".2f"),
        en_uncorrelated=(">If uncorrelated", ".2f"),
    )


def _sheet(points: list[dict[str, Any]], **columns: tuple[str, str]) -> Sheet:
    return Sheet.of_columns(
        (header, [point[key] for point in points], form) for key, (header, form) in columns.items()
    )


def build_report(comparison: Comparison, name: str) -> Report:
    report = Report(f"Laboratory comparison: {name}")
    report.paragraph(
        "Each transfer meter has a reference curve through all its points, by generalised least "
        "squares with each laboratory's correlation estimated from its residuals d. "
        "En = |d|/2u(d). A laboratory stands out if most of its points have En above 1, after "
        "any worse one is left out."
    )
    report.warnings(comparison.warnings)
    *leading, points = sheets(comparison)
    for sheet in leading:
        report.table(sheet)
    labs = list(summary(comparison)["laboratories"])
    for evaluation in comparison.evaluations:
        _draw(report, evaluation, labs)
    report.heading("The points")
    report.table(points)
    return report


def _draw(report: Report, evaluation: Evaluation, labs: list[str]) -> None:
    points, uncorrelated, found, _ = evaluation
    degree = len(found.coefficients) - 1
    along = np.geomspace(points.reynolds.min(), points.reynolds.max(), 100)
    design = log_polynomial.design(along, degree)
    curve = design @ found.coefficients
    band = 2 * np.sqrt(np.einsum("ij,jk,ik->i", design, found.covariance, design))
    report.heading(f"Transfer meter {points.meter[0]}")
    caption = (
        f"The reference curve of degree {degree} with its expanded uncertainty, dashed as it "
        "would be without correlation; the residuals with 2u(d); and En."
    )
    with report.figure(caption, 3, 1, 8, sharex=True) as (top, middle, bottom):
        top.fill_between(along, curve - band, curve + band, color="#dcebf8")
        top.semilogx(
            along, curve, "k", along, design @ uncorrelated.coefficients, "k--", linewidth=1
        )
        handles = {}
        for index, lab in enumerate(labs):
            if (own := points.lab == lab).any():
                style = {"color": f"C{index}", "marker": _MARKERS[index % 10], "ms": 4, "ls": ""}
                [handles[lab]] = top.plot(points.reynolds[own], points.error[own], **style)
                middle.errorbar(
                    points.reynolds[own], found.d[own], 2 * found.u_d[own], lw=0.5, **style
                )
                bottom.plot(points.reynolds[own], found.en[own], **style)
        middle.axhline(0, color="k", linewidth=0.8)
        for level, dashes in ((1, "-"), (1.2, "--")):
            bottom.axhline(level, color="k", linewidth=0.8, linestyle=dashes)
        top.set_ylabel("Error, %")
        middle.set_ylabel("d, %")
        bottom.set(xlabel="Reynolds number", ylabel="En", ylim=0)
        top.figure.legend(
            handles.values(), [f" {lab}" for lab in handles], loc="outside right upper"
        )
