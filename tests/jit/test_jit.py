import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
from pytest import approx

import flowd
from flowd.jit import power, scratch
from flowd.jit.lowering import UnrollingCompiler

SCRIPT = """
from flowd.gas.caller import caller
from flowd.jit import on_first_compile
with on_first_compile(lambda: print("compiling")):
    print(caller())
"""


def test_the_cache_is_used_until_any_kernel_changes(tmp_path):
    package = tmp_path / "flowd"
    (package / "gas").mkdir(parents=True)
    (package / "__init__.py").touch()
    shutil.copytree(Path(flowd.__file__).with_name("jit"), package / "jit")
    kernel = "from flowd.jit import kernel\n@kernel\ndef {}():\n    return {}\n"
    imports = "from flowd.gas.callee import callee\n"
    (package / "gas/caller.py").write_text(imports + kernel.format("caller", "callee()"))

    def run_with(constant):
        (package / "gas/callee.py").write_text(kernel.format("callee", constant))
        command = [sys.executable, "-B", "-c", SCRIPT]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    assert run_with(1) == ["compiling", "1"]
    assert run_with(1) == ["1"]
    [code] = package.rglob("caller.*.nbc")
    old_code = code.read_bytes()
    assert run_with(2) == ["compiling", "2"]
    code.write_bytes(old_code)  # As if it had been killed after it wrote the index.
    assert run_with(2) == ["compiling", "2"]


def test_a_damaged_cache_is_compiled_anew(tmp_path):
    code = "from flowd.uncertainty.gum import coverage_factor as k; print(round(k(18.0), 3))"
    for _ in range(2):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        assert subprocess.check_output([sys.executable, "-c", code], env=environment) == b"2.101\n"
        [index] = tmp_path.rglob("*.nbi")
        index.write_bytes(index.read_bytes()[:-40])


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
