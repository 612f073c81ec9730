import pytest
from pytest import approx

from flowd import units
from flowd.errors import InputError
from flowd.files import Files


@pytest.fixture
def flows(tmp_path):
    def read(content):
        (tmp_path / "t.csv").write_bytes(content)
        return Files(tmp_path).table("t.csv").positive("flow", units.VOLUME_FLOW)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_encodings_line_ends_blank_rows_and_case_make_no_difference(flows, encoding):
    text = '\r\n Flow [m³/h], note\r\n3600, "a, b"\r\n,\r\n7200,\r\n'
    assert flows(text.encode(encoding)) == approx([1, 2])


@pytest.mark.parametrize("separator", [b";", b"\t"])
def test_semicolons_and_tabs_separate_cells_too(flows, separator):
    assert flows(b"x|flow [m3/h]\n|1800.0\n".replace(b"|", separator)) == approx([0.5])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"flow [m3/h];x\n1,5;2\n", "line 2: has a comma in a number"),
        (b"Calibration\nflow [m3/h],x\n", "line 1: is not a header"),
        (b"flow [m3/h],x\n1,2\n1,5,2\n", "line 3: has 3 cells where the header has 2"),
        (b"flow [m3/h],x\nn/a,2\n", r'line 2: column "flow \[m3/h\]": "n/a" is not a number'),
        (b"flow [m3/h],x\n1_0,2\n", "is not a number"),
        (b"flow [m3/h],x\nnan,2\n", "is not a number"),
        (b"flow [m3/h],x\n-1,2\n", "line 2.*above zero"),
        (b"flow,x\n1,2\n", "a unit is needed for a volume flow"),
        (b"flow [kg/h],x\n1,2\n", "not the unit of a volume flow"),
        (b"flwo [m3/h],x\n1,2\n", 'no column "flow".*add it'),
        (b"flow [m3/h],flow [l/s]\n1,2\n", "2 columns"),
        (b"flow [m\xb3/h],x\n1,2\n", "save it as UTF-8"),
    ],
)
def test_a_bad_table_is_refused_with_place_and_mend(flows, content, message):
    with pytest.raises(InputError, match=f"t.csv: .*{message}"):
        flows(content)
