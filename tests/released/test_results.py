import json
import os
import subprocess
import sys

from pytest import approx

from flowd.station.loader import load_station
from tests.released.results import FOLDER
from tests.support.stations import DATA


def test_the_fixed_log_passes_through_every_released_kind():
    meters = load_station(FOLDER / "station.toml").meters.values()
    assert {meter.kind.name for meter in meters} == {
        "orifice",
        "turbine",
        "master_bank",
        "two_phase",
    }


def test_no_result_has_changed():
    # With AVX-512, OpenBLAS rounds a turbine's ill-conditioned fit otherwise, in the eighth digit.
    environment = os.environ | {"OPENBLAS_CORETYPE": "Haswell"}
    command = sys.executable, "-m", "tests.released.results"
    found = json.loads(subprocess.check_output(command, env=environment, cwd=DATA.parents[1]))
    pinned = json.loads((FOLDER / "results.json").read_text())
    changed = {
        path: (was, found.get(path))
        for path, was in pinned.items()
        if found.get(path) != (was if isinstance(was, str) else approx(was, rel=1e-8))
    }
    assert changed == {}
