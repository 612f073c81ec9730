import json
import math

import pytest

from flowd.engine import to_json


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


def test_a_name_is_no_part_of_the_form_that_a_reading_is_filled_into(example):
    usual, name = example.reading("FE-101"), '100%s "A" {0}'
    example.document["meters"][name] = example.document["meters"].pop("FE-101")
    odd = example.set("station", name="%d").reading(name)
    assert odd == usual | {"meter": name, "station": "%d", "config": odd["config"]}
