"""The unit that a signal has in a log, wherever the log says it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from flowd.errors import InputError
from flowd.inputs import Unit, parse_unit, unit_in
from flowd.inputs.tables import AmbiguousError, loosely, one_unit, unbracketed
from flowd.logs.columns import LogColumns

Conversion = Callable[[Any], Any]
"""Of a number or an array, to the signal's unit."""


class LoggedUnit:
    def __init__(self, columns: LogColumns, tag: str, label: str, stated: Sequence[str]) -> None:
        """`stated` is what the header says, and `label` how messages call the column."""
        self._station, self._tag = columns.station, tag
        self._own, self._by_symbol = self._station.signals[tag].unit, dict[str, Conversion]()
        self.is_given = tag in columns.options.units
        try:
            if self.is_given:
                stated = [columns.options.units[tag]]
            self.stated = one_unit(stated or _in_titles(columns, tag))
            self.convert = self._conversion(self.stated)
        except ValueError as error:
            if self.is_given:
                raise InputError(f"{tag}: {error}", field="units") from None
            raise columns.header.problem(label, self._with_option(error, stated)) from None

    @property
    def symbol(self) -> str:
        """That of the first values."""
        return next(iter(self._by_symbol), (self.stated or self._own).symbol)

    @property
    def source(self) -> str:
        if self.is_given:
            return "--unit"
        return "the log" if self.stated or self._by_symbol else "the station"

    def of_cell(self, symbol: str) -> Conversion:
        """For a value with a unit of its own. Raises ValueError."""
        if symbol not in self._by_symbol:
            try:
                unit = parse_unit(unbracketed(symbol))
                if self.stated and unit.dimensionality == self.stated.dimensionality:
                    unit = replace(unit, reference=unit.reference or self.stated.reference)
                conversion = self._conversion(unit) if unit.symbol else self.convert
            except ValueError as error:
                known = unit_in(unbracketed(symbol))
                fits = known and known.dimensionality == self._own.dimensionality
                kind = AmbiguousError if fits else ValueError
                raise kind(self._with_option(error, [symbol])) from None
            self._by_symbol[symbol] = conversion
        return self._by_symbol[symbol]

    def _conversion(self, unit: Unit | None) -> Conversion:
        if unit is None:
            return lambda number: number
        for gas in self._station.gases.values() if unit.base_temperatures else ():
            base = getattr(gas.settings, "metering_temperature", None)
            if self._tag in gas.tags and base and not unit.suits_base(base):
                raise ValueError(f'"{unit.symbol}" is not at the gas\'s metering_temperature')
        atmosphere = self._station.settings.atmospheric_pressure
        convert = partial(self._own.convert, source=unit, atmospheric_pressure=atmosphere)
        convert(0.0)
        return convert

    def _with_option(self, error: ValueError, stated: Sequence[str]) -> str:
        cause, unit = str(error), unit_in(stated[0]) if stated else None
        if "absolute or gauge" in cause and unit:
            ends = ("g", "a") if unit.symbol in ("bar", "mbar", "psi") else ("(g)", "(a)")
            gauge, absolute = (f'--unit "{self._tag}={unit.symbol}{end}"' for end in ends)
            return f"{cause.partition('; ')[0]}; give {gauge} or {absolute}"
        example = f'--unit "{self._tag}={self._own.symbol or 1}"'
        return f"{cause}. If the log names its unit wrongly or oddly, give it, like {example}"


def _in_titles(columns: LogColumns, tag: str) -> list[str]:
    """From a list of tags above the header. Raises ValueError if a title leaves it in doubt."""
    own, name = columns.station.signals[tag].unit, f" {loosely(columns.names[tag])} "
    doubt = None
    for title in columns.titles_with_units if own.symbol else ():
        fitting = {
            part: unit
            for part, unit in title.units.items()
            if unit.like(own).dimensionality == own.dimensionality
        }
        if fitting and name in title.words:
            named = [unit.symbol for part, unit in fitting.items() if name in part]
            if not columns.stream.sample or title.line < columns.stream.sample[0].line:
                return named or [unit.symbol for unit in fitting.values()]
        units = [unit for unit in fitting.values() if own.reference or not unit.reference]
        if units and (title.is_general or name in title.words):
            if any(unit.same_as(own) for unit in units):
                return []
            doubt = doubt or f'may be in "{units[0].symbol}", as line {title.line} says'
    if doubt:
        raise ValueError(doubt)
    return []
