"""Arguments and help. Each command imports its work when called, so that --help is quick."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer import Argument, Option

from flowd.cli import (
    accounting_commands,
    daemon_commands,
    fleet_commands,
    lab_commands,
    operator_commands,
)
from flowd.cli.log_options import reads_a_log
from flowd.cli.overview import ByJob
from flowd.cli.parameters import (
    AsJson,
    Duration,
    MeterName,
    Report,
    ScenarioFile,
    Seed,
    ServedLog,
    StationFile,
)

if TYPE_CHECKING:
    from flowd.logs import LogOptions

app = typer.Typer(
    cls=ByJob,
    help="An open flow computer for natural gas. Start with `flowd demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for group in (
    daemon_commands,
    operator_commands,
    accounting_commands,
    fleet_commands,
    lab_commands,
):
    app.add_typer(group.app)


class Format(StrEnum):
    JSONL = "jsonl"
    CSV = "csv"
    SUMMARY = "summary"


def _show_version(asked: bool) -> None:
    if asked:
        from flowd.engine import VERSION

        print(f"flowd {VERSION}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    context: typer.Context,
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    from flowd.cli import process
    from flowd.daemon import garbage_collection

    garbage_collection.relax()
    process.configure_logging()
    if context.invoked_subcommand in ("collect", "demo", "run", "simulate"):
        process.stop_at_once_on_signal()
    if context.invoked_subcommand == "run":
        process.postpone_reloading()

    from flowd.jit import on_first_compile

    context.with_resource(on_first_compile(process.announce_compiling))


@app.command()
def demo(
    duration: Duration = None,
    mqtt_port: Annotated[
        int, Option(min=0, max=65535, metavar="N", help="The broker's port. 0 takes a free one.")
    ] = 0,
    http_port: Annotated[int, Option(min=0, max=65535, metavar="N", help="The page's port.")] = 0,
) -> None:
    """Show live readings from a simulated plant."""
    from flowd.cli.demo import run_demo

    run_demo(duration, mqtt_port, http_port)


@app.command()
def init(
    directory: Annotated[Path, Argument(metavar="DIR", help="Where to write.")],
    kind: Annotated[
        str | None,
        Option("--kind", metavar="KIND", help="The kind of meter, such as orifice or rotary."),
    ] = None,
    units: Annotated[Literal["metric", "us"], Option(help="The system of units.")] = "metric",
) -> None:
    """Write a working station to edit."""
    from flowd.cli.init import write_station

    write_station(directory, kind, in_us_units=units == "us")


@app.command()
@reads_a_log
def check(
    station: StationFile,
    probe: Annotated[bool, Option("--probe", help="Also read each signal once.")] = False,
    log: Annotated[
        Path | None, Option("--log", metavar="LOG", help="Also show how this log will be read.")
    ] = None,
    as_json: AsJson = False,
    *,
    log_options: "LogOptions",
) -> None:
    """Validate a station file and its calibrations."""
    from flowd.cli.check import check_station

    if log is None:
        raise typer.Exit(0 if check_station(station, probe, as_json) else 1)
    from flowd.cli.check_log import check_with_log

    raise typer.Exit(0 if check_with_log(station, probe, as_json, log, log_options) else 1)


@app.command()
@reads_a_log
def simulate(
    station: StationFile,
    duration: Duration = None,
    scenario: ScenarioFile = None,
    seed: Seed = 0,
    truth: Annotated[
        Path | None, Option(metavar="FILE", help="Write the true flows to a new JSON Lines file.")
    ] = None,
    log: ServedLog = None,
    speed: Annotated[
        float, Option(min=0.01, max=10_000, metavar="N", help="Play the log N times as fast.")
    ] = 1.0,
    loop: Annotated[bool, Option("--loop", help="Begin the log again at its end.")] = False,
    *,
    log_options: "LogOptions",
) -> None:
    """Serve a simulated plant, or a log, over Modbus."""
    from flowd.cli.simulate import run_simulator
    from flowd.soak import PlantSource

    run_simulator(
        station, duration, PlantSource(scenario, seed, log, log_options, speed, loop), truth
    )


@app.command()
@reads_a_log
def replay(
    station: StationFile,
    log: Annotated[Path, Argument(metavar="LOG", help="A table of samples, or a recording.")],
    output_format: Annotated[Format, Option("--format", help="What to print.")] = Format.JSONL,
    records: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write hourly and daily records to a new .csv or .jsonl file."),
    ] = None,
    report: Report = None,
    ledger: Annotated[
        bool, Option("--ledger", help="Also begin the station's ledger with the log.")
    ] = False,
    *,
    log_options: "LogOptions",
) -> None:
    """Compute a log offline."""
    from flowd.cli.replay import run_replay

    run_replay(station, log, log_options, output_format.value, records, report, ledger=ledger)


@app.command()
@reads_a_log
def soak(
    station: StationFile,
    duration: Annotated[
        str, Option(metavar="TIME", help="Of the station's time: 24h is 86,400 cycles of 1 s.")
    ] = "5min",
    speed: Annotated[
        float, Option(min=1, metavar="N", help="Run N cycles in the time of one.")
    ] = 1.0,
    scenario: ScenarioFile = None,
    log: ServedLog = None,
    seed: Seed = 0,
    faults: Annotated[bool, Option(help="Inject a schedule of faults.")] = True,
    report: Annotated[Path, Option(metavar="FILE.html", help="The report.")] = Path("soak.html"),
    keep: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the ledger and logs in a new folder.")
    ] = None,
    as_json: AsJson = False,
    *,
    log_options: "LogOptions",
) -> None:
    """Run the daemon through faults on loopback, and judge it."""
    from flowd.cli.soak import run_soak
    from flowd.soak import PlantSource

    source = PlantSource(scenario, seed, log, log_options, speed, loop=True)
    raise typer.Exit(0 if run_soak(station, duration, source, faults, report, keep, as_json) else 1)


@app.command()
def explain(
    station: StationFile,
    meter: MeterName,
    assignments: Annotated[
        list[str] | None,
        Option("--set", metavar="TAG=VALUE", help="A signal, in its own unit unless one is given."),
    ] = None,
    monte_carlo: Annotated[
        bool, Option("--monte-carlo", help="Also propagate the distributions, after JCGM 101.")
    ] = False,
    draws: Annotated[int, Option(min=10**4, max=10**7, metavar="N", help="For that.")] = 10**6,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Show one operating point and its uncertainty budgets."""
    from flowd.cli.explain import show_explanation

    draws = draws if monte_carlo else 0
    has_result = show_explanation(station, meter, assignments or [], draws, seed, as_json)
    raise typer.Exit(0 if has_result else 1)


@app.command()
def registers(
    station: StationFile,
    enron: Annotated[bool, Option("--enron", help="That of the Enron server.")] = False,
) -> None:
    """Print the Modbus server's register map as CSV."""
    from flowd.cli.describe import print_registers

    print_registers(station, enron=enron)


@app.command()
def schema(name: Literal["station", "reading", "record", "correction", "event", "status"]) -> None:
    """Print the JSON Schema of the station file or of a payload."""
    from flowd.cli.describe import print_schema

    print_schema(name)
