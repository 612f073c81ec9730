"""A linear meter's calibration table, as laboratories write it."""

import numpy as np
import pytest
from pytest import approx

from flowd.inputs import Files
from flowd.meters.linear.points import outlier_warnings

FLOWS = (60, 80, 110, 160, 240, 340, 490, 700, 850, 1000)
HEADER = "flow [m3/h],pressure [bara],temperature [degC],k_factor [1/m3]"


@pytest.fixture
def points(example):
    def read(header, rows):
        (example.folder / "t.csv").write_text("\n".join([header, *rows]))
        example.set("meters.FE-201", calibration="t.csv", k_factor="2500 1/m3", curve="nim2014")
        return example.load().meters["FE-201"].prepared.points

    return read


def factors(rng, flows):
    """A simulated meter, with a scatter of 0.02 %."""
    return 2500 * (1.002 - 0.3 / np.array(flows) + rng.normal(0, 2e-4, len(flows)))


def test_ordinary_headers_give_the_same_points(points):
    pairs = list(zip(FLOWS, factors(np.random.default_rng(0), FLOWS), strict=True))
    clean = points(HEADER, [f"{q},15,10,{k}" for q, k in pairs])
    for header, rows in {
        "Point,Flow rate (ACFH),Line pressure BARA,Temp. (F),Meter factor (imp/m3)": [
            f"Q{q},{q / 0.3048**3},15,50,{k}" for q, k in pairs
        ],
        "Q,p,T,Meter factor": [f"{q} m3/h,15 bara,10 °C,{2500 / k}" for q, k in pairs],
    }.items():
        found = points(header, rows)
        assert all(found[name] == approx(clean[name]) for name in clean)


@pytest.mark.parametrize("pressures", [(15,), (15, 41)])
def test_swapped_digits_get_a_warning_and_honest_tables_hardly_ever(example, points, pressures):
    places = [(q, p) for p in pressures for q in FLOWS]
    found = points(HEADER, [f"{q},{p},10,2500" for q, p in places])
    table, rng = Files(example.folder).table("t.csv"), np.random.default_rng(1)
    honest = [factors(rng, [q for q, _ in places]) for _ in range(200)]
    assert sum(any(outlier_warnings(table, found | {"k_factor": k})) for k in honest) <= 2
    for number, k_factor in enumerate(honest[:40]):
        k_factor[at := 1 + number % 8] += 27  # 2503 becomes 2530.
        [warning] = outlier_warnings(table, found | {"k_factor": k_factor})
        assert f"line {at + 2}: " in warning
