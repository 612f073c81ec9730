"""Run the daemon through faults on loopback, and judge it.

Example: flowd soak station.toml --duration 5min
"""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import structlog
import typer
from typer import Option

from flowd.cli import display
from flowd.cli.arguments import load_and_log, seconds
from flowd.cli.log_options import reads_a_log
from flowd.cli.parameters import (
    AsJson,
    ScenarioFile,
    Seed,
    ServedLog,
    StationFile,
)
from flowd.cli.process import stop_event
from flowd.engine import FlowComputer
from flowd.errors import InputError
from flowd.logs import LogOptions
from flowd.model import to_json
from flowd.reports import check_destination
from flowd.soak import (
    Evidence,
    FaultSchedule,
    PlantSource,
    Soak,
    checks_sheet,
    judge,
    on_loopback,
    schedule,
    write_report,
)

_log = structlog.get_logger()
_FEWEST_CYCLES = 10


@reads_a_log
def main(
    path: StationFile,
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
    log_options: LogOptions,
) -> None:
    source = PlantSource(scenario, seed, log, log_options, speed, loop=True)
    real = load_and_log(path)
    cycles = round((seconds(duration) or 0) / real.cycle)
    if cycles < _FEWEST_CYCLES:
        raise InputError(f"--duration: too short to judge; give {_FEWEST_CYCLES} cycles or more")
    check_destination(report)
    with _workspace(keep) as folder:
        copy = on_loopback(real, folder, speed, raw_frames=speed == 1 and not log)
        station = copy.station
        plant = source.plant(station)
        FlowComputer(station)  # So that the daemon finds its kernels compiled.
        planned = (
            schedule(station, cycles * station.cycle, seed) if faults else FaultSchedule([], [], [])
        )
        _log.info(
            "soaking", cycles=cycles, faults=len(planned.faults), seconds=cycles * station.cycle
        )
        evidence = asyncio.run(_watch(Soak(copy, plant, cycles, planned), cycles))
        _log.info("judging")
        checks = judge(evidence, station, real.cycle)
        if evidence.failure:
            last_words = (folder / "daemon.log").read_text().splitlines()[-5:]
            _log.error(evidence.failure, daemon_log=last_words)

    passed = all(check.passed is not False for check in checks)
    word = "PASSED" if passed else "FAILED"
    setting = (
        f"{evidence.cycles:,} cycles in {evidence.seconds:,.0f} s, on "
        f"{log.name if log else 'a simulated plant'}, through {evidence.broker}, "
        f"with {len(evidence.injected)} faults and {len(evidence.flow_changes)} changes of flow "
        f"from seed {seed}."
    )
    if as_json:
        figures = {"cycles": evidence.cycles, "seconds": evidence.seconds, "seed": seed}
        details = {
            "checks": [check._asdict() for check in checks],
            "faults": [fault.described() for fault in evidence.injected],
            "flow_changes": [change.described() for change in evidence.flow_changes],
        }
        print(to_json({"passed": passed, "broker": evidence.broker, **figures, **details}))
    else:
        display.show(checks_sheet(checks))
        print(f"{word}: {setting}")
    write_report(report, f"Soak of {real.name}: {word}", setting, evidence, checks)
    _log.info("wrote the report", file=str(report))
    if not passed:
        raise typer.Exit(1)


async def _watch(soak: Soak, cycles: int) -> Evidence:
    with display.progress_bars() as bar:
        task = bar.add_task("Soaking", total=cycles)
        return await soak.run(stop_event(None), lambda done: bar.update(task, completed=done))


@contextmanager
def _workspace(keep: Path | None) -> Iterator[Path]:
    if keep is None:
        with TemporaryDirectory(prefix="flowd-soak-") as folder:
            yield Path(folder)
        return
    try:
        keep.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"--keep: {keep}: {error.strerror}; name a new folder") from None
    yield keep.resolve()
