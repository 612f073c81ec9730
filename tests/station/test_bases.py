"""A meter with base conditions of its own."""

import pytest
from pytest import approx

from flowd.api import InputError
from tests.support.analyser import LEAN, RICH, showing, with_analyser
from tests.support.facility import SKID
from tests.support.ledger import audit, fill, journal, last_readings
from tests.support.stations import StationFile, having

OWN = {
    "base_pressure": "14.65 psia",
    "base_temperature": "60 degF",
    "combustion_temperature": "60 degF",
}


def test_one_analysed_gas_serves_two_bases_as_two_stations_would(example):
    rows = showing(LEAN, 1), showing(RICH, 2)

    def flows(meter):
        return [reading["values"] for reading in example.run(meter, *rows)]

    with_analyser(example)
    at_the_stations = flows("FE-102")
    example.set("meters.FE-101", **OWN)
    at_its_own = flows("FE-101")
    assert flows("FE-102") == at_the_stations
    assert at_its_own[0] != at_its_own[1]
    example.set("meters.FE-101", **dict.fromkeys(OWN)).set("station", **OWN)
    assert flows("FE-101") == at_its_own


def test_readings_and_records_name_the_base_only_where_it_can_differ(example):
    assert "base" not in example.reading("FE-101")
    example.set("meters.FE-101", base_pressure="14.65 psia")
    example.set("units", pressure="psia", temperature="degF", differential_pressure="inH2O@60F")
    last, entries = example.periods_and_alarms([{}] * 3, start="2026-01-15T08:59:59Z")
    [record] = having(entries, type="record", meter="FE-101")
    assert record["base"] == last["FE-101"]["base"]
    assert record["base"]["pressure"] == {"value": 14.65, "unit": "psia"}
    assert last["FE-102"]["base"]["pressure"]["value"] == approx(14.69595)
    means = [mean["value"] for mean in record["means"].values()]
    assert means == approx([61.01325 * 14.503774, 50, 50e3 / 248.843])


def test_a_change_restarts_that_meters_total_alone(example):
    fill(example.load(), [{}] * 11)
    fill(station := example.set("meters.FE-101", base_pressure="100 kPa").load(), [{}] * 20)
    for meter, seconds in (("FE-101", 20), ("FE-102", 30)):
        reading = last_readings(station)[meter]
        flow = reading["values"]["standard_flow"]["value"]
        assert reading["totals"]["standard_volume"]["value"] == approx(flow / 3600 * seconds)
    entries = journal(station)
    assert [each["meter"] for each in having(entries, type="totals_restarted")] == ["FE-101"]
    before, after = having(entries, meter="FE-101", period="hour")
    assert ("base" in before, after["base"]["pressure"]["value"]) == (False, 100)
    assert audit(station).problems == []


def test_a_meter_that_keeps_its_base_keeps_its_totals_when_the_stations_changes(example):
    fill(example.load(), [{}] * 3)
    example.set("station", base_temperature="15 degC").set("meters.FE-101", base_temperature="32 F")
    fill(station := example.load(), [{}])
    restarted = {each["meter"] for each in having(journal(station), type="totals_restarted")}
    assert restarted == station.meters.keys() - {"FE-101"}


def test_a_removed_meter_cannot_bring_its_totals_back_at_another_base(example):
    fill(example.set("meters.FE-101", **OWN).load(), [{}] * 11)
    table = example.document["meters"].pop("FE-101")
    fill(example.load(), [{}])
    example.document["meters"]["FE-101"] = {k: v for k, v in table.items() if k not in OWN}
    fill(station := example.load(), [{}] * 2)
    reading = last_readings(station)["FE-101"]
    flow = reading["values"]["standard_flow"]["value"]
    assert reading["totals"]["standard_volume"]["value"] < flow / 3600 * 3


def test_gpa_2172_may_serve_a_us_meter_in_a_metric_station(example):
    example.set("gases.us", composition={"C1": 1}, calorific_method="gpa2172")
    assert example.set("meters.FE-101", gas="us", **OWN).reading("FE-101")["quality"] == "good"


def test_a_unit_that_names_a_base_must_suit_each_meter(example):
    example.set("units", standard_flow="Nm3/h").set("meters.FE-101", **OWN)
    with pytest.raises(InputError, match=r"meters.FE-101.base_temperature is 15.56 degC"):
        example.load()


def test_amounts_at_two_bases_are_not_added(tmp_path):
    file = StationFile(tmp_path, SKID)
    [masters] = (m["masters"] for m in file.document["meters"].values() if "masters" in m)
    with pytest.raises(InputError, match=f"another base_pressure than its member {masters[0]}"):
        file.set(f"meters.{masters[0]}", base_pressure="100 kPa").load()
