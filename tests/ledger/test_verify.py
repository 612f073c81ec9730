import json
import math
from contextlib import closing
from dataclasses import replace

import pytest

from flowd.engine import FlowComputer
from flowd.ledger import DamagedError, Store, Window, results_digests
from tests.support.ledger import audit, cycles, edit, fill
from tests.support.peers import flowd
from tests.support.stations import microseconds


@pytest.fixture
def station(example):
    """Three runs of 20 cycles, with records, alarms, a restart and a new configuration."""
    fill(example.load(), [{}] * 10 + [{"PT-101": math.nan}] + [{}] * 9)
    fill(example.load(), [{"restart": 1}] + [{}] * 19)
    fill(example.set("meters.FE-101", bore_diameter="101 mm").load(), [{}] * 20)
    return example.load()


def test_an_untouched_ledger_recomputes_bit_for_bit(station):
    verdict = audit(station)
    assert (verdict.problems, verdict.readings, verdict.largest_difference) == ([], 240, 0)
    assert verdict.entries_recomputed == verdict.entries - len(["new_key", "config_changed"]) > 8


def test_a_window_recomputes_the_segments_that_it_touches(station):
    window = Window(microseconds("2026-01-15T04:59:55Z"), microseconds("2026-01-15T05:00:05Z"))
    verdict = audit(station, window)
    assert (verdict.problems, verdict.cycles, verdict.start) == ([], 20, "2026-01-15T04:59:50.000Z")


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        (
            "UPDATE journal SET body = replace(body, 'uncertain\"', 'good\"')",
            "does not match its hash",
        ),
        ("UPDATE journal SET time = '2020' WHERE id = 2", "entry 2 of 2020 does not match"),
        ("DELETE FROM journal WHERE id = 1", "entry 1 is missing"),
        ("DELETE FROM journal WHERE id = 3", "entry 3 is missing"),
        ("DELETE FROM journal WHERE id = (SELECT max(id) FROM journal)", "does not end as it did"),
        (
            "UPDATE frames SET inputs = (SELECT inputs FROM frames WHERE id = 4) WHERE id = 5",
            "cycle 5:",
        ),
        ("UPDATE frames SET results = x'00' WHERE id = 45", "cycle 45:"),
        ("UPDATE frames SET time = time + 1 WHERE id = 60", "cycle 60:"),
        ("UPDATE frames SET chain = x'00' WHERE id = 7", "cycle 7:"),
        ("DELETE FROM frames WHERE id = 25", "cycle 26:"),
        ("DELETE FROM frames WHERE id = 40", "missing after 39"),
        ("DELETE FROM frames WHERE id = 41", "cycle 41:"),
        ("DELETE FROM frames WHERE id <= 20", "not all there"),
        ("DELETE FROM frames", "not all there"),
        ("DELETE FROM segments WHERE cycle = 1", "checkpoint of cycle 1 is missing"),
        ("UPDATE segments SET state_before = x'00' WHERE cycle = 21", "cycle 21:"),
    ],
)
def test_an_edited_row_is_found(station, statement, message):
    edit(station, statement)
    assert message in audit(station).problems[0]


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE configs SET texts = replace(texts, '101 mm', '102 mm')",
        "UPDATE configs SET texts = '[1]'",
        "UPDATE head SET state = (SELECT state_before FROM segments WHERE cycle = 41)",
        "DELETE FROM head",
    ],
)
def test_an_edited_configuration_or_head_is_damage(station, statement):
    edit(station, statement)
    with pytest.raises(DamagedError):
        audit(station)


def with_a_wrong_reading(cycle):
    readings = FlowComputer(cycle.station).step(cycle.snapshot, cycle.before).readings
    assert results_digests(readings) == [cycle.results]
    readings.results["value"][0, 0, 0] *= 1.0001
    return replace(cycle, results=results_digests(readings)[0])


def with_a_wrong_total(cycle):
    cycle.after.meters["totals"]["measured"][0, 0, 0] += 1
    return cycle


@pytest.mark.parametrize(
    ("forge", "message"),
    [
        (with_a_wrong_reading, "the readings that were published do not follow"),
        (lambda cycle: replace(cycle, entries=cycle.entries[1:]), "7 are stored, but 8 follow"),
        (with_a_wrong_total, "the state after cycle 31"),
    ],
)
def test_a_wrong_number_with_right_hashes_is_found_by_recomputing(example, forge, message):
    station = example.load()
    with closing(Store(station, "test")) as store, store.transaction() as transaction:
        *honest, last = cycles(station, store.state, [{}] * 31)
        for cycle in [*honest, forge(last)]:
            transaction.add_cycle(cycle)
        transaction.keeps_state = True
    assert message in audit(station).problems[0]


def test_the_command_gives_its_verdict_in_its_exit_status(station):
    passed = flowd("verify", station.path)
    assert (passed.returncode, passed.stdout.split()[0]) == (0, "PASSED")
    edit(station, "DELETE FROM head")
    failed = flowd("verify", station.path, "--json")
    assert (failed.returncode, json.loads(failed.stdout)["ok"]) == (1, False)
