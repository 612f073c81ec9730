import json

from pytest import approx

from flowd.meters import KINDS
from flowd.station.loader import load_station
from tests.released.results import FOLDER, digest


def test_the_fixed_log_passes_through_every_kind():
    meters = load_station(FOLDER / "station.toml").meters.values()
    assert {meter.kind.name for meter in meters} == set(KINDS)


def test_no_result_has_changed():
    pinned, found = json.loads((FOLDER / "results.json").read_text()), digest()
    assert {path: found.get(path) for path in pinned} == approx(pinned, rel=1e-8)
