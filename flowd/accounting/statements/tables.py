"""A statement for programs: JSON, or one table with every figure as CSV or in a workbook."""

import csv
import io
from collections.abc import Iterator

from flowd.accounting.contract_time import local_time
from flowd.accounting.statements.building import Line, MeterStatement, Statement
from flowd.inputs.tables import inert
from flowd.model import (
    ESTIMATED,
    FROZEN,
    PARTS,
    Origin,
    Payload,
    Record,
    Times,
    encode,
    format_time,
)

Cell = str | float | None
_NOT_OF_A_LINE = (
    *("time", "type", "meter", "period", "configs", "base", "identifiers"),
    *("gap_time", "en", "balance"),
)


def as_payload(statement: Statement) -> Payload:
    days = statement.days
    return {
        "station": statement.station,
        "period": days.name,
        "timezone": days.timezone,
        "contract_hour": days.contract_hour,
        "start": format_time(days.window.start),
        "end": format_time(days.window.end),
        "meters": {title: _meter_payload(own) for title, own in statement.meters.items()},
    }


def _meter_payload(own: MeterStatement) -> Payload:
    meter, total = own.meter, own.total.record
    return {
        "meter": total.meter,
        "kind": meter and meter.kind.name,
        "description": meter and meter.settings.description,
        "settings": meter and meter.prepared.summary,
        "identifiers": total.identifiers or {},
        "base": own.base,
        "periods": list(map(_line_payload, own.lines)),
        "total": _line_payload(own.total),
        "corrections": [
            {"correction": c.name, "time": format_time(c.time), "by": c.by, "reason": c.reason}
            for c in own.corrections
        ],
        "notes": own.notes,
    }


def _line_payload(line: Line) -> Payload:
    payload = {k: v for k, v in encode.record(line.record).items() if k not in _NOT_OF_A_LINE}
    payload |= {"missing_time": line.missing_time, "open_time": line.open_time}
    if line.original:
        issued = encode.amounts(line.original.amounts.without(FROZEN, ESTIMATED), line.record.units)
        payload |= {f"original_{key}": gas for key, gas in issued.items()}
        payload["corrections"] = line.corrections
    return payload


def _cells(line: Line, zone: str) -> dict[str, Cell]:
    record = line.record
    cells: dict[str, Cell] = {
        "start": local_time(record.start, zone),
        "end": local_time(record.end, zone),
        "quality": record.quality.word,
        "flags": " ".join(record.flags),
    }
    for name in record.amounts.names:
        cells[f"{name} in all [{record.units[name].symbol}]"] = record.shown_net(name)
        cells |= _amount_cells(record, name)
        if line.original:
            cells |= _amount_cells(line.original, name, is_original=True)
    payload = _line_payload(line)
    times = (f"{name}_time" for name in (*Times._fields, "missing", "open"))
    cells |= {f"{key} [s]": payload[key] for key in times if key in payload}
    others = {key: payload[key] for key in ("integral_value", "heating_value") if key in payload}
    for name, each in (payload.get("linear_means", {}) | others).items():
        cells[f"{name} [{each['unit']}]"] = each["value"]
    cells["relative_density"] = payload.get("relative_density")
    return cells | {"corrections": " ".join(line.corrections)}


def _amount_cells(record: Record, name: str, *, is_original: bool = False) -> dict[str, Cell]:
    cells: dict[str, Cell] = {}
    for part in PARTS:
        if name in record.amounts.parts.get(part, {}) and not (is_original and part.is_share):
            words = ("original_" * is_original + part.prefix).replace("_", " ").strip()
            label, unit = f"{name} {words or 'measured'}", record.units[name].symbol
            cells[f"{label} [{unit}]"] = record.shown(name, part).value
            if part.origin is Origin.MEASURED:
                cells[f"{label} U [{unit}]"] = record.shown(name, part).expanded
    return cells


def _table(statement: Statement) -> Iterator[list[Cell]]:
    rows = [
        {"meter": title, "line": "total" if line is meter.total else "period"}
        | _cells(line, statement.days.timezone)
        for title, meter in statement.meters.items()
        for line in (*meter.lines, meter.total)
    ]
    headers = list(dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row))
    headers.sort(key=lambda header: header == "corrections")
    yield list(headers)
    yield from ([row.get(header) for header in headers] for row in rows)


def as_csv(statement: Statement) -> bytes:
    text = io.StringIO()
    rows = ([inert(c) if isinstance(c, str) else c for c in row] for row in _table(statement))
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode(errors="backslashreplace")


def heading(statement: Statement, own: MeterStatement) -> Iterator[tuple[str, str]]:
    """What identifies a meter's figures, as labels and texts."""
    days = statement.days
    yield "Station", statement.station
    yield (
        "Period",
        f"{days.name}, in contract days from {days.contract_hour:02}:00, {days.timezone}",
    )
    yield from (own.total.record.identifiers or {}).items()
    if (meter := own.meter) and own.base:
        about = meter.settings.description, meter.kind.name, meter.prepared.summary
        yield "Meter", ", ".join(filter(None, about))
        stated = (
            f"{key.replace('_', ' ')} "
            + (v if isinstance(v, str) else f"{v['value']:g} {v['unit']}")
            for key, v in own.base.items()
        )
        yield "Base", ", ".join(stated)
    for each in own.corrections:
        when = local_time(each.time, days.timezone)
        yield f"Correction {each.name}", f"{when}, by {each.by}: {each.reason}"


def as_workbook(statement: Statement) -> bytes:
    from openpyxl import Workbook  # It takes time to load.
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Alignment, Font

    notes: list[list[Cell]] = [["meter", "about", "text"]]
    for name, meter in statement.meters.items():
        notes += ([name, *each] for each in heading(statement, meter))
        notes += ([name, "Note", note] for note in meter.notes)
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
