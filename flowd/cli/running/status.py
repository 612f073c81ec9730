"""Show the daemon's health, flows, gas and alarms. Exits 1 if it is down or unwell.

Example: flowd status station.toml
"""

from contextlib import suppress

import typer
from rich.text import Text

from flowd.accounting import all_gas, instant, local_time, main_total, recent_days
from flowd.cli import display
from flowd.cli.parameters import (
    AsJson,
    StationFile,
)
from flowd.cli.running_daemon import RunningDaemon
from flowd.engine import SCHEMA, Payload, to_json
from flowd.ledger import LedgerError, open_reader
from flowd.operator_client import NotRunningError
from flowd.publish import alarm_name, health_problems
from flowd.station import Station


def main(path: StationFile, as_json: AsJson = False) -> None:
    daemon = RunningDaemon(path)
    station = daemon.station
    try:
        answer = daemon.ask("status")
    except NotRunningError as error:
        down = {"schema": SCHEMA, "station": station.name, "online": False, "reason": "stopped"}
        print(to_json(down) if as_json else f"DOWN: {error}")
        raise typer.Exit(1) from None
    status = answer["status"] | {"meters": _meters(station, answer)}
    status["problems"] = health_problems(status)
    if as_json:
        print(to_json(status))
    else:
        _print(status, station.settings.timezone)
    if status["problems"]:
        raise typer.Exit(1)


def _meters(station: Station, answer: Payload) -> Payload:
    now = instant(answer["status"]["time"])
    days = list[tuple[bool, Payload]]()
    with suppress(LedgerError), open_reader(station.data_dir) as reader:  # The status says why.
        days = recent_days(reader, station.settings, now) if reader else []
    by_day: dict[tuple[str, bool], list[Payload]] = {}
    for is_today, record in (*days, *((True, each) for each in answer["open_days"])):
        by_day.setdefault((record["meter"], is_today), []).append(record)
    return {
        name: {key: value for key, value in reading.items() if key.endswith(_OF_A_READING)}
        | {
            "today": _gas(reading, by_day.get((name, True))),
            "yesterday": _gas(reading, by_day.get((name, False))),
        }
        for name, reading in answer["readings"].items()
    }


_OF_A_READING = "quality", "flags", "values", "totals"


def _gas(reading: Payload, records: list[Payload] | None) -> Payload | None:
    """The gas of some records, on substitutes too, less what flowed in reverse."""
    return (
        {
            name: {
                "value": sum(all_gas(r, name, total["unit"], net=True) for r in records),
                "unit": total["unit"],
            }
            for name, total in reading["totals"].items()
        }
        if records
        else None
    )


def _print(status: Payload, zone: str) -> None:
    console = display.console()
    console.print(
        f"{'UNWELL' if status['problems'] else 'WELL'}: {status['station']} at "
        f"{local_time(status['time'], zone)}, flowd {status['version']}",
        *(f"  {problem}" for problem in status["problems"]),
        *(
            f"  alarm {alarm_name(each)} is acknowledged by {each['acknowledged_by']}"
            for each in status["alarms"]
            if "acknowledged_by" in each
        ),
        *(
            f"  {tag} is frozen at {held['value']:.6g} {held['unit']} until "
            f"{local_time(held['until'], zone)}, by {held['by']}"
            for tag, held in status.get("frozen", {}).items()
        ),
        *(f"  device {name} does not answer" for name, up in status["devices"].items() if not up),
        f"{status['cycles']:,} cycles since the start, and {status['missed_cycles']:,} missed. "
        f"{status['backlog']:,} readings wait for the broker.\n",
        sep="\n",
    )
    headers = "Meter", "Quality", ">Flow", ">Today", ">Yesterday", "Flags"
    console.print(display.table(headers, (_cells(*each) for each in status["meters"].items())))


def _cells(name: str, meter: Payload) -> list[str | Text]:
    total = main_total(meter["totals"])
    flow = list(meter["values"].values())[list(meter["totals"]).index(total)]
    value, expanded, _ = display.with_uncertainty(flow["value"], flow["U"])
    days = (meter[day] and meter[day][total] for day in ("today", "yesterday"))
    return [
        name,
        Text(meter["quality"], display.QUALITY_STYLES[meter["quality"]]),
        f"{value} ± {expanded} {flow['unit']}",
        *(f"{gas['value']:,.1f} {gas['unit']}" if gas else "-" for gas in days),
        " ".join(meter["flags"]),
    ]
