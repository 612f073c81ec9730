"""Runs flowd's commands in the test's own process, which is quicker than starting one."""

import io
import json
import sys
from contextlib import redirect_stdout

from flowd.cli.commands import app

WHO = "--by", "shift B", "--reason", "work order 17"


def command(*arguments, exits=0):
    """What it prints, as bytes. A mistake raises InputError. `exits=None` takes any status."""
    with redirect_stdout(io.TextIOWrapper(out := io.BytesIO(), write_through=True)):
        code = app(list(map(str, arguments)), standalone_mode=False)
        sys.stdout.detach()
    assert exits in (code or 0, None), out.getvalue()
    return out.getvalue()


def as_json(*arguments, exits=0):
    return json.loads(command(*arguments, "--json", exits=exits))
