"""`flowd records`, `events`, `verify` and `export`: the commands that read the ledger."""

import math
import sys
from dataclasses import asdict
from datetime import datetime
from itertools import groupby
from pathlib import Path
from zoneinfo import ZoneInfo

import structlog
from rich.text import Text

from flowd.accounting import entries_of, records_in_force, window_of
from flowd.cli import display
from flowd.cli.arguments import station_or_last
from flowd.engine import REVISION, Payload, directions, to_json
from flowd.errors import InputError, suggest
from flowd.ledger import DamagedError, Verdict, Window, export_inputs, reading_ledger, verify

_log = structlog.get_logger()


class Audit:
    def __init__(self, path: Path, start: str | None, end: str | None) -> None:
        self._station = station_or_last(path)
        self._zone = ZoneInfo(self._station.settings.timezone)
        self._window = window_of(start, end, self._station.settings)

    def show_records(self, period: str, meter: str | None, as_json: bool) -> None:
        records = self._entries(period)
        if meter is not None:
            known = dict.fromkeys([*self._station.meters, *(each["meter"] for each in records)])
            if meter not in known:
                raise InputError(f'--meter: there is no "{meter}"; {suggest(meter, known)}')
            records = [record for record in records if record["meter"] == meter]
        if as_json:
            print(to_json({"records": records}))
            return
        if not records:
            print(f"No {period} has been completed in this time.")
        records.sort(key=lambda record: (record["meter"], record["start"]))
        for (name, _), own in groupby(records, lambda r: (r["meter"], list(r["quantities"]))):
            self._print_records(name, list(own))

    def show_events(self, as_json: bool) -> None:
        events = self._entries("event")
        if as_json:
            print(to_json({"events": events}))
            return
        rows = (
            (self._local(each["time"], "seconds"), each["type"], _told(each)) for each in events
        )
        display.console().print(display.table(["Time", "Type", "Event"], rows))

    def export(self) -> None:
        with reading_ledger(self._station) as reader:
            export_inputs(reader, self._station, self._window, sys.stdout)

    def verify(self, as_json: bool) -> bool:
        with display.progress_bars() as bar:
            task = bar.add_task("Recomputing", total=1)
            try:
                with reading_ledger(self._station, passing=DamagedError) as reader:
                    verdict = verify(
                        reader, self._window, lambda at: bar.update(task, completed=at)
                    )
            except DamagedError as error:
                verdict = Verdict(problems=[str(error)])
        if not (verdict.problems or verdict.cycles) and self._window != Window():
            raise InputError("--from, --to: the ledger has no inputs from this time; widen it")
        print(
            to_json({"ok": not verdict.problems, **asdict(verdict)}) if as_json else said(verdict)
        )
        return not verdict.problems

    def _entries(self, kind: str) -> list[Payload]:
        with reading_ledger(self._station) as reader:
            entries = entries_of(reader, kind, self._window, None)
            if kind != "event":
                in_force = records_in_force(reader, kind, self._window)
                corrected = {
                    each.original["id"]: each.corrected for each in in_force if each.corrected
                }
                entries = [
                    e | {"corrected": corrected[e["id"]]} if e["id"] in corrected else e
                    for e in entries
                ]
        if altered := [entry["id"] for entry in entries if "altered" in entry]:
            _log.warning(
                "entries do not match their hashes, so they or those before them were edited or "
                "damaged; `flowd verify` tells more",
                ids=altered[:20],
            )
        return entries

    def _local(self, time: str, precision: str) -> str:
        return datetime.fromisoformat(time).astimezone(self._zone).isoformat(" ", precision)

    def _print_records(self, meter: str, records: list[Payload]) -> None:
        amounts = (
            ">" + "\n".join([*name.rsplit("_", 1), amount["unit"]])
            for name, amount in records[0]["quantities"].items()
        )
        table = display.table(
            [meter, *amounts, ">Flow time\nGap", ">Mean"], map(self._cells, records)
        )
        table.padding, table.leading = (0, 0), 1
        display.console().print(table, "")

    def _cells(self, record: Payload) -> list[str | Text]:
        """Several lines high, so that a record fits a terminal's width."""
        start = Text(self._local(record["start"], "minutes").replace(" ", "\n") + "\n")
        start.append(record["quality"], display.QUALITY_STYLES[record["quality"]])
        start.append("\nALTERED" if record.get("altered") else "", "red")
        start.append("".join(f"\n {flag}" for flag in record["flags"]))
        if "en" in record:
            start.append(
                "\nE_n " + ("not judged" if record["en"] is None else f"{record['en']:.2f}")
            )
        means = (
            f"{_SYMBOLS.get(name, name)} {mean['value']:.2f} {mean['unit']}"
            for name, mean in record["means"].items()
            if mean["value"] is not None
        )
        return [
            start,
            *(_amount(record, name) for name in record["quantities"]),
            f"{record['flow_time']:.0f} s\n{record['gap_time']:.0f} s",
            "\n".join(means),
        ]


_SYMBOLS = {"pressure": "p", "temperature": "T", "differential_pressure": "Δp"}


def _amount(record: Payload, name: str) -> str:
    lines = []
    for way in directions(record):
        measured = record[f"{way}quantities"][name]
        fault = record[f"{way}fault_quantities"][name]["value"]
        value, expanded, _ = display.with_uncertainty(measured["value"], measured["U"])
        lines += ["reverse"] if way else []
        lines += [value, f"± {expanded}", *(["fault", f"{fault:,.6g}"] if fault else [])]
        if corrected := record.get("corrected"):
            now = corrected[f"{way}quantities"][name]
            lines += ["corrected", display.with_uncertainty(now["value"], now["U"])[0]]
    return "\n".join(lines)


def _told(event: Payload) -> str:
    lines = [("ALTERED: " if event.get("altered") else "") + event["message"]]
    return "\n".join([*lines, *display.change_lines(event.get("changes", ()))])


def said(verdict: Verdict) -> str:
    if verdict.problems:
        return "\n  ".join(["FAILED", *verdict.problems])
    lines = [
        "PASSED",
        f"The hash chain holds over {verdict.entries} records and events.",
        f"Its last hash is {verdict.last_hash}.",
    ]
    if verdict.readings:
        agreement = "bit for bit"
        if verdict.inexact_cycles or verdict.largest_difference:
            agreement = f"with records and totals within {verdict.largest_difference:.1e}"
        span = "" if verdict.other_revisions else f" from {verdict.start} to {verdict.end}"
        lines.append(f"{verdict.readings} readings{span} follow from their inputs {agreement}.")
    for other in verdict.other_revisions:
        lines.append(
            f"{other.cycles} cycles from {other.start} to {other.end} match their hashes. flowd "
            f"{other.version} wrote them, by revision {other.revision} of the measurement. "
            f"Revision {REVISION} would change:"
        )
        lines += (f"  {meter}: {_changes(totals)}" for meter, totals in other.meters.items())
    return "\n  ".join(lines)


def _changes(totals: Payload) -> str:
    changed = (
        f"{name} from {each['stored']:.7g} to {each['recomputed']:.7g} {each['unit']}"
        for name, each in totals.items()
        if not math.isclose(each["stored"], each["recomputed"], rel_tol=1e-7)
    )
    return ", ".join(changed) or "no total"
