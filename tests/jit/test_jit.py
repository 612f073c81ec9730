import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
from pytest import approx, fixture

import flowd
from flowd.jit import power, scratch
from flowd.jit.lowering import UnrollingCompiler

KERNEL = "from flowd.jit import kernel\n@kernel\ndef {}():\n    return {}\n"
SCRIPT = """
from flowd.gas.caller import caller
from flowd.jit import on_first_compile
with on_first_compile(lambda: print("compiling")):
    print(caller())
"""
NO_WRITES = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"


@fixture
def package(tmp_path):
    """A flowd with two kernels, of which one calls the other."""
    package = tmp_path / "here" / "flowd"
    (package / "gas").mkdir(parents=True)
    (package / "__init__.py").touch()
    shutil.copytree(Path(flowd.__file__).with_name("jit"), package / "jit")
    imports = "from flowd.gas.callee import callee\n"
    (package / "gas/caller.py").write_text(imports + KERNEL.format("caller", "callee()"))
    (package / "gas/callee.py").write_text(KERNEL.format("callee", 1))
    return package


def run(package, before=""):
    environment = {name: text for name, text in os.environ.items() if "NUMBA" not in name}
    environment["XDG_CACHE_HOME"] = str(package.parent / "cache")
    command = [sys.executable, "-B", "-c", before + SCRIPT]
    return subprocess.check_output(command, cwd=package.parent, env=environment, text=True).split()


def test_the_cache_is_used_until_any_kernel_changes_or_it_is_damaged(package):
    assert run(package) == ["compiling", "1"]
    assert run(package) == ["1"]
    (package / "gas/callee.py").write_text(KERNEL.format("callee", 2))
    assert run(package) == ["compiling", "2"]
    [code] = package.rglob("*.caller.*.nbc")
    code.write_bytes(code.read_bytes()[:-40])
    assert run(package, NO_WRITES) == ["compiling", "2"]
    assert not list(package.parent.rglob("*.tmp"))


def test_portable_kernels_serve_a_moved_installation_that_cannot_write(package, tmp_path):
    (package / "compiled").mkdir()
    start = "from flowd.jit import cache; import numba, pathlib; print(numba.config.CPU_NAME)\n"
    to_ship = start + "cache.compile_with_others(pathlib.Path(), cache.PORTABLE)"
    assert run(package, to_ship) == ["generic", "compiling", "1"]
    moved = package.parent.rename(tmp_path / "there") / "flowd"
    assert run(moved, start + NO_WRITES) == ["generic", "1"]


WEIGHTS, EXPONENTS = np.linspace(-1, 2, 64), np.arange(64)


def series(x):
    terms = scratch(2, 64)
    for n in range(len(WEIGHTS)):
        terms[0, n], terms[1, n] = WEIGHTS[n], power(x, EXPONENTS[n])
    total = 0.0
    for n in range(len(WEIGHTS)):
        total += terms[0, n] * terms[1, n]
    return total


def test_an_unrolled_kernel_gives_the_same_and_has_no_loop_left():
    unrolled = numba.njit(pipeline_class=UnrollingCompiler)(series)
    assert unrolled(1.03) == approx(np.polynomial.polynomial.polyval(1.03, WEIGHTS), rel=1e-14)
    [code] = unrolled.inspect_llvm().values()
    assert " br " not in code[code.index("\ndefine") :].partition("\n}")[0]
