"""Arguments and help. Each command imports its work when called, so that --help is quick."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from flowd import __version__

app = typer.Typer(
    help="An open flow computer for natural gas. Start with `flowd demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StationFile = Annotated[Path, Argument(metavar="STATION", help="The station file.")]
Duration = Annotated[
    str | None, Option(metavar="TIME", help="Stop after this long, such as 30s, 5min or 2h.")
]
AsJson = Annotated[bool, Option("--json", help="Print JSON for programs.")]


class Format(StrEnum):
    JSONL = "jsonl"
    CSV = "csv"
    SUMMARY = "summary"


def _show_version(asked: bool) -> None:
    if asked:
        print(f"flowd {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    context: typer.Context,
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    from flowd.cli import process

    process.configure_logging()
    if context.invoked_subcommand in ("demo", "run", "simulate"):
        process.stop_at_once_on_signal()

    from flowd.jit import on_first_compile

    context.with_resource(on_first_compile(process.announce_compiling))


@app.command()
def demo(
    duration: Duration = None,
    mqtt_port: Annotated[
        int, Option(min=0, max=65535, metavar="N", help="The broker's port. 0 takes a free one.")
    ] = 0,
) -> None:
    """Show live readings from a simulated plant, with nothing to set up."""
    from flowd.cli.demo import run_demo

    run_demo(duration, mqtt_port)


@app.command()
def init(directory: Annotated[Path, Argument(metavar="DIR", help="Where to write.")]) -> None:
    """Write a working station to edit."""
    from flowd.cli.init import write_station

    write_station(directory)


@app.command()
def check(
    station: StationFile,
    probe: Annotated[bool, Option("--probe", help="Also read each signal once.")] = False,
    as_json: AsJson = False,
) -> None:
    """Validate a station file and its calibrations."""
    from flowd.cli.check import check_station

    raise typer.Exit(0 if check_station(station, probe, as_json) else 1)


@app.command()
def run(
    station: StationFile,
    duration: Duration = None,
    record: Annotated[
        Path | None, Option(metavar="LOG", help="Write each cycle's inputs to a new log.")
    ] = None,
) -> None:
    """Run the daemon: poll, compute and publish."""
    from flowd.cli.serve import run_daemon

    run_daemon(station, duration, record)


@app.command()
def simulate(
    station: StationFile,
    duration: Duration = None,
    seed: Annotated[int, Option(min=0, metavar="N", help="Picks the errors and the noise.")] = 0,
    truth: Annotated[
        Path | None, Option(metavar="FILE", help="Write the true flows to a new JSON Lines file.")
    ] = None,
) -> None:
    """Serve the station's devices over Modbus, from a simulated plant."""
    from flowd.cli.serve import run_simulator

    run_simulator(station, duration, seed, truth)


@app.command()
def replay(
    station: StationFile,
    log: Annotated[Path, Argument(metavar="LOG", help="A CSV file: time, and a column per tag.")],
    output_format: Annotated[Format, Option("--format", help="What to print.")] = Format.JSONL,
) -> None:
    """Compute a log offline."""
    from flowd.cli.arguments import load_and_log
    from flowd.replay.formats import WRITERS
    from flowd.replay.run import replay_blocks

    WRITERS[output_format](replay_blocks(load_and_log(station), log), sys.stdout)


@app.command()
def explain(
    station: StationFile,
    meter: Annotated[str, Argument(metavar="METER", help="The meter's name.")],
    assignments: Annotated[
        list[str] | None,
        Option("--set", metavar="TAG=VALUE", help="A signal, in its own unit unless one is given."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show one operating point: intermediate values and uncertainty budgets."""
    from flowd.cli.explain import show_explanation

    raise typer.Exit(0 if show_explanation(station, meter, assignments or [], as_json) else 1)
