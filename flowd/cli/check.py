"""`flowd check`."""

import asyncio
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rich.table import Table

from flowd.acquire import Probe, probe
from flowd.cli import display
from flowd.engine import to_json
from flowd.errors import InputError
from flowd.inputs import parse_unit
from flowd.mqtt import read_credentials
from flowd.station import (
    Gas,
    Meter,
    Station,
    by_name,
    exact_inputs,
    gas_summary,
    gases_in_use,
    load_station,
)


def check_station(path: Path, with_probe: bool, as_json: bool) -> bool:
    """Whether every probed signal gave a usable value."""
    station = load_station(path)
    warnings = [*station.warnings, *station.guard_warnings()]
    try:
        read_credentials(station)
    except InputError as error:  # They may be readable for the daemon's user alone.
        warnings += error.problems
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    probes = asyncio.run(probe(station)) if with_probe else []
    if as_json:
        report = {
            "station": station.name,
            "warnings": warnings,
            "gases": {name: _of_gas(gas) for name, gas in station.gases.items()},
            "meters": {name: _of_meter(station, meter) for name, meter in station.meters.items()},
            "advice": {name: gas.advice() for name, gas in station.gases.items()},
            "taken_as_exact": {
                name: by_name(exact_inputs(station, meter))
                for name, meter in station.meters.items()
            },
            "probes": [asdict(each) for each in probes],
        }
        print(to_json(report))
    else:
        _print_report(station, probes)
    return not any(each.problem for each in probes)


def _of_gas(gas: Gas) -> dict[str, Any]:
    workings = gas_summary.workings(gas, gas.as_stated)
    return gas_summary.figures(gas) | ({"workings": workings} if workings else {})


def _of_meter(station: Station, meter: Meter) -> dict[str, Any]:
    own = station.base_fields.get(meter.name, {})
    return {"kind": meter.kind.name, "summary": meter.prepared.summary, **own}


def _print_gases(station: Station) -> None:
    """A row for each gas and base."""
    out, gases = display.console(), {gas.key: gas for gas in station.gases.values()}
    gases |= gases_in_use(station)
    in_us_units = all(gas_summary.is_us(gas.base) for gas in gases.values())
    density, heat = ("lb/ft3", "Btu/scf") if in_us_units else ("kg/m3", "MJ/m3")
    scales = [parse_unit(density).scale, *[parse_unit(heat).scale / 1e6] * 3, 1.0]
    rows = (
        (
            gas.name,
            gas_summary.methods_in_words(gas),
            gas_summary.base_in_words(gas.base),
            *(
                f"{x / scale:.6g}" if x else "-"
                for x, scale in zip(gas_summary.figures(gas).values(), scales, strict=True)
            ),
        )
        for gas in gases.values()
    )
    heats = (f">{name}\n{heat}" for name in ("Gross CV", "Net CV", "Wobbe"))
    headers = ["Gas", "Equation", "Base", f">Density\n{density}", *heats, ">Relative\ndensity"]
    out.print(display.table(headers, rows))
    for gas in gases.values():
        if workings := gas_summary.workings(gas, gas.as_stated):
            title = f"{gas.name} at {gas_summary.base_in_words(gas.base)}"
            out.print("", workings_table(title, workings))
    for name, gas in station.gases.items():
        for advice in gas.advice():
            out.print(f"\nGas {name}: {advice}.")


def workings_table(title: str, workings: dict[str, dict[str, Any]]) -> Table:
    rows = ((name, f"{each['value']:.7g}", each["unit"]) for name, each in workings.items())
    return display.table([title, ">Value", "Unit"], rows)


def _print_report(station: Station, probes: list[Probe]) -> None:
    out = display.console()
    out.print(f'{station.path}: station "{station.name}" is valid.\n')
    meters = [[name, m.kind.name, m.prepared.summary] for name, m in station.meters.items()]
    headers = ["Meter", "Kind", "Design"]
    if any(meter.settings.has_own_base for meter in station.meters.values()):
        headers.append("Base")
        for row, meter in zip(meters, station.meters.values(), strict=True):
            row.append(gas_summary.base_in_words(station.base_of(meter)))
    out.print(display.table(headers, meters), "")
    _print_gases(station)
    meters_by_input: dict[str, list[str]] = {}
    for name, meter in station.meters.items():
        for each in exact_inputs(station, meter):
            meters_by_input.setdefault(str(each), []).append(name)
    if meters_by_input:
        out.print("\nTaken as exact, and so not in U:")
    for words, names in meters_by_input.items():
        out.print(f"  {', '.join(names)}: {words}")
    if probes:
        rows = (
            (
                each.tag,
                " ".join(f"0x{word:04X}" for word in each.words),
                "-" if each.value is None else f"{each.value:.7g}",
                station.signals[each.tag].unit.symbol,
                each.problem or "",
            )
            for each in probes
        )
        out.print("", display.table(["Signal", "Words", ">Value", "Unit", "Problem"], rows))
