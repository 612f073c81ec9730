"""A soak's verdict, for people."""

from pathlib import Path

import numpy as np

from flowd.reports import Report, Series, Sheet, chart
from flowd.soak.faults import InjectedFault
from flowd.soak.run import Evidence
from flowd.soak.verdict import Check

_RESULTS = {True: "passed", False: "FAILED", None: "not judged"}
_MOST_POINTS = 2000


def checks_sheet(checks: list[Check]) -> Sheet:
    def figure(number: float | None, unit: str) -> str:
        return "" if number is None else f"{number:,.{3 if number < 1000 else 9}g} {unit}".strip()

    rows = [
        [c.name, _RESULTS[c.passed], figure(c.measured, c.unit), figure(c.limit, c.unit), c.remark]
        for c in checks
    ]
    return Sheet(["Check", "Result", ">Measured", ">Limit", ""], rows)


def write_report(
    path: Path, title: str, setting: str, evidence: Evidence, checks: list[Check]
) -> None:
    report = Report(title)
    failed, open_checks = (
        ", ".join(check.name for check in checks if check.passed is outcome)
        for outcome in (False, None)
    )
    success = f"No check has failed. Not judged: {open_checks}."
    success = success if open_checks else "Every check has passed."
    report.verdict(f"Failed: {failed}." if failed else success, passed=not failed)
    report.paragraph(setting)
    report.table(checks_sheet(checks))
    if evidence.usage and evidence.subscriber.cycle_times:
        _plot(report, evidence)
    for heading, faults in (("Faults", evidence.injected), ("Flows", evidence.flow_changes)):
        if faults:
            report.heading(heading)
            report.table(Sheet([">At\ns", ">For\ns", "Kind", "Of", "How"], list(map(_row, faults))))
    report.write(path)


def _row(fault: InjectedFault) -> list[str]:
    how = ", ".join(f"{key} {value:g}" for key, value in fault.how.items())
    return [f"{fault.at:.1f}", f"{fault.duration:.1f}", fault.kind, fault.target, how]


def _plot(report: Report, evidence: Evidence) -> None:
    heard, milliseconds = np.array(evidence.subscriber.cycle_times).T
    firsts = np.arange(0, len(heard), 1 + len(heard) // _MOST_POINTS)
    at, _, megabytes, descriptors = np.array(evidence.usage).T
    series = {
        ("longest cycle", "ms"): (
            heard[firsts] - evidence.began,
            np.fmax.reduceat(milliseconds, firsts),
        ),
        ("memory", "MB"): (at, megabytes),
        ("file descriptors", ""): (at, descriptors),
    }
    faults = [(fault.at / 60, (fault.at + fault.duration) / 60) for fault in evidence.injected]
    for (name, unit), (seconds, values) in series.items():
        line = Series("line", zip(seconds / 60, values, strict=True), "#1f6fb2")
        drawn = chart([Series("spans", faults, "#fbe9b7", "Faults"), line], unit, "Minutes")
        report.picture(f"The daemon's {name}", drawn)
