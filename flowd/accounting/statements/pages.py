"""A statement for people: tables for a terminal, and a page to print."""

from collections.abc import Callable

from flowd.accounting.combining import GAS, all_gas, amount, main_total
from flowd.accounting.contract_time import local_time
from flowd.accounting.statements.tables import heading
from flowd.engine import Payload
from flowd.reports import Report, Sheet

_SYMBOLS = {"pressure": "p", "temperature": "T", "differential_pressure": "Δp"}
_Column = tuple[str, Callable[[Payload], float | None], str]


def _label(statement: Payload, line: Payload) -> str:
    local = local_time(line["start"], statement["timezone"])
    return local[:10] if statement["period"].count("-") == 1 else local[11:16]


def _original(line: Payload, name: str, unit: str) -> float | None:
    issued = {group: line[f"original_{group}"] for group in GAS if f"original_{group}" in line}
    return all_gas(issued, name, unit, net=True) if issued else None


def _sheet(statement: Payload, meter: Payload, columns: list[_Column]) -> Sheet:
    """A column is left out if it has nothing to say."""
    lines = [*meter["periods"], meter["total"]]
    labels = [*(_label(statement, line) for line in meter["periods"]), "Total"]
    cells = [
        (
            "",
            [
                label + " *" * ("corrections" in line)
                for label, line in zip(labels, lines, strict=True)
            ],
            "",
        )
    ]
    for header, figure, form in columns:
        values = [figure(line) for line in lines]
        if any(values) or header == columns[0][0]:
            cells.append((f">{header}", ["" if v is None else format(v, form) for v in values], ""))
    return Sheet.of_columns(cells)


def sheets(statement: Payload, meter: Payload) -> list[Sheet]:
    """The gas, and then the conditions under which it flowed."""
    total = meter["total"]
    name = main_total(total["quantities"])
    unit = total["quantities"][name]["unit"]

    def gas(header: str, group: str, figure: str = "value") -> _Column:
        return f"{header}\n{unit}", lambda line: amount(line, group, name, unit, figure), ",.2f"

    def whole(key: str) -> _Column:
        own = total["quantities"][key]["unit"]
        return (
            f"{key.replace('_', ' ').capitalize()}\n{own}",
            lambda line: all_gas(line, key, own, net=True),
            ",.2f",
        )

    def hours(header: str, key: str) -> _Column:
        return f"{header}\nh", lambda line: round(line.get(key, 0.0) / 3600, 3), ".3f"

    def mean(header: str, form: str, key: str, group: str = "") -> _Column:
        return (
            header,
            lambda line: (line.get(group, {}) if group else line).get(key, {}).get("value"),
            form,
        )

    of_gas = [
        whole(name),
        gas("± U of\nmeasured", "quantities", "U"),
        (f"Original\n{unit}", lambda line: _original(line, name, unit), ",.2f"),
        *(gas("Reverse", "reverse_quantities"), gas("Of it,\nfrozen", "frozen_quantities")),
        *(
            gas("Of it,\nfault gas", "fault_quantities"),
            gas("Of that,\nestimated", "estimated_quantities"),
        ),
        *(
            whole(key)
            for key in total["quantities"]
            if key in ("energy", "liquid_volume", "liquid_mass")
        ),
        *(hours("Missing", "missing_time"), hours("Frozen", "frozen_time")),
        hours("Substituted", "substitute_time"),
    ]
    conditions = [
        hours("Flow time", "flow_time"),
        *(
            mean(f"{_SYMBOLS.get(key, key)}\n{each['unit']}", ",.3f", key, "linear_means")
            for key, each in total.get("linear_means", {}).items()
        ),
        mean("Integral\nvalue", ",.5f", "integral_value"),
        mean(
            f"Heating value\n{total.get('heating_value', {}).get('unit')}", ",.3f", "heating_value"
        ),
        ("Relative\ndensity", lambda line: line.get("relative_density"), ".4f"),
    ]
    return [_sheet(statement, meter, columns) for columns in (of_gas, conditions)]


def footnotes(meter: Payload) -> list[str]:
    total = meter["total"]
    lines = ["* Corrected. The original stands beside it."] * ("corrections" in total)
    if integral := total.get("integral_value"):
        lines.append(f"The integral value is in {integral['unit']}.")
    return [
        *lines,
        "U is the uncertainty at 95 %. Means are over the time of flow, and p is absolute.",
    ]


def page(statement: Payload) -> Report:
    report = Report(f"Statement of {statement['station']} for {statement['period']}")
    meters = statement["meters"]
    remarked = sum(bool(each["notes"]) for each in meters.values())
    outcome = (
        f"Of {len(meters)} meters, {remarked} have missing, frozen or substituted time."
        if len(meters) > 1
        else "Some time is missing, frozen or substituted."
    )
    report.verdict(
        outcome if remarked else "All of the time was measured.", passed=None if remarked else True
    )
    for title, meter in meters.items():
        total, periods = meter["total"], meter["periods"]
        name = main_total(total["quantities"])
        unit, expanded = total["quantities"][name]["unit"], total["quantities"][name]["U"]
        whole = all_gas(total, name, unit, net=True)
        report.heading(f"{title}: {whole:,.2f} ± {expanded:,.2f} {unit}")
        report.table(Sheet(["", ""], heading(statement, meter)))
        report.warnings(meter["notes"])
        with report.figure(f"{title}: {name.replace('_', ' ')}", height=2.6) as axes:
            places, gas = range(len(periods)), [all_gas(p, name, unit, net=True) for p in periods]
            errors = [amount(line, "quantities", name, unit, "U") for line in periods]
            faults = [amount(line, "fault_quantities", name, unit) for line in periods]
            axes.bar(places, gas, yerr=errors, color="#8db8dd", label="All gas, with U")
            if any(faults):
                axes.bar(places, faults, color="#f0c060", hatch="//", label="Fault gas")
            if "corrections" in total:
                originals = [_original(line, name, unit) for line in periods]
                axes.plot(places, originals, "x", color="#b3261e", label="Original")
            axes.set_xticks(places, [_label(statement, line)[-5:] for line in periods], rotation=90)
            axes.set_ylabel(unit)
            axes.ticklabel_format(axis="y", style="plain")
            axes.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
        for sheet in sheets(statement, meter):
            report.table(sheet)
        report.paragraph(" ".join(footnotes(meter)))
    return report
