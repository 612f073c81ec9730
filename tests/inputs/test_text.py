"""From bytes to text, where a guess could go wrong."""

import io
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowd.errors import InputError
from flowd.inputs import read_text
from flowd.inputs.tables.text import chunks_of

ENCODINGS = ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
CELLS = ["time", "Q [m³/h]", "°C", "µs", "Störung", "Débit", "€", "", "-----", "1,5", '"x"', "%"]
ROWS = "2026-01-15 08:00:00;30.5;10.2\r\n" * 10_000


def read(data, encoding=None):
    binary = io.BufferedReader(io.BytesIO(data))
    return "".join(chunks_of(Path("t"), binary, encoding, forgiving=True))


@given(
    st.lists(st.lists(st.sampled_from(CELLS), min_size=2, max_size=4), min_size=1, max_size=4),
    st.sampled_from(",;\t"),
    st.sampled_from(ENCODINGS),
)
def test_a_short_table_is_read_as_it_was_written(rows, delimiter, encoding):
    text = "".join(delimiter.join(row) + "\r\n" for row in [*rows, ["1.5", "20"]])
    assert read(text.encode(encoding)) == text


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("sign", ["°C", "m³", "µ"])
def test_the_first_sign_outside_ascii_may_come_late(encoding, sign):
    text = f"{ROWS}{sign}\r\n{ROWS}"
    assert read(text.encode(encoding)) == text


def test_a_log_may_be_joined_from_exports_in_two_encodings():
    text = f"m³;°C\r\n{ROWS}"
    assert read(text.encode() + text.encode("cp1252")) == 2 * text


def test_bytes_that_are_no_text_spoil_only_their_own_line():
    lines = read(ROWS.encode() + b"\x81\xff\0" * 2000 + b"\n" + ROWS.encode()).split("\n")
    assert lines[:10_000] + lines[10_001:] == (2 * ROWS).split("\n")


@pytest.mark.parametrize("zeros", [1, 2, 50, 4096])
def test_zeros_near_the_start_do_not_pass_for_utf_16(zeros):
    assert read(b"a;b;c\n1" + b"\0" * zeros + b"\n" + ROWS.encode()) == f"a;b;c\n1\ufffd\n{ROWS}"


@pytest.mark.parametrize("saved_as", ["cp1251", "utf-8-sig", "utf-16"])
def test_a_stated_encoding_holds_unless_a_mark_names_another(saved_as):
    text = "time;Давление\n1;2\n"
    assert read(text.encode(saved_as), "cp1251") == text


def test_a_file_of_settings_is_not_guessed_at(tmp_path):
    (tmp_path / "s.toml").write_text('name = "Süd"', "cp1252")
    with pytest.raises(InputError, match="is not UTF-8"):
        read_text(tmp_path / "s.toml")
