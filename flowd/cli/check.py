"""`flowd check`."""

import asyncio
import sys
from dataclasses import asdict
from pathlib import Path

from flowd.acquire.probe import Probe, probe
from flowd.cli import display
from flowd.engine.readings import to_json
from flowd.station.gases import Gas
from flowd.station.loader import load_station
from flowd.station.model import Station


def check_station(path: Path, with_probe: bool, as_json: bool) -> bool:
    """Whether every probed signal gave a usable value."""
    station = load_station(path)
    for warning in station.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    probes = asyncio.run(probe(station)) if with_probe else []
    if as_json:
        report = {
            "station": station.name,
            "warnings": station.warnings,
            "gases": {name: _gas_figures(gas) for name, gas in station.gases.items()},
            "meters": {
                name: {"kind": meter.kind.name, "summary": meter.design.summary}
                for name, meter in station.meters.items()
            },
            "probes": [asdict(each) for each in probes],
        }
        print(to_json(report))
    else:
        _print_report(station, probes)
    return not any(each.problem for each in probes)


def _gas_figures(gas: Gas) -> dict[str, float]:
    """At the station's base conditions, in kg/m³ and MJ/m³."""
    density = float(gas.record.base_density)
    return {"density": density, "calorific_value": density * gas.record.calorific_value / 1e6}


def _print_report(station: Station, probes: list[Probe]) -> None:
    out = display.console()
    out.print(f'{station.path}: station "{station.name}" is valid.\n')
    meters = ((name, m.kind.name, m.design.summary) for name, m in station.meters.items())
    out.print(display.table(["Meter", "Kind", "Design"], meters), "")
    gases = (
        (name, *(f"{figure:.5g}" for figure in _gas_figures(gas).values()))
        for name, gas in station.gases.items()
    )
    out.print(
        display.table(["Gas", ">Base density, kg/m3", ">Gross calorific value, MJ/m3"], gases)
    )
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
