import csv
import io

import openpyxl
import pytest
from pytest import approx

from flowd.errors import InputError
from tests.support.commands import WHO, as_json, command
from tests.support.history import gas, imported, replayed_hours, wavering
from tests.support.ledger import edit, fill

FORMULA, MONTH = '=HYPERLINK("<b>x</b>")', ("--month", "2026-03")


@pytest.fixture
def march(example):
    """From the 27th, over the change to summer time, with an outage and a failed thermometer."""
    example.set(
        "station", timezone="Europe/Berlin", contract_hour=6, identifiers={"lease": FORMULA}
    )
    example.set("signals.TT-101", fallback="last_good")
    example.document["meters"]["=2*3"] = example.document["meters"].pop("FE-102")
    rows = [wavering(n) | ({"TT-101": ""} if 20 <= n < 26 else {}) for n in range(24 * 6 * 6)]
    rows[200:229] = [None] * 29
    return example, imported(example, rows, 600, "2026-03-27T05:00+00:00")


def test_it_accounts_for_all_time_and_all_gas(march):
    file, log = march
    meter = as_json("statement", file.path, *MONTH, "--meter", "FE-101")["meters"]["FE-101"]
    hours = [h for h in replayed_hours(file.load(), log, "FE-101") if h["start"] < "2026-04-01T04"]
    total, days = meter["total"], meter["periods"]
    assert [day["duration"] / 3600 for day in days] == [24] * 27 + [23] + [24] * 3
    assert gas([total]) == approx(gas(hours), rel=1e-12) == gas(days)
    assert total["missing_time"] == 26 * 86400 + 5 * 3600
    assert (total["substitute_time"], "original_quantities" in total) == (3600, False)
    assert total["fault_quantities"]["mass"]["value"] > 0
    assert [day["quality"] for day in days[25:30]] == [
        "bad",
        "uncertain",
        "uncertain",
        "good",
        "good",
    ]
    heat = gas(hours, "energy") / gas(hours)
    assert total["heating_value"] == {"value": approx(heat), "unit": "MJ/m3"}
    [day] = as_json("statement", file.path, "--day", "2026-03-28", "--meter", "FE-101")[
        "meters"
    ].values()
    assert (len(day["periods"]), gas([day["total"]])) == (23, approx(gas([days[27]])))


def test_every_form_has_the_total_and_keeps_text_as_text(march, tmp_path):
    file, _ = march
    right = file.set("meters.FE-101", bore_diameter="110 mm").write()
    command(
        "correct",
        right,
        right,
        "--from",
        "2026-03-29",
        "--to",
        "2026-03-30",
        "--apply",
        *WHO[:3],
        FORMULA,
    )
    total = as_json("statement", file.path, *MONTH)["meters"]["FE-101"]["total"]
    text = command("statement", file.path, *MONTH, "--report", tmp_path / "page.html").decode()
    page = (tmp_path / "page.html").read_text()
    for shown in (text, page):
        assert f"{gas([total]):,.2f}" in shown
        assert "629 h had no valid reading" in shown
        assert "Original" in shown
    assert ("<b>" in page, "<img" in page, FORMULA in text) == (False, True, True)

    rows = list(
        csv.DictReader(
            io.StringIO(command("statement", file.path, *MONTH, "--format", "csv").decode())
        )
    )
    command("statement", file.path, *MONTH, "--output", tmp_path / "march.xlsx")
    book = openpyxl.load_workbook(tmp_path / "march.xlsx")
    headers, *cells = book["Statement"].values
    for table in (rows, [dict(zip(headers, row, strict=True)) for row in cells]):
        [own] = (row for row in table if (row["meter"], row["line"]) == ("FE-101", "total"))
        assert float(own["standard_volume in all [m3]"]) == approx(gas([total]), rel=1e-14)
    assert ("'=2*3" in {row["meter"] for row in rows}, "=2*3" in {row[0] for row in cells}) == (
        True,
        True,
    )
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}
    assert FORMULA in {row[2] for row in book["Notes"].values}


def test_gas_at_two_bases_is_not_added(example):
    rows = [{"elapsed": 5 * n} for n in range(2000)]
    fill(example.load(), rows[:1000])
    fill(example.set("station", base_temperature="15 degC").load(), rows[1000:])
    meters = as_json("statement", example.path, "--month", "2026-01", "--meter", "FE-101")["meters"]
    assert [name[:12] for name in meters] == ["FE-101 until", "FE-101"]
    assert [each["base"]["temperature"]["value"] for each in meters.values()] == [0, 15]


def test_an_altered_record_is_named(march):
    file, _ = march
    edit(
        file.load(),
        "UPDATE journal SET body = replace(body, 'uncertain\"', 'good\"') WHERE kind = 'hour'",
    )
    assert b"ALTERED" in command("statement", file.path, *MONTH)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ((), "give either --month"),
        (("--month", "2026-13"), "is no month"),
        (("--day", "2026-02-30"), "is no day"),
        (("--month", "2025-03"), "no finished hour in 2025-03"),
        ((*MONTH, "--meter", "FE-11"), "FE-101"),
        ((*MONTH, "--output", "march.pdf"), "name a .csv"),
    ],
)
def test_a_mistake_is_named(march, options, words):
    with pytest.raises(InputError, match=words):
        command("statement", march[0].path, *options)
