"""`flowd check`."""

import asyncio
import sys
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from flowd.acquire.probe import Probe, probe
from flowd.cli import display
from flowd.engine.readings import to_json
from flowd.gas import iso6976
from flowd.inputs.errors import InputError
from flowd.publish.credentials import read_credentials
from flowd.station.exact_inputs import by_name, exact_inputs
from flowd.station.gas_model import Gas
from flowd.station.loader import load_station
from flowd.station.model import Station

_GAS_HEADERS = {
    "density": ">Base density\nkg/m3",
    "calorific_value": ">Gross CV\nMJ/m3",
    "net_calorific_value": ">Net CV\nMJ/m3",
    "wobbe_index": ">Wobbe\nMJ/m3",
    "relative_density": ">Relative\ndensity",
}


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
            "gases": {name: _gas_figures(gas) for name, gas in station.gases.items()},
            "meters": {
                name: {"kind": meter.kind.name, "summary": meter.prepared.summary}
                for name, meter in station.meters.items()
            },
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


def _gas_figures(gas: Gas) -> dict[str, float | None]:
    """At the station's base conditions, in kg/m³ and MJ/m³. The first two are those that it bills
    by. The others are by ISO 6976, which has them for four base temperatures."""
    density = float(gas.struct.base_density)
    figures = [density, density * gas.struct.calorific_value / 1e6, None, None, None]
    with suppress(ValueError):
        conditions = iso6976.ReferenceConditions(
            iso6976.combustion_column(gas.base.combustion_temperature),
            iso6976.metering_column(gas.base.temperature),
            gas.base.pressure,
        )
        found = iso6976.properties(gas.as_stated.composition, conditions)
        figures[2:] = (
            found.net_per_volume / 1e6,
            found.gross_wobbe_index / 1e6,
            found.relative_density,
        )
    return dict(zip(_GAS_HEADERS, figures, strict=True))


def _print_report(station: Station, probes: list[Probe]) -> None:
    out = display.console()
    out.print(f'{station.path}: station "{station.name}" is valid.\n')
    meters = ((name, m.kind.name, m.prepared.summary) for name, m in station.meters.items())
    out.print(display.table(["Meter", "Kind", "Design"], meters), "")
    gases = (
        (
            name,
            gas.settings.equation,
            *(f"{x:.5g}" if x else "-" for x in _gas_figures(gas).values()),
        )
        for name, gas in station.gases.items()
    )
    out.print(display.table(["Gas", "Equation", *_GAS_HEADERS.values()], gases))
    for name, gas in station.gases.items():
        for advice in gas.advice():
            out.print(f"\nGas {name}: {advice}.")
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
