"""The commands that mend findings. What only the user can know is left blank, never guessed."""

from flowd.accounting.validation.finding import Rows
from flowd.accounting.validation.history import History
from flowd.inputs import key_path
from flowd.model import Direction

BLANK = "___"
LINE_INPUTS = "pressure", "temperature"
"""The inputs that change so slowly that one stated value can stand for them."""


def estimate(history: History, rows: Rows) -> tuple[str, ...]:
    """It is of reverse flow if most gas around that time went backwards."""
    near = history.records[max(rows[0] - 1, 0) : rows[-1] + 2]
    forward, reverse = (
        sum(record.amounts.in_direction(history.total, way) for record in near) for way in Direction
    )
    amount = f"{BLANK} {history.last.units[history.total].symbol}"
    options = "--meter", history.name, "--estimate", amount
    return "correct", *options, *["--reverse"] * (reverse > forward)


def override(history: History, rows: Rows) -> tuple[str, ...]:
    return *estimate(history, rows), "--override"


def setting(*keys: str, value: str = BLANK) -> tuple[str, ...]:
    return "--set", f"{key_path(*keys)}={value}"


def fallback(history: History, rows: Rows, tag: str) -> tuple[str, ...]:
    unit = history.station_at(rows[0]).all_signals[tag].unit.symbol
    return "correct", *setting("signals", tag, "fallback", value=f"{BLANK} {unit}")
