"""A statement for people: tables for a terminal, and a page to print."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from flowd.accounting.contract_time import local_time
from flowd.accounting.statements.building import Line, MeterStatement, Statement
from flowd.accounting.statements.tables import heading
from flowd.model import ESTIMATED, FAULT, FROZEN, REVERSE, Part, Record
from flowd.reports import Report, Sheet

MEAN_SYMBOLS = {"pressure": "p", "temperature": "T", "differential_pressure": "Δp"}


class _Column(NamedTuple):
    header: str
    figure: Callable[[Line], float | None]
    form: str = ",.2f"


def sheets(statement: Statement, meter: MeterStatement) -> list[Sheet]:
    """The gas, and then the conditions under which it flowed."""
    total = meter.total.record
    return [_sheet(statement, meter, of(total)) for of in (_gas_columns, _condition_columns)]


def _gas_columns(total: Record) -> list[_Column]:
    name = total.main_total
    unit = total.units[name].symbol

    def whole(key: str) -> _Column:
        header = f"{key.replace('_', ' ').capitalize()}\n{total.units[key].symbol}"
        return _Column(header, lambda line: line.record.shown_net(key))

    def gas(header: str, part: Part) -> _Column:
        return _Column(f"{header}\n{unit}", lambda line: line.record.shown(name, part).value)

    return [
        whole(name),
        _Column(f"± U of\nmeasured\n{unit}", lambda line: line.record.shown(name).expanded),
        _Column(f"Original\n{unit}", partial(_original, name)),
        gas("Reverse", REVERSE),
        gas("Of it,\nfrozen", FROZEN),
        gas("Of it,\nfault gas", FAULT),
        gas("Of that,\nestimated", ESTIMATED),
        *(whole(n) for n in total.amounts.names if n in ("energy", "liquid_volume", "liquid_mass")),
        _hours("Missing", lambda line: line.missing_time),
        _hours("Frozen", lambda line: line.record.times.frozen),
        _hours("Substituted", lambda line: line.record.times.substitute),
    ]


def _condition_columns(total: Record) -> list[_Column]:
    def mean(name: str, label: str) -> _Column:
        header = f"{label}\n{total.units[name].symbol}"
        return _Column(header, lambda line: line.record.shown_conditions().get(name), ",.3f")

    def integral(line: Line) -> float | None:
        return line.record.integral.value if line.record.integral else None

    def density(line: Line) -> float | None:
        return line.record.gas.relative_density if line.record.gas else None

    return [
        _hours("Flow time", lambda line: line.record.times.flow),
        *(mean(name, MEAN_SYMBOLS.get(name, name)) for name in total.linear_means or ()),
        _Column("Integral\nvalue", integral, ",.5f"),
        *([mean("heating_value", "Heating value")] if total.gas else []),
        _Column("Relative\ndensity", density, ".4f"),
    ]


def _original(name: str, line: Line) -> float | None:
    return line.original.shown_net(name) if line.original else None


def _hours(header: str, seconds: Callable[[Line], float]) -> _Column:
    return _Column(f"{header}\nh", lambda line: round(seconds(line) / 3600, 3), ".3f")


def _label(statement: Statement, line: Line) -> str:
    local = local_time(line.record.start, statement.days.timezone)
    return local[:10] if statement.days.is_month else local[11:16]


def _sheet(statement: Statement, meter: MeterStatement, columns: list[_Column]) -> Sheet:
    """A column is left out if it has nothing to say."""
    lines = [*meter.lines, meter.total]
    labels = [*(_label(statement, line) for line in meter.lines), "Total"]
    marks = (" *" if line.corrections else "" for line in lines)
    cells = [("", [label + mark for label, mark in zip(labels, marks, strict=True)], "")]
    for header, figure, form in columns:
        values = [figure(line) for line in lines]
        if any(values) or header == columns[0].header:
            cells.append((f">{header}", ["" if v is None else format(v, form) for v in values], ""))
    return Sheet.of_columns(cells)


def footnotes(meter: MeterStatement) -> list[str]:
    lines = ["* Corrected. The original stands beside it."] if meter.total.corrections else []
    if integral := meter.total.record.integral:
        lines.append(f"The integral value is in {integral.unit}.")
    lines.append(
        "U is the uncertainty at 95 %. Means are over the time of flow, and p is absolute."
    )
    if meter.exact:
        lines.append(f"U leaves out what the station takes as exact: {', '.join(meter.exact)}.")
    return lines


def page(statement: Statement) -> Report:
    report = Report(f"Statement of {statement.station} for {statement.days.name}")
    meters = statement.meters
    remarked = sum(bool(each.notes) for each in meters.values())
    outcome = (
        f"Of {len(meters)} meters, {remarked} have missing, frozen or substituted time."
        if len(meters) > 1
        else "Some time is missing, frozen or substituted."
    )
    report.verdict(
        outcome if remarked else "All of the time was measured.", passed=None if remarked else True
    )
    for title, meter in meters.items():
        total = meter.total.record
        name = total.main_total
        whole, expanded = total.shown_net(name), total.shown(name).expanded
        report.heading(f"{title}: {whole:,.2f} ± {expanded:,.2f} {total.units[name].symbol}")
        report.table(Sheet(["", ""], heading(statement, meter)))
        report.warnings(meter.notes)
        _draw(report, statement, title, meter)
        for sheet in sheets(statement, meter):
            report.table(sheet)
        report.paragraph(" ".join(footnotes(meter)))
    return report


def _draw(report: Report, statement: Statement, title: str, meter: MeterStatement) -> None:
    name, records = meter.total.record.main_total, [line.record for line in meter.lines]
    with report.figure(f"{title}: {name.replace('_', ' ')}", height=2.6) as axes:
        places, gas = range(len(records)), [record.shown_net(name) for record in records]
        errors = [record.shown(name).expanded for record in records]
        faults = [record.shown(name, FAULT).value for record in records]
        axes.bar(places, gas, yerr=errors, color="#8db8dd", label="All gas, with U")
        if any(faults):
            axes.bar(places, faults, color="#f0c060", hatch="//", label="Fault gas")
        if meter.total.corrections:
            originals = [_original(name, line) for line in meter.lines]
            axes.plot(places, originals, "x", color="#b3261e", label="Original")
        axes.set_xticks(places, [_label(statement, line)[-5:] for line in meter.lines], rotation=90)
        axes.set_ylabel(meter.total.record.units[name].symbol)
        axes.ticklabel_format(axis="y", style="plain")
        axes.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
