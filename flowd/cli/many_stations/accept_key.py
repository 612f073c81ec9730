"""Accept a station's key in a fleet, beforehand or when it is new.

Example: flowd accept-key north north.pem --database fleet.sqlite --by "shift B" --reason "new"
"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from flowd.cli.arguments import public_key_in, who_and_why
from flowd.cli.parameters import By, Database, Reason, StationName
from flowd.errors import InputError
from flowd.fleet import Decisions, open_database


def main(
    station: StationName,
    url: Database,
    key: Annotated[
        Path | None, Argument(metavar="[KEY.pem]", help="What `flowd key` prints at the station.")
    ] = None,
    unsigned: Annotated[
        bool, Option("--unsigned", help="Or accept its entries that no signature covers.")
    ] = False,
    reject: Annotated[
        str | None, Option(metavar="KEY", help="Or never bill what has this key, or is `unsigned`.")
    ] = None,
    by: By = None,
    reason: Reason = None,
) -> None:
    if [bool(key), unsigned, bool(reject)].count(True) != 1:
        raise InputError("give one of KEY.pem, --unsigned and --reject")
    who, public_key = who_and_why(by, reason), key and public_key_in(key)
    with open_database(url, writable=True, may_begin=False) as database:
        decisions = Decisions(database, station, who)
        if public_key:
            print(decisions.accept_key(public_key))
        elif reject in (None, "unsigned"):
            print(decisions.judge_the_unsigned(accept=unsigned))
        else:
            print(decisions.reject_key(reject))
