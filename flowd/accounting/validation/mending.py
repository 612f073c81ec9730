"""The commands that mend findings. What only the user can know is left blank, never guessed."""

from flowd.accounting.validation.finding import Rows
from flowd.accounting.validation.history import History
from flowd.inputs import key_path, parse_unit
from flowd.ledger import Window
from flowd.model import Direction
from flowd.station import ByComposition, Gas

BLANK = "___"


def estimate(history: History, rows: Rows, span: Window) -> tuple[str, ...]:
    """From a check meter that measured all the while, or else an amount for the user to state."""
    for check in history.check_meters():
        if check.is_sound_in(span):
            return "correct", "--meter", history.name, "--copy-from", check.name
    return _stated(history, rows)


def override(history: History, rows: Rows) -> tuple[str, ...]:
    return *_stated(history, rows), "--override"


def _stated(history: History, rows: Rows) -> tuple[str, ...]:
    """It is of reverse flow if most gas around that time went backwards."""
    near = history.records[max(rows[0] - 1, 0) : rows[-1] + 2]
    forward, reverse = (
        sum(record.amounts.in_direction(history.total, way) for record in near) for way in Direction
    )
    amount = f"{BLANK} {history.last.units[history.total].symbol}"
    options = "--meter", history.name, "--estimate", amount
    return "correct", *options, *["--reverse"] * (reverse > forward)


def setting(*keys: str, value: str = BLANK) -> tuple[str, ...]:
    return "--set", f"{key_path(*keys)}={value}"


def fallback(history: History, rows: Rows, failed: list[str]) -> tuple[str, ...]:
    """Where only the pressure or the temperature failed, the flow signal can still be used."""
    if not history.line_input(rows, failed):
        return ()
    unit = history.station_at(rows[0]).all_signals[failed[0]].unit
    value = f"{BLANK} {unit.symbol}"
    if unit.reference and not parse_unit(unit.symbol).reference:
        value += f"({unit.reference[0]})"
    return "correct", *setting("signals", failed[0], "fallback", value=value)


def stated_gas(gas: Gas) -> tuple[str, ...]:
    """In place of what its analyser gave."""
    by_figures = not isinstance(gas.settings, ByComposition)
    keys = list(gas.settings.stated) if by_figures else ["composition"]
    options = (option for key in keys for option in setting("gases", gas.name, key))
    return "correct", *setting("gases", gas.name, "analyser", value=""), *options


def duration(seconds: float) -> str:
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"
