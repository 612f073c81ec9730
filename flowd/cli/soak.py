"""`flowd soak`."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import structlog

from flowd.cli import display
from flowd.cli.arguments import load_and_log, seconds
from flowd.cli.process import stop_event
from flowd.engine import FlowComputer, to_json
from flowd.errors import InputError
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


def run_soak(
    path: Path,
    duration: str,
    source: PlantSource,
    faults: bool,
    report: Path,
    keep: Path | None,
    as_json: bool,
) -> bool:
    """Whether it passed."""
    real = load_and_log(path)
    cycles = round((seconds(duration) or 0) / real.cycle)
    if cycles < _FEWEST_CYCLES:
        raise InputError(f"--duration: too short to judge; give {_FEWEST_CYCLES} cycles or more")
    check_destination(report)
    with _workspace(keep) as folder:
        copy = on_loopback(
            real, folder, source.speed, raw_frames=source.speed == 1 and not source.log
        )
        station, plant = copy.station, source.plant(copy.station)
        FlowComputer(station)  # So that the daemon finds its kernels compiled.
        planned = (
            schedule(station, cycles * station.cycle, source.seed)
            if faults
            else FaultSchedule([], [], [])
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
        f"{source.log.name if source.log else 'a simulated plant'}, through {evidence.broker}, "
        f"with {len(evidence.injected)} faults and {len(evidence.flow_changes)} changes of flow "
        f"from seed {source.seed}."
    )
    if as_json:
        figures = {"cycles": evidence.cycles, "seconds": evidence.seconds, "seed": source.seed}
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
    return passed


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
