"""One mistake is told by its option on the command line, and by its keyword in Python."""

import pytest

from flowd.api import InputError, LogOptions, load_station, read_events, replay_log
from tests.support.commands import command
from tests.support.stations import EXAMPLE

STATION, LOG = EXAMPLE / "station.toml", EXAMPLE / "log.csv"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["events", "--from", "soon"], '--from: "soon" is no time'),
        (["events", "--from", "2026-01-16", "--to", "2026-01-15"], "--from must be .* than --to;"),
        (["statement"], "give either --month, such as 2026-01, or --day,"),
        (["replay", LOG, "--map", "PT-1=P"], '--map: "PT-1" is no signal'),
        (["replay", LOG, "--unit", "PT-101=kg"], "--unit: PT-101: "),
        (["explain", "FE-101", "--set", "start"], "--set start: write it as TAG=VALUE"),
    ],
)
def test_a_command_names_the_option(arguments, message):
    with pytest.raises(InputError, match=f"^{message}"):
        command(arguments[0], STATION, *arguments[1:])


def test_python_names_the_keyword():
    station = load_station(STATION)
    with pytest.raises(InputError, match=r"^start must be earlier than end;"):
        read_events(station, start="2026-01-16", end="2026-01-15")
    with pytest.raises(InputError, match=r'^columns: "PT-1" is no signal'):
        list(replay_log(station, LOG, LogOptions(columns={"PT-1": "P"})))
