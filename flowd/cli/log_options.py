"""The options of every command that reads a log."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, Literal

from typer import Option

from flowd.cli.arguments import seconds
from flowd.errors import InputError
from flowd.logs import LogOptions


def _log_options(
    columns: Annotated[
        list[str] | None,
        Option("--map", metavar="TAG=COLUMN", help="The log's name for a signal, or for time."),
    ] = None,
    units: Annotated[
        list[str] | None,
        Option("--unit", metavar="TAG=UNIT", help="The unit of a signal's values, or of time."),
    ] = None,
    good: Annotated[
        list[str] | None,
        Option(metavar="VALUES", help="The qualities that mean good, such as 0,1 or Status=Run."),
    ] = None,
    where: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Read only such rows.")
    ] = None,
    ignore: Annotated[
        list[str] | None, Option(metavar="NAME", help="A column or signal to pass over.")
    ] = None,
    start: Annotated[
        str | None, Option(metavar="TIME", help="From when the log's times count.")
    ] = None,
    period: Annotated[
        str | None, Option(metavar="TIME", help="From row to row, if the log's times are coarse.")
    ] = None,
    hold: Annotated[
        str | None, Option(metavar="TIME", help="How long a value stands, if logged on change.")
    ] = None,
    sort: Annotated[bool, Option("--sort", help="Put the log's rows in order first.")] = False,
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="The log's, if it is not the station's.")
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, Option(help="If the log's dates do not show it.")
    ] = None,
    repeated_hour: Annotated[
        Literal["in-order", "first", "second"] | None, Option(help="When the clocks go back.")
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, Option(help="If the log's numbers do not show it.")
    ] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="The log's code page, such as cp1251.")
    ] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="Of an xlsx log.")] = None,
) -> LogOptions:
    return LogOptions(
        columns=_pairs(columns, "--map", "column", "PT-101=Inlet P"),
        units=_pairs(units, "--unit", "unit", "PT-101=barg"),
        where=_pairs(where, "--where", "value", "Well=North 1"),
        good=good or (),
        ignore=ignore or (),
        start=start,
        period=seconds(period, "--period"),
        hold=seconds(hold, "--hold"),
        sort=sort,
        timezone=timezone,
        date_order=date_order,
        repeated_hour=repeated_hour,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )


def _pairs(given: list[str] | None, option: str, what: str, example: str) -> dict[str, str]:
    found = {}
    for pair in given or ():
        name, _, value = (part.strip() for part in pair.partition("="))
        if not (name and value):
            raise InputError(f'{option}: "{pair}" names no {what}; write it like "{example}"')
        found[name] = value
    return found


def reads_a_log(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options to a command, which gets them as its keyword `log_options`."""
    shared = inspect.signature(_log_options).parameters
    own = [p for p in inspect.signature(command).parameters.values() if p.name != "log_options"]

    @wraps(command)
    def with_options(*arguments: Any, **keywords: Any) -> None:
        given = {name: keywords.pop(name) for name in shared if name in keywords}
        command(*arguments, **keywords, log_options=_log_options(**given))

    with_options.__signature__ = inspect.Signature([*own, *shared.values()])  # type: ignore[attr-defined]
    with_options.__annotations__ = {p.name: p.annotation for p in (*own, *shared.values())}
    return with_options
