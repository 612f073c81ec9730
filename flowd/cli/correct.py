"""`flowd correct`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from flowd.accounting import local_time, window_of
from flowd.accounting.corrections import Corrector, differences, journal_entries
from flowd.cli import display
from flowd.cli.arguments import load_and_log, station_or_last
from flowd.daemon import wall_time
from flowd.engine import Payload, to_json
from flowd.errors import InputError
from flowd.ledger import InUseError, LedgerError, appending, reading_ledger
from flowd.operator_client import NotRunningError, ask
from flowd.station import Station


def run_correction(
    path: Path,
    corrected_path: Path | None,
    estimate: str | None,
    times: tuple[str, str],
    meter: str | None,
    who: Mapping[str, str] | None,
    as_json: bool,
) -> None:
    """It is applied if `who` says by whom."""
    if (corrected_path is None) == (estimate is None):
        raise InputError("give either a corrected station file, or --estimate for a gap")
    if estimate and not meter:
        raise InputError("--estimate: say whose gap it is; add --meter NAME")
    station = station_or_last(path)
    right, span = (
        load_and_log(corrected_path) if corrected_path else station,
        window_of(*times, station.settings),
    )
    if right.name != station.name:
        raise InputError(
            f'{right.path}: is of the station "{right.name}"; copy {path}, and correct that'
        )
    if meter is not None and right.meter(meter).is_sum:
        raise InputError(f"--meter: {meter} is a sum, and follows its members; name one of them")
    with reading_ledger(station) as reader, display.progress_bars() as bar:
        task, corrector = (
            bar.add_task("Recomputing", total=1),
            Corrector(reader, right, span, meter),
        )
        if estimate is None:
            proposal = corrector.by_settings(lambda share: bar.update(task, completed=share))
        else:
            proposal = corrector.by_estimate(estimate)
        shown = differences(proposal, corrector.configs, right)
    if applied := bool(who and proposal.changes):
        entries = journal_entries(proposal, shown, who or {}, wall_time())
        _append(station, entries, right.texts if corrected_path else None)
    if as_json:
        print(to_json({"applied": applied, **shown}))
    else:
        _print(shown, station.settings.timezone, applied)


def _append(station: Station, entries: Sequence[Payload], texts: Mapping[str, str] | None) -> None:
    try:
        ask(station.data_dir, "append", entries, station=station.name, texts=texts)
    except NotRunningError:
        try:
            appending.append(station, entries, texts)
        except InUseError:
            raise InputError(
                "flowd is starting or stopping, and nothing was changed; try again"
            ) from None
        except LedgerError as error:
            raise InputError(f"nothing was changed: {error}") from None


def _print(shown: Payload, zone: str, applied: bool) -> None:
    start, end = (local_time(shown[key], zone) for key in ("start", "end"))
    print(f"From {start} to {end}", *display.change_lines(shown["changes"]), sep="\n")
    headers = "Meter", ">Hours", "Total", ">Before", ">Corrected", ">Difference", ">%", "Unit"
    rows = [
        (
            *(meter, str(own["records"]), name, f"{t['before']:,.3f}", f"{t['corrected']:,.3f}"),
            f"{t['difference']:+,.3f}",
            f"{100 * t['difference'] / t['before']:+.4f}" if t["before"] else "",
            t["unit"],
        )
        for meter, own in shown["meters"].items()
        for name, t in own["totals"].items()
    ]
    if rows:
        display.console().print("", display.table(headers, rows), "")
    outcome = "Nothing was changed yet. To apply it, add --apply --by NAME --reason TEXT."
    outcome = "Applied. The original records stay as they were." if applied else outcome
    print(*shown["notes"], outcome if rows else "No record would change.", sep="\n")
