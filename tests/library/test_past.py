from datetime import UTC, datetime

import pytest
from pytest import approx

from flowd.api import InputError, read_events, read_records, replay_log, replay_table
from tests.support.commands import WHO, command
from tests.support.history import imported, replayed_hours, wavering, write_log


def test_a_table_has_what_is_published(example):
    rows = [wavering(row) | {"PT-101": None} if row == 3 else wavering(row) for row in range(9)]
    station, log = example.load(), write_log(example.folder / "log.csv", rows, step=1)
    table = replay_table(station, log)
    assert table.field("mass_flow").metadata == {b"unit": b"kg/h"}
    for row, reading in zip(table.to_pylist(), replay_log(station, log), strict=True):
        assert row["time"] == datetime.fromisoformat(reading["time"])
        assert all(row[key] == reading[key] for key in ("meter", "quality", "flags"))
        for name, flow in reading["values"].items():
            assert (row[name], row[f"{name}_U"]) == approx((flow["value"], flow["U"]))
        assert all(row[name] == total["value"] for name, total in reading["totals"].items())
    assert len(table.to_pandas()) == 9 * len(station.meters)


def test_records_and_events_are_read_with_their_corrections(example):
    with pytest.raises(InputError, match="has no ledger"):
        read_events(example.load())
    log = imported(example.set("station", max_gap="2 min"), [wavering(row) for row in range(181)])
    expected = replayed_hours(station := example.load(), log, "FE-101")
    example.set("meters.FE-101", bore_diameter="95 mm").write()
    span = "--from", "2026-01-15T10:00Z", "--to", "2026-01-15T11:00Z"
    command("correct", example.path, example.path, *span, "--apply", *WHO)

    records = read_records(station, meter="FE-101", start=datetime(2026, 1, 15, 9, tzinfo=UTC))
    assert [each["quantities"] for each in records] == [
        each["quantities"] for each in expected[1:3]
    ]
    assert ["corrected" in each for each in records] == [False, True]
    assert "log_imported" in {each["type"] for each in read_events(station)}
    for keys in ({"meter": "FE-1O1"}, {"period": "week"}, {"start": "today"}):
        with pytest.raises(InputError, match=f"^{next(iter(keys))}: "):
            read_records(station, **keys)
