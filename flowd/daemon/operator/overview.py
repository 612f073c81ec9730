"""Each meter as `flowd status` shows it. The daemon works it out, so the command starts quickly."""

from collections.abc import Iterable
from contextlib import suppress

from flowd.accounting import recent_days
from flowd.engine import EngineState, RecordBuilder
from flowd.ledger import LedgerError, open_reader
from flowd.model import Amounts, Payload, Reading, encode
from flowd.station import Station

_OF_A_READING = "quality", "flags", "values", "totals"


def overview(
    station: Station, state: EngineState, readings: Iterable[Reading], now: int
) -> Payload:
    days: dict[tuple[str, bool], list[Amounts]] = {}
    with suppress(LedgerError), open_reader(station.data_dir) as reader:  # The status says why.
        if reader:
            days = recent_days(reader, station.settings, now)
    for record in RecordBuilder(station).so_far(state, "day"):
        days.setdefault((record.meter, True), []).append(record.amounts)
    return {
        reading.meter: {
            **{
                k: value
                for k, value in encode.reading(reading).items()
                if k.endswith(_OF_A_READING)
            },
            "today": _net_gas(reading, days.get((reading.meter, True))),
            "yesterday": _net_gas(reading, days.get((reading.meter, False))),
        }
        for reading in readings
    }


def _net_gas(like: Reading, parts: list[Amounts] | None) -> Payload | None:
    if not parts:
        return None
    gas, units = Amounts.total(parts), like.units
    return {
        name: {"value": units[name].from_si(gas.net(name)), "unit": units[name].symbol}
        for name in like.totals.names
    }
