"""A fleet's month for programs, with the fields and columns of a station's statement."""

from collections.abc import Iterator, Mapping

from flowd.accounting.statements import tables
from flowd.fleet.billing.bill import StationBill
from flowd.fleet.journal.summaries import base_in_words
from flowd.model import Payload

_OF_A_METER = "meter", "identifiers", "base", "total", "adjustments", "notes"
_OF_A_CALENDAR = "timezone", "contract_hour", "calendar_changes"


def as_payload(month: str, bills: Mapping[str, StationBill]) -> Payload:
    return {"month": month, "stations": {name: _payload(own) for name, own in bills.items()}}


def as_csv(bills: Mapping[str, StationBill]) -> bytes:
    return tables.csv_of(_table(bills))


def as_workbook(bills: Mapping[str, StationBill]) -> bytes:
    return tables.workbook_of({"Bill": _table(bills)})


def _payload(bill: StationBill) -> Payload:
    if bill.statement is None:
        return {"meters": {}, "faults": bill.faults}
    own = tables.as_payload(bill.statement)
    left_out = "station", "period", *(() if bill.has_calendar else _OF_A_CALENDAR)
    meters = {name: {key: each[key] for key in _OF_A_METER} for name, each in own["meters"].items()}
    return {k: v for k, v in own.items() if k not in left_out} | {"meters": meters, "faults": []}


def _table(bills: Mapping[str, StationBill]) -> Iterator[list[tables.Cell]]:
    rows: list[tables.Row] = []
    for station, (statement, faults, _) in bills.items():
        if statement is None:
            rows.append(
                ({"station": station, "meter": None, "line": "fault"}, {"notes": " ".join(faults)})
            )
            continue
        for figures, said in tables.rows_of(statement):
            said.pop("settings", None)
            base = statement.meters[str(figures["meter"])].base
            said["base"] = base_in_words(base) if base else None
            rows.append(({"station": station} | figures, said))
    return tables.table_of(rows)
