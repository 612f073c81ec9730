"""How `flowd --help` groups the commands, and an example of each."""

import shlex
from typing import Any

from typer.core import TyperGroup

_WHO = '--by "shift B" --reason "order 17"'
EXAMPLES = {
    "Setting up": [
        "demo",
        "init well --kind orifice --units us",
        "check station.toml --probe",
        "explain station.toml FE-101 --set PT-101=60 --set TT-101=10 --set PDT-101=40",
        "registers station.toml",
        "schema station",
    ],
    "Running": [
        "run station.toml",
        "status station.toml",
        "reload station.toml",
        "acknowledge station.toml stale:PT-101",
        "resend station.toml --from 2026-01-15",
        "backup station.toml copy.sqlite",
        f"restore station.toml copy.sqlite {_WHO}",
    ],
    "Working at the meter": [
        f"freeze station.toml PDT-101 --for 2h {_WHO}",
        "release station.toml PDT-101",
        f"test-transmitter station.toml PDT-101 {_WHO}",
        f'preset station.toml FE-101 --set mass="0 kg" {_WHO}',
    ],
    "Accounting": [
        "records station.toml --period day",
        "events station.toml --from 2026-01-15",
        "correct station.toml corrected.toml --from 2026-01-10 --to 2026-01-13",
        "statement station.toml --month 2026-01",
        "audit station.toml --month 2026-01 --output january.zip",
        "verify january.zip",
        "export station.toml --from 2026-01-15",
    ],
    "Many stations": [
        "collect --broker mqtt://127.0.0.1:1883 --database fleet.sqlite",
        "fleet --database fleet.sqlite",
    ],
    "Without hardware": [
        "replay station.toml log.csv --format summary",
        "simulate station.toml",
        "soak station.toml --duration 5min",
    ],
    "In the laboratory": [
        "calibrate station.toml FE-201 --report curve.html",
        "prove station.toml proving.toml",
        "preflow station.toml proving.toml",
        "compare results.csv",
        "train --output model.json",
    ],
}


class ByJob(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for job, examples in EXAMPLES.items():
            with formatter.section(job):
                for example in examples:
                    command = self.commands[name := shlex.split(example)[0]]
                    formatter.write(f"  {name:<18}{command.get_short_help_str(200)}\n")
                    formatter.write(f"  {'':<18}  flowd {example}\n")

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        examples = (each for own in EXAMPLES.values() for each in own)
        if command := super().get_command(ctx, cmd_name):
            example = next(each for each in examples if each.split()[0] == cmd_name)
            command.epilog = f"\b\nExample:\n  flowd {example}"
        return command
