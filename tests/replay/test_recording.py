import json

import pytest
from pytest import approx

from flowd.api import InputError, load_station, replay_log
from tests.support.stations import DATA, having

FIXTURE = DATA / "recording_format_1"
# As the first release replays it. These follow from the frames alone. The fused flows do not:
# they are weighted by uncertainties, which that release understated in a short window.
METHODS = [
    f"{m}_{phase}_flow" for m in ("cap_cc", "dp_cap", "cc_dp") for phase in ("liquid", "gas")
]
BY_METHOD = [
    (2.63748509, 11.6856660, 3.19661200, 14.1629389, 3.43920385, 10.8839472),
    (2.67270189, 12.0174438, 3.13145891, 14.0801829, 3.33291275, 11.3572329),
    (2.97734261, 12.0797188, 3.18636974, 12.9277867, 3.27082590, 11.7862355),
]


def replayed(path=FIXTURE / "frames.rec"):
    return having(replay_log(load_station(FIXTURE / "station.toml"), path), meter="FE-301")


def test_a_recording_of_format_1_replays_whole():
    expected = json.loads((FIXTURE / "expected.json").read_text())
    for reading, then, by_method in zip(replayed(), expected, BY_METHOD, strict=True):
        assert (reading["time"], reading["quality"]) == (then["time"], then["quality"])
        assert [reading["details"][name] for name in METHODS] == approx(by_method, rel=1e-7)
        for name, flow in then["values"].items():
            assert reading["values"][name]["U"] > flow["U"]


def test_one_that_is_cut_off_gives_what_it_has_and_says_so(tmp_path, logs):
    (tmp_path / "cut").write_bytes((FIXTURE / "frames.rec").read_bytes()[:-100])
    assert replayed(tmp_path / "cut") == replayed()[:-1]
    assert "cut off" in logs[-1]["event"]


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda data: data[:-50] + bytes([data[-50] ^ 1]) + data[-49:], "is damaged"),
        (lambda data: data.replace(b"recording 1", b"recording 2"), "later format"),
        (lambda data: data[:18], "holds no cycle"),
    ],
)
def test_a_damaged_one_is_refused(tmp_path, damage, words):
    (tmp_path / "damaged").write_bytes(damage((FIXTURE / "frames.rec").read_bytes()))
    with pytest.raises(InputError, match=words):
        replayed(tmp_path / "damaged")


def test_another_stations_is_refused(example):
    with pytest.raises(InputError, match="use the station of that time"):
        list(replay_log(example.load(), FIXTURE / "frames.rec"))
