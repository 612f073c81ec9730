"""The how-to that closes a month, run as it is printed."""

import shlex
import subprocess

from tests.manual.test_examples import ROOT, commands_of
from tests.support.commands import as_json, command

PAGE = "docs/closing.md"


def test_a_pads_month_is_mended_closed_and_adjusted(tmp_path, monkeypatch):
    (tmp_path / "config").symlink_to(ROOT / "config")
    monkeypatch.chdir(tmp_path)
    printed = {}
    for line in commands_of(PAGE):
        program, *words = shlex.split(line)
        if program == "cd":
            monkeypatch.chdir(*words)
        elif program != "flowd":
            subprocess.run(line, shell=True, check=True)
        else:
            has_findings = words[0] == "validate" and "validate" not in printed
            printed.setdefault(words[0], []).append(command(*words, exits=has_findings).decode())

    found, _ = printed["validate"]
    assert all(words in found for words in ("SALES: gap", "W-2: imbalance", "-23 %", "2 findings"))
    january, february = (
        as_json("statement", "station.toml", "--month", month)["meters"]
        for month in ("2026-01", "2026-02")
    )
    assert january["BALANCE"]["total"]["en"] < 1
    total = january["SALES"]["total"]
    billed = sum(total[part]["energy"]["value"] for part in ("quantities", "fault_quantities"))
    [adjustment] = february["WELLS"]["adjustments"]
    figures = f"{billed:,.2f}", f"{adjustment['quantities']['energy']['value']:+,.2f}"
    for figure, statement in zip(figures, printed["statement"], strict=True):
        assert figure in statement
        assert f"{figure} MMBtu" in (ROOT / PAGE).read_text()
