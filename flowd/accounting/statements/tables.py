"""A statement as one table with every figure: CSV, or a workbook."""

import csv
import io
from collections.abc import Iterator

from flowd.accounting.combining import AMOUNTS, GAS, TIMES, all_gas
from flowd.accounting.contract_time import local_time
from flowd.engine import Payload
from flowd.inputs.tables import inert

Cell = str | float | None


def _cells(line: Payload, zone: str) -> dict[str, Cell]:
    cells: dict[str, Cell] = {key: local_time(line[key], zone) for key in ("start", "end")}
    cells |= {"quality": line["quality"], "flags": " ".join(line["flags"])}
    for name, each in line["quantities"].items():
        unit = each["unit"]
        cells[f"{name} in all [{unit}]"] = all_gas(line, name, unit, net=True)
        for group in (*AMOUNTS, *(f"original_{group}" for group in GAS)):
            label = group.removesuffix("quantities").replace("_", " ").strip() or "measured"
            for figure, suffix in (("value", ""), ("U", " U")):
                if figure in (amount := line.get(group, {}).get(name, {})):
                    cells[f"{name} {label}{suffix} [{unit}]"] = amount[figure]
    cells |= {
        f"{key} [s]": line[key] for key in (*TIMES, "missing_time", "open_time") if key in line
    }
    others = {key: line[key] for key in ("integral_value", "heating_value") if key in line}
    for name, each in (line.get("linear_means", {}) | others).items():
        cells[f"{name} [{each['unit']}]"] = each["value"]
    cells["relative_density"] = line.get("relative_density")
    return cells | {"corrections": " ".join(line.get("corrections", ()))}


def _table(statement: Payload) -> Iterator[list[Cell]]:
    rows = [
        {"meter": name, "line": label} | _cells(line, statement["timezone"])
        for name, meter in statement["meters"].items()
        for label, line in (
            *(("period", each) for each in meter["periods"]),
            ("total", meter["total"]),
        )
    ]
    headers = list(dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row))
    headers.sort(key=lambda header: header == "corrections")
    yield list(headers)
    yield from ([row.get(header) for header in headers] for row in rows)


def as_csv(statement: Payload) -> bytes:
    text = io.StringIO()
    rows = ([inert(c) if isinstance(c, str) else c for c in row] for row in _table(statement))
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode(errors="backslashreplace")


def heading(statement: Payload, meter: Payload) -> Iterator[tuple[str, str]]:
    """What identifies a meter's figures, as labels and texts."""
    yield "Station", statement["station"]
    yield (
        "Period",
        (
            f"{statement['period']}, in contract days from {statement['contract_hour']:02}:00, "
            f"{statement['timezone']}"
        ),
    )
    yield from meter["identifiers"].items()
    if meter["kind"]:
        yield (
            "Meter",
            ", ".join(filter(None, (meter["description"], meter["kind"], meter["settings"]))),
        )
        stated = (
            f"{key.replace('_', ' ')} "
            + (v if isinstance(v, str) else f"{v['value']:g} {v['unit']}")
            for key, v in meter["base"].items()
        )
        yield "Base", ", ".join(stated)
    for each in meter["corrections"]:
        when = local_time(each["time"], statement["timezone"])
        yield f"Correction {each['correction']}", f"{when}, by {each['by']}: {each['reason']}"


def as_workbook(statement: Payload) -> bytes:
    from openpyxl import Workbook  # It takes time to load.
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Alignment, Font

    notes: list[list[Cell]] = [["meter", "about", "text"]]
    for name, meter in statement["meters"].items():
        notes += ([name, *each] for each in heading(statement, meter))
        notes += ([name, "Note", note] for note in meter["notes"])
    book, file = Workbook(), io.BytesIO()
    book.remove(book.worksheets[0])
    for title, rows in (("Statement", list(_table(statement))), ("Notes", notes)):
        sheet = book.create_sheet(title)
        for r, row in enumerate(rows, start=1):
            for c, value in enumerate(row, start=1):
                cell = sheet.cell(r, c)
                if isinstance(value, str):
                    cell.value = ILLEGAL_CHARACTERS_RE.sub("\ufffd", value)
                    cell.data_type, cell.quotePrefix = "s", inert(value) != value  # No formula.
                else:
                    cell.value, cell.number_format = value, "#,##0.00000"
                if r == 1 or row[1] == "total":
                    cell.font, cell.alignment = Font(bold=True), Alignment(wrap_text=r == 1)
        for cell in sheet[1]:
            sheet.column_dimensions[cell.column_letter].width = 25
        sheet.freeze_panes = "B2"
    book.save(file)
    return file.getvalue()
