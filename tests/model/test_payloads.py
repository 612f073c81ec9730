import gzip
import json
import math

import pytest
from pytest import approx

from flowd.model import decode, encode, to_json
from tests.support.stations import DATA

STORED = DATA / "ledger_format_2_corrected"
ENVELOPE = "schema", "station", "epoch", "version", "id", "cycle", "cycle_digest", "hash"


@pytest.mark.parametrize("number", [math.nan, math.inf, -math.inf])
def test_json_never_holds_a_number_that_is_not_finite(number):
    with pytest.raises(ValueError, match="not JSON compliant"):
        to_json({"values": [number]})


@pytest.mark.parametrize("name", ["FE-101", "NaN", "Zähler\t1\n", "not text: \udcff"])
def test_json_gives_back_any_name_and_every_digit(name):
    payload = {"meter": name, "values": [0.1 + 0.2, 5e-324, 1.7e308, 1e-7, 2.0, 2**62]}
    text = to_json(payload)
    assert text.isascii()
    assert repr(json.loads(text)) == repr(payload)


def test_a_reading_keeps_any_name(example):
    usual, name = example.reading("FE-101"), '100%s "A" {0}'
    example.document["meters"][name] = example.document["meters"].pop("FE-101")
    odd = example.set("station", name="%d").reading(name)
    assert odd == usual | {"meter": name, "station": "%d", "config": odd["config"]}


def close(found, expected):
    if isinstance(expected, dict):
        return found.keys() == expected.keys() and all(close(found[k], expected[k]) for k in found)
    return found == (approx(expected, rel=1e-14, abs=0) if type(expected) is float else expected)


def test_what_a_release_published_comes_back_from_the_model():
    """It has reverse flow, a sum, frozen and fault gas, estimates and corrections."""
    expected = json.loads(gzip.decompress((STORED / "expected.json.gz").read_bytes()))
    for _, text in expected["journal"]:
        payload = {key: value for key, value in json.loads(text).items() if key not in ENVELOPE}
        assert close(encode.entry(decode.entry(json.loads(text))), payload), text
    for _, text in expected["backlog"]:
        reading = decode.reading(json.loads(text))
        assert close(json.loads(encode.reading_json(reading)), json.loads(text))
