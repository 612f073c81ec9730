"""Users' text on a terminal, and in data."""

import csv
import io
import json
import os
import pty
import sys
import tty

import pytest
from rich.text import Text

from flowd.cli import display, terminal
from flowd.ledger import Addition, appending
from flowd.model import event
from tests.support.forks import Fork
from tests.support.ledger import fill
from tests.support.peers import flowd
from tests.support.stations import having, microseconds

HIDING = "plate\x1b[8m\x9b2J\u202e"
SPELT = r"plate\u001b[8m\u009b2J\u202e"


def on_a_terminal(*arguments):
    screen, device = pty.openpty()
    tty.setraw(device)
    Fork(arguments, os.ttyname(device), os.ttyname(device)).wait(100)
    shown = os.read(screen, 100_000).decode()
    os.close(device), os.close(screen)
    return shown


def test_an_events_text_is_spelt_out_for_people_and_exact_in_json(example):
    fill(station := example.load(), [{}])
    appending.append(
        station, Addition([event(microseconds("2026-01-15T05:00:00Z"), "note", HIDING)])
    )
    assert SPELT in flowd("events", station.path).stdout
    events = json.loads(flowd("events", station.path, "--json").stdout)["events"]
    assert having(events, type="note", message=HIDING)


def test_errors_and_logs_on_a_terminal_have_no_control_but_flowds_own_colours(example):
    assert SPELT in on_a_terminal("check", f"{HIDING}.toml")
    fill(station := example.load(), [{}])
    (broken := station.path.with_name(f"{HIDING}.toml")).write_text("[station")
    shown = on_a_terminal("backup", broken, example.folder / "copy")
    assert "going by the ledger's configuration" in shown
    assert (SPELT in shown, "\x1b[8m" in shown, "\x1b[0m" in shown) == (True, False, True)


@pytest.mark.parametrize("is_terminal", [False, True])
def test_data_is_exact_unless_it_goes_to_a_terminal(monkeypatch, is_terminal):
    stream = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    terminal.guard_standard_streams()
    csv.writer(terminal.data_output()).writerow([HIDING])
    sys.stdout.buffer.write(HIDING.encode())
    print("\nover\rwritten\udc9b")
    data = SPELT if is_terminal else HIDING
    assert stream.buffer.getvalue().decode() == f"{data}\r\n{data}\nover\\u000dwritten\\udc9b\n"


def test_styled_text_keeps_its_style_and_loses_its_controls(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    display.console().print(Text(HIDING, "red"))
    assert capsys.readouterr().out == f"\x1b[31m{SPELT}\x1b[0m\n"
