"""Show the daemon's health, flows, gas and alarms. Exits 1 if it is down or unwell.

Example: flowd status station.toml
"""

from contextlib import suppress

import typer
from rich.text import Text

from flowd.accounting import local_time, recent_days
from flowd.cli import display
from flowd.cli.parameters import (
    AsJson,
    StationFile,
)
from flowd.cli.running_daemon import RunningDaemon
from flowd.ledger import LedgerError, open_reader
from flowd.model import (
    Amounts,
    Payload,
    Reading,
    decode,
    encode,
    main_total,
    parse_time,
    to_json,
)
from flowd.operator_client import NotRunningError
from flowd.station import Station

_OF_A_READING = "quality", "flags", "values", "totals"


def main(path: StationFile, as_json: AsJson = False) -> None:
    daemon = RunningDaemon(path)
    station = daemon.station
    try:
        answer = daemon.ask("status")
    except NotRunningError as error:
        down = encode.offline(station.name, "stopped")
        print(to_json(down) if as_json else f"DOWN: {error}")
        raise typer.Exit(1) from None
    status = answer["status"] | {
        "meters": _meters(station, answer),
        "problems": answer["unwell_because"],
    }
    if as_json:
        print(to_json(status))
    else:
        _print(status, station.settings.timezone)
    if status["problems"]:
        raise typer.Exit(1)


def _meters(station: Station, answer: Payload) -> Payload:
    days: dict[tuple[str, bool], list[Amounts]] = {}
    with suppress(LedgerError), open_reader(station.data_dir) as reader:  # The status says why.
        if reader:
            days = recent_days(reader, station.settings, parse_time(answer["status"]["time"]))
    for record in map(decode.record, answer["open_days"]):
        days.setdefault((record.meter, True), []).append(record.amounts)
    meters = {}
    for payload in answer["readings"]:
        reading = decode.reading(payload)
        meters[reading.meter] = {
            **{key: value for key, value in payload.items() if key.endswith(_OF_A_READING)},
            "today": _net_gas(reading, days.get((reading.meter, True))),
            "yesterday": _net_gas(reading, days.get((reading.meter, False))),
        }
    return meters


def _net_gas(like: Reading, parts: list[Amounts] | None) -> Payload | None:
    if not parts:
        return None
    gas, units = Amounts.total(parts), like.units
    return {
        name: {"value": units[name].from_si(gas.net(name)), "unit": units[name].symbol}
        for name in like.totals.names
    }


def _print(status: Payload, zone: str) -> None:
    console = display.console()
    console.print(
        f"{'UNWELL' if status['problems'] else 'WELL'}: {status['station']} at "
        f"{local_time(parse_time(status['time']), zone)}, flowd {status['version']}",
        *(f"  {problem}" for problem in status["problems"]),
        *(
            f"  alarm {each['alarm']}:{next(iter(each.values()))} is acknowledged by "
            f"{each['acknowledged_by']}"
            for each in status["alarms"]
            if "acknowledged_by" in each
        ),
        *(
            f"  {tag} is frozen at {held['value']:.6g} {held['unit']} until "
            f"{local_time(parse_time(held['until']), zone)}, by {held['by']}"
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
