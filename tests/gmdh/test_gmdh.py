import numpy as np
import pytest
from pytest import approx

from flowd.gmdh import fitting, network


def model(**changes):
    domain = {"mean": 1.0, "deviation": 2.0, "low": 0.1, "high": 9.0}
    return network.Model.model_validate(
        {
            "made_by": "hand",
            "inputs": [{"name": "x", **domain}, {"name": "y", **domain}],
            "output": {"name": "z", "mean": 10.0, "deviation": 0.5},
            "nodes": [
                {"sources": (0, 1), "coefficients": (1, 2, 3, 4, 5, 6)},
                {"sources": (2, 0), "coefficients": (0, 0, 0, 0, 0, 1)},
            ],
            "validation": {},
        }
        | changes
    )


def test_a_network_gives_its_polynomial():
    # Standardised, (5, 7) is (2, 3). The first node is 1 + 4 + 9 + 16 + 45 + 36 = 111.
    assert network.evaluate(model().as_record(), (5.0, 7.0)) == 10 + 0.5 * 111 * 2


def test_the_domain_has_edges_but_forgives_rounding():
    record = model().as_record()
    assert network.covers(record, (0.02 / 0.2, 9.0))
    assert not network.covers(record, (0.0999, 5.0))
    assert not network.covers(record, (5.0, np.nan))


def test_a_node_that_reads_ahead_is_refused():
    with pytest.raises(ValueError, match="does not precede"):
        model(nodes=[{"sources": (0, 2), "coefficients": (0,) * 6}])


def test_refining_finds_what_fitting_node_by_node_cannot():
    inputs = np.random.default_rng(0).normal(size=(3, 300))
    x, y, z = inputs
    target, topology = (x + 0.3 * x * y + y) * (2 + z) + x, [(0, 1), (3, 2), (4, 0)]
    start = fitting.fit_nodes(topology, inputs, target)
    refined = fitting.refine(topology, start, inputs, target, steps=100)
    assert fitting.predict(topology, start, inputs) != approx(target, abs=0.1)
    assert fitting.predict(topology, refined, inputs) == approx(target, abs=1e-6)
