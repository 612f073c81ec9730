"""`flowd compile` and `flowd self-test`. Run this module to write the reference results anew."""

import json
import os
import pkgutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from importlib import import_module
from pathlib import Path

import pytest
from numba.core.dispatcher import Dispatcher

import flowd
from flowd.cli.setting_up import self_test
from flowd.ledger import database
from tests.support.commands import command
from tests.support.ledger import fill

ROOT = Path(__file__).parents[2]


def test_compile_leaves_no_kernel_out():
    assert command("compile", "--jobs=1") == b"Every kernel is compiled.\n"
    modules = pkgutil.walk_packages(flowd.__path__, "flowd.")
    found = (each for module in modules for each in vars(import_module(module.name)).values())
    kernels = {each.py_func for each in found if isinstance(each, Dispatcher)}
    folders = Path(flowd.__file__).parent, Path(os.environ.get("NUMBA_CACHE_DIR", ROOT / "flowd"))
    kept = {path.name.rsplit(".", 2)[0] for each in folders for path in each.rglob("*.nbc")}
    assert kernels
    assert not {f"{each.__module__}.{each.__qualname__}" for each in kernels} - kept


@pytest.mark.long
def test_after_compile_no_command_needs_another_signature(tmp_path):
    def kept_after(*arguments):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        subprocess.run([sys.executable, "-m", *arguments], cwd=ROOT, env=environment, check=True)
        return {path.name for path in tmp_path.glob("flowd.*.nbc")}

    compiled = kept_after("flowd", "compile")
    assert kept_after("pytest", "-q", "tests/together", "tests/manual") == compiled


def test_the_self_test_has_the_result_of_each_kind_and_reads_a_ledger_that_is_in_use(example):
    assert json.loads(self_test.REFERENCE.read_bytes()).keys() == self_test.results().keys()
    fill(station := example.load(), [{}, {}])
    lock = database.lock(station.data_dir)
    assert command("self-test", station.path).startswith(b"PASSED")
    os.close(lock)


def test_the_self_test_fails_on_a_wrong_result_and_on_a_later_ledger(example, monkeypatch):
    found = json.loads(self_test.REFERENCE.read_bytes())
    found["cone"]["mass_flow value"] *= 1 + 1e-8
    monkeypatch.setattr(self_test, "results", lambda: found)
    fill(station := example.load(), [{}])
    with closing(sqlite3.connect(station.data_dir / database.FILE_NAME)) as ledger:
        ledger.execute("PRAGMA user_version = 99")
    verdict, result, of_ledger = command("self-test", station.path, exits=1).decode().splitlines()
    assert verdict.startswith("FAILED")
    assert result.startswith("  cone: its mass_flow value is")
    assert "has format 99" in of_ledger


if __name__ == "__main__":
    self_test.REFERENCE.write_text(json.dumps(self_test.results(), indent=1) + "\n")
