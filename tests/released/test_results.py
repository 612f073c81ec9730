import json

from pytest import approx

from flowd.station import load_station
from tests.released.results import FOLDER, digest


def test_the_fixed_log_passes_through_every_released_kind():
    meters = load_station(FOLDER / "station.toml").meters.values()
    assert {meter.kind.name for meter in meters} == {
        "orifice",
        "turbine",
        "master_bank",
        "two_phase",
    }


def test_no_result_has_changed():
    pinned, found = json.loads((FOLDER / "results.json").read_text()), digest()
    changed = {
        path: (was, found.get(path))
        for path, was in pinned.items()
        if found.get(path) != (was if isinstance(was, str) else approx(was, rel=1e-8))
    }
    assert changed == {}
