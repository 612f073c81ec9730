"""The commands of the laboratory. Each imports its work when called."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from flowd.cli.parameters import AsJson, Duration, MeterName, ProvingFile, Report, Seed, StationFile

app = typer.Typer()


class SamplingChoice(StrEnum):
    PAPER = "paper"
    FIELD = "field"
    BOTH = "both"


@app.command()
def calibrate(
    station: StationFile, meter: MeterName, report: Report = None, as_json: AsJson = False
) -> None:
    """Fit a meter's calibration table, and show how good the fit is."""
    from flowd.cli.calibrate import show_calibration

    show_calibration(station, meter, report, as_json)


@app.command()
def prove(
    station: StationFile,
    proving: ProvingFile,
    runs: Annotated[
        Path | None, Option(metavar="TABLE", help="Take the runs from a table, and not live.")
    ] = None,
    duration: Duration = None,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="The calibration table. By default PROVING.csv.")
    ] = None,
    report: Annotated[Path | None, Option(metavar="FILE.html", help="The certificate.")] = None,
    as_json: AsJson = False,
) -> None:
    """Prove a turbine meter against a bank of masters."""
    from flowd.cli.prove import prove

    raise typer.Exit(0 if prove(station, proving, runs, duration, output, report, as_json) else 1)


@app.command()
def preflow(
    station: StationFile, proving: ProvingFile, report: Report = None, as_json: AsJson = False
) -> None:
    """Forecast how long a proving's temperatures take to settle."""
    from flowd.cli.preflow import show_preflow

    show_preflow(station, proving, report, as_json)


@app.command()
def compare(
    table: Annotated[
        Path, Argument(metavar="TABLE", help="lab, error, uncertainty, and reynolds or flow.")
    ],
    degree: Annotated[
        int | None, Option(min=0, max=4, metavar="N", help="Of the curve. By default by BIC.")
    ] = None,
    transfer_uncertainty: Annotated[
        str, Option(metavar="PERCENT", help="Of the transfer meters, expanded.")
    ] = "0.1 %",
    pair: Annotated[
        tuple[str, str] | None, Option(metavar="LAB LAB", help="Also compare these two directly.")
    ] = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Evaluate a comparison of laboratories."""
    from flowd.cli.compare import show_comparison

    show_comparison(table, degree, transfer_uncertainty, pair, report, as_json)


@app.command()
def train(
    output: Annotated[Path, Option(metavar="FILE", help="A new file for the model.")] = Path(
        "jt_model.json"
    ),
    ranges: Annotated[
        list[str] | None,
        Option("--range", metavar="NAME=LOW..HIGH", help='Such as "pressure=40..70 bara".'),
    ] = None,
    sampling: Annotated[
        SamplingChoice | None, Option(help="By default both, or field if a range is narrowed.")
    ] = None,
    samples: Annotated[
        int, Option(min=500, max=100_000, metavar="N", help="In each set.")
    ] = 20_000,
    keep: Annotated[int, Option(min=1, max=200, metavar="P", help="Nodes kept per layer.")] = 50,
    layers: Annotated[int, Option(min=1, max=30, metavar="L", help="Layers to search.")] = 15,
    weight: Annotated[float, Option(metavar="C_W", help="1 ranks by error alone.")] = 0.5,
    max_error: Annotated[str, Option(metavar="PERCENT", help="The threshold of RRSE.")] = "4 %",
    max_cost: Annotated[int, Option(min=1, metavar="N", help="The threshold of cost.")] = 50,
    nodes: Annotated[int, Option(min=1, max=128, metavar="N", help="The model's most.")] = 50,
    steps: Annotated[int, Option(min=0, metavar="N", help="Of refining. 0 leaves it out.")] = 200,
    eliminate: Annotated[bool, Option("--eliminate", help="Choose from all 13 inputs.")] = False,
    seed: Seed = 0,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Train a GMDH model of the Joule-Thomson correction."""
    from flowd.cli.train import Options, run_training

    options = Options(
        ranges or [],
        sampling,
        samples,
        keep,
        layers,
        weight,
        max_error,
        max_cost,
        nodes,
        steps,
        eliminate,
        seed,
    )
    run_training(options, output, report, as_json)
