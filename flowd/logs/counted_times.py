"""Times that are counts: from a start, or in days as spreadsheets have them."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, time, timedelta
from itertools import pairwise

from flowd.inputs import TIME, Unit, unit_in
from flowd.inputs.tables import NumberReader
from flowd.logs.times import SERIAL_DAYS, SERIAL_ZERO

Rewriting = Callable[[str], str]
"""To ISO 8601. A cell of another kind stays as it is. Raises ValueError."""

CLOCK = re.compile(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?: ?([AP])M)?", re.IGNORECASE)
_DAY = 86400


def are_serial_dates(numbers: Sequence[float], *, is_called_date: bool) -> bool:
    """Seconds of the day are of the same size, but go in whole or round steps."""
    if sum(SERIAL_DAYS.start <= n < SERIAL_DAYS.stop for n in numbers) <= len(numbers) / 2:
        return False
    steps = sorted(abs(b - a) for a, b in pairwise(numbers) if a != b)
    step = steps[len(steps) // 2] if steps else 1.0
    is_round = abs(float(f"{step:.1g}") / step - 1) < 1e-4 or abs(step - 0.25) < 1e-9
    has_many_decimals = any(abs(round(n, 3) - n) > 1e-8 for n in numbers)
    return is_called_date or (step < 1 and has_many_decimals and (not is_round or step < 1e-3))


def from_serial(read: NumberReader, cells: Sequence[str]) -> Rewriting:
    """To the whole minute or second, if that is within what the decimals can tell."""
    decimals = max(len(re.split("[.,]", f"{cell}.")[1]) for cell in cells)
    doubt = max(0.51 * _DAY * 10.0**-decimals, 1e-3) if decimals > 2 else 1e-3
    zero = datetime.combine(SERIAL_ZERO, time())

    def rewritten(cell: str) -> str:
        if (days := read(cell)) is None or not SERIAL_DAYS.start <= days < SERIAL_DAYS.stop:
            return cell
        seconds = days * _DAY
        rounded = (grid * round(seconds / grid) for grid in (3600, 60, 1))
        seconds = next((each for each in rounded if abs(each - seconds) <= doubt), seconds)
        return (zero + timedelta(milliseconds=round(1000 * seconds))).isoformat()

    return rewritten


def from_start(read: NumberReader, start: int, unit: Unit) -> Rewriting:
    """`start` is in microseconds since 1970."""
    zero = datetime.fromtimestamp(0, UTC) + timedelta(microseconds=start)

    def rewritten(cell: str) -> str:
        if CLOCK.fullmatch(cell):
            return (zero + timedelta(seconds=clock_seconds(cell))).isoformat()
        number, symbol = read.with_symbol(cell)
        own = unit_in(symbol) if symbol else unit
        if number is None or not (own and own.measures(TIME)):
            return cell
        if not abs(seconds := number * own.scale) < 1e9:
            raise ValueError("is over 30 years from the start; correct it, or give --unit time=ms")
        return (zero + timedelta(seconds=seconds)).isoformat()

    return rewritten


def on_days_from(day: datetime) -> Rewriting:
    """For times of day without a date. One that falls by over half a day has passed midnight."""
    latest = 0.0

    def rewritten(cell: str) -> str:
        nonlocal latest
        if not CLOCK.fullmatch(cell):
            return cell
        seconds = clock_seconds(cell)
        if latest:
            seconds += _DAY * round((latest - seconds) / _DAY)
        latest = seconds
        return (day + timedelta(seconds=seconds)).isoformat()

    return rewritten


def clock_seconds(cell: str) -> float:
    found = CLOCK.fullmatch(cell)
    assert found
    hour = int(found[1]) % 12 + 12 * (found[4].upper() == "P") if found[4] else int(found[1])
    return 3600 * hour + 60 * int(found[2]) + float((found[3] or "0").replace(",", "."))
