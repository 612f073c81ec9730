import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from flowd.uncertainty import gum, regression


@pytest.mark.parametrize(
    ("freedom", "tolerance"),
    [(3.0, 2e-3), (5.5, 2e-4), (10.0, 1e-5), (18.0, 1e-6), (math.inf, 1e-12)],
)
def test_the_coverage_factor_is_students_t(freedom, tolerance):
    assert gum.coverage_factor(freedom) == approx(stats.t.ppf(0.975, freedom), rel=tolerance)


def test_the_thermometer_of_gum_annex_h3():
    readings = [
        21.521,
        22.012,
        22.512,
        23.003,
        23.507,
        23.999,
        24.513,
        25.002,
        25.503,
        26.010,
        26.511,
    ]
    corrections = [-171, -169, -166, -159, -164, -165, -156, -157, -159, -161, -160]
    design = np.column_stack([np.ones(11), np.array(readings) - 20])
    fit = regression.least_squares(design, np.array(corrections) / 1000)
    assert fit.coefficients == approx([-0.1712, 0.00218], abs=5e-5)
    assert fit.scatter == approx(0.0035, abs=5e-5)
    assert fit.scatter * regression.spread(fit.whitening, (1.0, 10.0)) == approx(0.0041, abs=5e-5)


def test_collinear_columns_are_refused():
    with pytest.raises(regression.UndeterminedError):
        regression.least_squares(np.array([[1.0, 2], [2, 4], [3, 6]]), np.ones(3))
