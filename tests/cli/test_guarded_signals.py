"""`check` and `explain` on signals that have guards or several transmitters."""

import json
import re

import pytest
from pytest import approx

from flowd.api import InputError
from flowd.cli.setting_up import check
from flowd.cli.setting_up import explain as explain_command
from flowd.replay import explain
from tests.engine.test_derived import redundant, stacked
from tests.engine.test_guards import with_status
from tests.support.stations import value, verdict

POINT = {"PT-101": 60, "TT-101": 10, "PDT-101": 50}


def explained(example, **changes):
    given = [f"{tag}={v}" for tag, v in (POINT | changes).items() if v is not None]
    return explain(example.load(), "FE-101", given)


def test_check_warns_of_a_transmitter_until_it_has_a_guard(example, capsys):
    check.main(example.write())
    assert "signals.PT-101: has no guard" in capsys.readouterr().err
    check.main(example.set("signals.PT-101", span=[0, 100]).write(), as_json=True)
    warnings = " ".join(json.loads(capsys.readouterr().out)["warnings"])
    assert "PT-101" not in warnings
    assert "signals.TT-101: has no guard" in warnings


def test_check_and_explain_print_derived_signals(example, capsys):
    path = stacked(redundant(example)).set("signals.B", uncertainty="0 bar").write()
    check.main(path)
    shown = capsys.readouterr()
    assert "signals.A: has no guard" in shown.err
    assert "pressure (PT-101): an error of" in shown.out
    explain_command.main(path, "FE-101", [f"{t}={v}" for t, v in POINT.items()])
    assert re.search(r"transmitter of PDT-101 \(HIGH\) +50 +kPa", capsys.readouterr().out)


@pytest.mark.parametrize("change", [redundant, stacked, with_status])
def test_a_value_for_the_meters_own_tag_is_enough(example, change):
    plain = explained(example)
    point = explained(change(example))
    assert verdict(point) == ("good", [])
    assert value(point) == approx(value(plain), rel=1e-12)


def test_each_transmitter_may_have_its_own_value(example):
    each = {"PT-101": None, "A": 60.0, "B": 60.12, "C": "failed"}
    point = explained(redundant(example), **each)
    assert point["inputs"]["PT-101"]["value"] == approx((4 * 60 + 60.12) / 5)
    assert verdict(point) == ("good", ["missing:C"])
    assert explained(example, **{"PT-101": "failed"})["quality"] == "bad"
    with pytest.raises(InputError, match="add --set C=VALUE, in barg"):
        explained(example, **each | {"C": None})


def test_a_status_can_be_set(example):
    with_status(example)
    assert verdict(explained(example, OK=1)) == ("bad", ["bad_status:PDT-101"])
    assert verdict(explained(example, OK="failed")) == ("uncertain", ["status_unknown:PDT-101"])
