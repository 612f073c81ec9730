"""The options of every command that reads a log."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from flowd.inputs.errors import InputError

if TYPE_CHECKING:
    from flowd.logs.options import LogOptions


def _log_options(
    pairs: Annotated[
        list[str] | None,
        Option("--map", metavar="TAG=COLUMN", help="The log's name for a signal, or for time."),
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
) -> "LogOptions":
    from flowd.cli.arguments import seconds
    from flowd.logs.options import LogOptions

    columns = {}
    for pair in pairs or ():
        tag, _, column = (part.strip() for part in pair.partition("="))
        if not (tag and column):
            raise InputError(f'--map: "{pair}" names no column; write it like "PT-101=Inlet P"')
        columns[tag] = column
    return LogOptions(
        columns=columns,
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


def reads_a_log(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options to a command, which gets them as its keyword `log_options`."""
    shared = inspect.signature(_log_options).parameters
    own = [p for p in inspect.signature(command).parameters.values() if p.name != "log_options"]

    @wraps(command)
    def with_options(**arguments: Any) -> None:
        options = _log_options(**{name: arguments.pop(name) for name in shared})
        command(**arguments, log_options=options)

    with_options.__signature__ = inspect.Signature([*own, *shared.values()])  # type: ignore[attr-defined]
    with_options.__annotations__ = {p.name: p.annotation for p in (*own, *shared.values())}
    return with_options
