from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from flowd.inputs import parse_uncertainty, parse_unit, read_section, units
from flowd.inputs.units import parse_quantity
from flowd.station.signals.registers import RegisterSignal


# Factors from NIST Special Publication 811.
@pytest.mark.parametrize(
    ("text", "dimension", "si"),
    [
        ("200 mm", units.LENGTH, 0.2),
        ("1 1/2 in", units.LENGTH, 0.0381),
        ('1-1/2"', units.LENGTH, 0.0381),
        ("1½ IN", units.LENGTH, 0.0381),
        ("13/16 in", units.LENGTH, 0.0206375),
        ("200 MM", units.LENGTH, 0.2),
        ("60 F", units.TEMPERATURE, 288.705556),
        ("60 Deg. F", units.TEMPERATURE, 288.705556),
        ("−5 ºC", units.TEMPERATURE, 268.15),
        ("15 C", units.TEMPERATURE, 288.15),
        ("2 Ms", units.TIME, 0.002),
        ("2 PA", units.PRESSURE, 2),
        ("2 mPa", units.PRESSURE, 0.002),
        ("2 MPA", units.PRESSURE, 2e6),
        ("2 Mbar", units.PRESSURE, 200),
        ("2 kg/cm²", units.PRESSURE, 196133),
        ("2 Bar abs", units.PRESSURE, 2e5),
        ('100 "WC', units.PRESSURE, 24908.89),
        ("100 in. w.c.", units.PRESSURE, 24908.89),
        ("100 inH2O@60F", units.PRESSURE, 24884.3),  # AGA Report No. 3.
        ("100 inWC60", units.PRESSURE, 24884.3),
        ("100 inH2O (20 °C)", units.PRESSURE, 24864.23),
        ("100 inH2O@39.2F", units.PRESSURE, 24908.2),
        ("7 #/MMSCF", units.WATER_CONTENT, 7 * 0.4535924 / 28316.85),
        ("1000 MBTU/Mcf", units.CALORIFIC_VALUE, 37.25895e6),
        ("1 dtherm/Mcf", units.CALORIFIC_VALUE, 37.25895e6),
        ("3600 ACFH", units.VOLUME_FLOW, 0.02831685),
        ("3600 acf/h", units.VOLUME_FLOW, 0.02831685),
        ("60 cfm", units.VOLUME_FLOW, 0.02831685),
        ("3600 M3/HR", units.VOLUME_FLOW, 1.0),
        ("2500 imp/m3", units.PULSES_PER_VOLUME, 2500),
        ("2500 1/m3", units.PULSES_PER_VOLUME, 2500),
        ("11 kWh/Nm3", units.CALORIFIC_VALUE, 39.6e6),
        ("1000 BTU/SCF", units.CALORIFIC_VALUE, 37.25895e6),
        ("8in", units.LENGTH, 0.2032),
        ("14.73 psia", units.PRESSURE, 14.73 * 6894.757),
        ("100 inH2O", units.PRESSURE, 24908.89),
        ("60 degF", units.TEMPERATURE, 288.705556),
        ("-5 °C", units.TEMPERATURE, 268.15),
        ("6.2e-6 1/degF", units.EXPANSION, 1.116e-5),
        ("3600 m³/h", units.VOLUME_FLOW, 1.0),
        ("86400 bbl/d", units.VOLUME_FLOW, 0.1589873),
        ("1 pulses/ft3", units.PULSES_PER_VOLUME, 1 / 0.02831685),
    ],
)
def test_quantities_are_converted_to_si(text, dimension, si):
    assert parse_quantity(text, dimension) == approx(si, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "dimension", "fix"),
    [
        (200, units.LENGTH, "a unit is needed for a length"),
        ("200 kg", units.LENGTH, "use one such as mm"),
        ("1,5 mm", units.LENGTH, "decimal point"),
        ("1 000 mm", units.LENGTH, "not a known unit"),
        ("1e999 mm", units.LENGTH, "write a number"),
        ("2 m**9**9**9", units.LENGTH, "not a known unit"),
        ("15 kg", units.TEMPERATURE, "use one such as degC"),
        ("11/2 in", units.LENGTH, "not a known unit"),
        ("5 MSCFD", units.VOLUME_FLOW, "base conditions"),
        ("5 mcf/h", units.VOLUME_FLOW, "base conditions"),
        ("5 NM3/H", units.VOLUME_FLOW, "base conditions"),
        ("5 MM3/D", units.VOLUME_FLOW, "not a known unit"),
        ("0.8 kg/Nm3", units.DENSITY, "base conditions"),
        ("70 pulses/scf", units.PULSES_PER_VOLUME, "base conditions"),
        ("60 rpm", units.FREQUENCY, "not a known unit"),
        ("100 Nm3/h", units.VOLUME_FLOW, "not a known unit"),
        ("1 barg", units.PRESSURE, "gauge"),
    ],
)
def test_a_doubtful_quantity_is_refused_with_its_mend(text, dimension, fix):
    with pytest.raises(ValueError, match=fix):
        parse_quantity(text, dimension)


def test_gauge_and_absolute_differ_by_the_atmosphere():
    assert parse_unit("bara").convert(4, parse_unit("barg"), 101325) == approx(5.01325)
    assert parse_unit("kPa(g)").convert(5, parse_unit("bara"), 90000) == approx(410)
    with pytest.raises(ValueError, match="absolute or gauge"):
        parse_unit("barg").convert(4, parse_unit("bar"), 101325)


def test_f_is_the_farad_only_beside_a_capacitance():
    assert parse_unit("degC").convert(212, parse_unit("F"), None) == approx(100)
    assert parse_unit("degF").convert(100, parse_unit("C"), None) == approx(212)
    assert parse_unit("pF").convert(2e-12, parse_unit("F"), None) == approx(2)
    assert parse_uncertainty("0.9 F", of=parse_unit("degC")).absolute == approx(0.25)
    assert parse_uncertainty("2e-15 F", of=parse_unit("pF")).absolute == 1e-15


def test_volumes_at_different_bases_are_not_converted():
    with pytest.raises(ValueError, match="different base conditions"):
        parse_unit("MJ/Nm3").convert(1000, parse_unit("Btu/scf"), None)


def test_published_units_may_be_spelt_as_the_trade_does(example):
    example.set("station", base_temperature="60 F")
    example.set("units", standard_flow="MSCFD", standard_volume="MMCF", mass_flow="LBS/HR")
    chosen = example.load().units
    assert (chosen.standard_flow, chosen.standard_volume) == ("Mscf/d", "MMcf")
    assert chosen.mass_flow == "lb/h"


def test_quoted_numbers_and_capitals_in_a_station_mean_what_they_say(example):
    example.set("meters.FE-101", taps="Flange")
    example.set("station", contract_hour="6")
    example.set("signals.PT-101", scale="0.5", invalid=["-1"])
    station = example.load()
    assert station.meters["FE-101"].settings.taps == "flange"
    assert station.settings.contract_hour == 6
    assert station.signals["PT-101"].sentinels()[0] == -0.5


def test_a_choice_in_capitals_brings_its_defaults_along():
    coil = {"device": "7", "table": "Coil", "address": "7"}
    signal = read_section(RegisterSignal, coil, "signal")
    assert (signal.device, signal.table, signal.type, signal.address) == ("7", "coil", "bool", 7)


def test_an_uncertainty_is_a_difference_and_its_parts_add_in_quadrature():
    stated = parse_uncertainty(["0.54 degF", "0.4 K", "0.1 %"], of=parse_unit("degC"))
    assert (stated.absolute, stated.relative) == approx((0.25, 0.0005))


PIECES = ["m", "bar", "g", "deg", "C", "K", "nan", "inf", "e", "dB", *"3210/*^-%°_() "]


@given(st.lists(st.sampled_from(PIECES), max_size=5))
def test_no_text_raises_anything_but_a_plain_error(pieces):
    with suppress(ValueError):
        assert parse_quantity("1 " + "".join(pieces), units.LENGTH) > 0


@given(
    st.floats(1e-6, 1e9), st.sampled_from(["{:,.2f}", "{:.3e}", "{!r}", "{:_.1f}"]), st.booleans()
)
def test_a_number_is_read_as_written_or_refused(number, form, with_decimal_comma):
    text = form.format(number)
    meant = float(text.replace(",", ""))
    text = text.replace(",", " ").replace(".", ",") if with_decimal_comma else text
    with suppress(ValueError):
        assert parse_quantity(f"{text} in", units.LENGTH) == approx(meant * 0.0254)
