"""Check reference results on this processor, and that a station's ledger can be taken up.

Example: flowd self-test station.toml
"""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument

from flowd.cli.arguments import station_or_last
from flowd.cli.setting_up import specimens
from flowd.engine import BUILD
from flowd.errors import InputError
from flowd.ledger import LedgerError, Store
from flowd.meters import KINDS
from flowd.replay import explain
from flowd.station import Station

REFERENCE = Path(__file__).with_name("reference_results.json")
_POINT = {"PT": 40, "TT": 15, "PDT": 20, "FT": 400, "QT": 1000, "MT": 10000, "ST": 420}
_TWO_PHASE_POINT = {"PT": 4, "TT": 20, "PDT": 2.12, "CT": 0.3657, "KT": 44.9}
_TOLERANCES = {"value": 1e-9, "U": 1e-6}  # Some sensitivities are differences of near numbers.

Figures = dict[str, float]


def main(
    path: Annotated[
        Path | None, Argument(metavar="[STATION]", help="Its daemon may be running.")
    ] = None,
) -> None:
    problems = list(_differences(results(), json.loads(REFERENCE.read_bytes())))
    if path:
        try:
            Store(station_or_last(path), epoch="").rehearse()
        except (InputError, LedgerError) as error:
            problems.append(str(error))
    print(f"{'FAILED' if problems else 'PASSED'}: {BUILD}", *problems, sep="\n  ")
    if problems:
        raise typer.Exit(1)


def results() -> dict[str, Figures]:
    """Of every kind of meter and every equation of state, at one point each."""
    return {
        **{kind: _figures(specimens.of_kind(kind)) for kind in KINDS},
        **{name: _figures(specimens.of_gas(name)) for name in specimens.GASES},
    }


def _figures(station: Station) -> Figures:
    *_, meter = station.meters.values()
    point = _TWO_PHASE_POINT if meter.kind.name == "two_phase" else _POINT
    assignments = [f"{tag}={point[tag.partition('-')[0]]}" for tag in station.signals]
    flows = explain(station, meter.name, assignments)["values"]
    return {f"{name} {part}": flows[name][part] for name in flows for part in _TOLERANCES}


def _differences(found: dict[str, Figures], reference: dict[str, Figures]) -> Iterator[str]:
    for case, figures in reference.items():
        for name, expected in figures.items():
            own, tolerance = found[case].get(name), _TOLERANCES[name.split()[-1]]
            if own is None or not math.isclose(own, expected, rel_tol=tolerance):
                yield f"{case}: its {name} is {own}, and should be {expected}"
