"""The results of fixed logs are those that were released. Fields may be added, and none changed."""

import json

import pytest
from pytest import approx

from flowd.meters import KINDS
from tests.released.results import (
    EVERY_KIND,
    FIRST_KINDS,
    digest,
    has_order,
    key_orders,
    meters_of,
    results_of_every_kind,
    results_of_first_kinds,
)


@pytest.fixture(scope="module")
def every_kind(tmp_path_factory):
    return results_of_every_kind(tmp_path_factory.mktemp("every_kind"))


def agrees(found, pinned):
    return found == (pinned if isinstance(pinned, str) else approx(pinned, rel=1e-8))


def test_the_fixed_log_passes_through_every_kind():
    assert {meter["kind"] for meter in meters_of(EVERY_KIND).values()} == set(KINDS)


def test_no_result_of_the_first_kinds_has_changed(tmp_path):
    found = {
        f"{series}.{path}": condensed
        for series, fields in digest(results_of_first_kinds(tmp_path)).items()
        for path, (condensed, _) in fields.items()
    }
    pinned = json.loads((FIRST_KINDS / "results.json").read_text())
    changed = {
        path: (was, found.get(path))
        for path, was in pinned.items()
        if not agrees(found.get(path), was)
    }
    assert changed == {}


def test_no_result_of_any_kind_has_changed(every_kind):
    found = digest(every_kind)
    changed = {}
    for series, fields in json.loads((EVERY_KIND / "results.json").read_text()).items():
        for path, (condensed, pattern) in fields.items():
            now = found.get(series, {}).get(path)
            if now is None:
                changed[f"{series}.{path}"] = "is gone"
            elif not agrees(now[0], condensed):
                changed[f"{series}.{path}"] = f"was {condensed}, and is {now[0]}"
            elif now[1] != pattern:
                changed[f"{series}.{path}"] = (
                    "differs in its type, or in being zero, null or absent"
                )
    assert changed == {}


def test_keys_come_in_their_released_order(every_kind):
    found = key_orders(every_kind)
    lost = [
        f"{path}: {order}"
        for path, orders in json.loads((EVERY_KIND / "key_orders.json").read_text()).items()
        for order in orders
        if not any(has_keys(path, keys.split(), order.split()) for keys in found.get(path, ()))
    ]
    assert lost == []


def has_keys(path, keys, released):
    """An event's message comes last, and what is derived from records has a record's order."""
    if path in ("event", "corrected", "statement"):
        return set(keys) >= set(released)
    return has_order(keys, released)


def test_the_digest_tells_null_from_zero_and_from_an_absent_field():
    middles = [{"x": None}, {"x": 0.0}, {"x": 0}, {}]
    digests = [digest([("a", {"x": 1.5}), ("a", middle)]) for middle in middles]
    assert len(set(map(json.dumps, digests))) == len(middles)
