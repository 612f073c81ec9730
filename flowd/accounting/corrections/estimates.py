"""A stated estimate of the gas in a gap. It counts as fault gas, and is marked as estimated."""

from collections.abc import Sequence

from flowd.errors import FieldName, InputError
from flowd.inputs import SECONDS_IN, split_rate, units
from flowd.ledger import Window
from flowd.model import ESTIMATED, Amounts, Record
from flowd.station import Meter, Station


def keeping_estimate(record: Record, earlier: Record) -> Record:
    """A recomputed record, with the estimate of as much of its gap as is left."""
    if not (seconds := earlier.times.estimated):
        return record
    share = min(1.0, record.times.gap / seconds)
    stated = earlier.amounts.parts[ESTIMATED]
    return record.with_estimate({n: share * q.value for n, q in stated.items()}, share * seconds)


def estimated(
    records: Sequence[Record], around: Sequence[Record], window: Window, text: str, station: Station
) -> list[Record]:
    """One meter's records, with an amount or a flowrate spread evenly over their gaps.

    The other quantities are in the proportions of the gas in the records `around` them.
    """
    meter, name = station.meters[records[0].meter], records[0].main_total
    gaps = [_gap_in(record, window) for record in records]
    per_second = _per_second(text, station, meter, name, sum(gaps) or 1.0)
    if not sum(gaps):
        problem = f"{meter.name} has no gap in this time; check "
        raise InputError((problem, FieldName("start"), " and ", FieldName("end")), field="estimate")
    if per_second and any("count_recovered" in record.flags for record in around):
        raise InputError(
            f"the counter of {meter.name} has made up for its absence, so this gas "
            "would count twice; see the records with the flag count_recovered",
            field="estimate",
        )
    shares, filled = _proportions(around, station, meter, name), []
    for record, seconds in zip(records, gaps, strict=True):
        amounts = {key: per_second * seconds * share for key, share in shares.items()}
        covered = seconds if per_second else 0.0
        filled.append(record.with_estimate(amounts, covered) if seconds else record)
    return filled


def _gap_in(record: Record, window: Window) -> float:
    overlap = min(record.end, window.end) - max(record.start, window.start)
    return min(record.times.gap, overlap / 1e6)


def _per_second(text: str, station: Station, meter: Meter, name: str, seconds: float) -> float:
    """The stated amount or flowrate as a flowrate in SI."""
    *_, output = station.totals_of(meter)[name]
    try:
        number, unit = units.split_quantity(text)
        symbol, time = split_rate(unit.symbol)
        si = output.amount_in_si(f"{number!r} {symbol}", station.base_of(meter).temperature)
    except ValueError as error:
        raise InputError(
            f'{error}; or give a flowrate, like "500 m3/h"', field="estimate"
        ) from None
    return si / SECONDS_IN.get(time, seconds)


def _proportions(
    around: Sequence[Record], station: Station, meter: Meter, name: str
) -> dict[str, float]:
    """By total: how much of it comes with one SI unit of the total `name`."""
    measured = Amounts.total(record.with_estimate({}, 0.0).amounts for record in around)
    names = [output.total_name for output in station.outputs_of(meter).values()]
    if whole := measured.gross(name):
        return {key: measured.gross(key) / whole for key in names}
    mass = float(meter.gas.struct.base_density)  # The stated gas says what it can.
    stated = {name: 1.0, "mass": mass, "energy": mass * float(meter.gas.struct.calorific_value)}
    return {key: stated[key] / stated[name] for key in names if key in stated}
