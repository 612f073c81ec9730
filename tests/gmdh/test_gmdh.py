import json
from itertools import combinations

import numpy as np
import pytest
from pytest import approx

from flowd.gmdh import Criterion, Data, Eliminator, Model, Polynomial, grow, network, refine, search

SCORE = {"sets": 1, "samples": 1, "rrse": 0, "rrse_deviation": 0, "rms": 0, "largest": 0}


def model(**changes):
    return Model.model_validate(
        {
            "made_by": "a test",
            "domain": {"x": (0.1, 9.0), "w": (0, 1)},
            "inputs": [{"name": name, "mean": 1.0, "deviation": 2.0} for name in "xy"],
            "output": {"name": "z", "mean": 10.0, "deviation": 0.5},
            "nodes": [
                {"sources": (0, 1), "coefficients": (1, 2, 3, 4, 5, 6)},
                {"sources": (2, 0), "coefficients": (0, 0, 0, 0, 0, 1)},
            ],
            "validation": {"all": SCORE},
        }
        | changes
    )


def sets(function, inputs=4):
    drawn = np.random.default_rng(0).uniform(-1, 1, (2, inputs, 500))
    return [Data(each, function(*each)) for each in drawn]


def test_a_network_gives_its_polynomial_whatever_the_order_of_the_inputs():
    # Standardised, (5, 7) is (2, 3). The first node is 1 + 4 + 9 + 16 + 45 + 36 = 111.
    assert network.evaluate(model().as_record("wyx"), (0.5, 7.0, 5.0)) == 10 + 0.5 * 111 * 2


def test_the_domain_has_edges_also_for_what_is_no_input_but_forgives_rounding():
    record = model().as_record("xyw")
    assert network.covers(record, (0.02 / 0.2, 99.0, 1.0))
    for outside in ((0.0999, 5.0, 0.5), (5.0, np.nan, 0.5), (5.0, 5.0, 1.1)):
        assert not network.covers(record, outside)


def test_a_node_that_reads_ahead_is_refused():
    with pytest.raises(ValueError, match="does not precede"):
        model(nodes=[{"sources": (0, 2), "coefficients": (0,) * 6}])


def test_a_file_keeps_every_digit_and_may_be_indented_anew():
    exact = model(nodes=[{"sources": (0, 1), "coefficients": np.random.default_rng(0).random(6)}])
    assert Model.from_text(json.dumps(json.loads(exact.to_text()), indent="\t")) == exact


def test_the_first_layer_is_every_pair_by_least_squares():
    training, validation = sets(lambda a, b, c, d: np.exp(a + b / 2 + c / 3) + d / 10)

    def error(pair):
        u, v = np.hstack([training.inputs, validation.inputs])[list(pair)]
        terms = np.column_stack([u**0, u, v, u**2, v**2, u * v])
        misfit = terms[500:] @ np.linalg.pinv(terms[:500]) @ training.target - validation.target
        return np.linalg.norm(misfit) / np.linalg.norm(validation.target - validation.target.mean())

    expected = sorted(combinations(range(4), 2), key=error)[:4]
    found = search(training, validation, Criterion(), keep=4, depth=1).candidates
    assert [each.sources for each in found] == expected
    assert [each.rrse for each in found] == approx(list(map(error, expected)))


def test_the_weight_trades_error_for_cost():
    training, validation = sets(lambda a, b, c, d: np.exp(a + b * c) * (2 + d))
    searches = [search(training, validation, Criterion(w, 0.3, 8), 10, 8) for w in (0.5, 1)]
    thrifty, exact = (each.ranked()[0] for each in searches)
    assert thrifty.cost <= 8 < exact.cost
    assert exact.rrse < thrifty.rrse
    polynomial = searches[1].polynomial(exact)
    assert validation.rrse(polynomial.predict(validation.inputs)) == approx(exact.rrse)
    assert len(polynomial.sources) < polynomial.cost() == exact.cost


def test_the_papers_model_has_its_compound_error():
    # Its figure 7: 3.967 % at a cost of 37, under the thresholds 4 % and 50.
    assert Criterion().compound(0.03967, 37) == approx(0.7657, abs=2e-4)


def test_elimination_drops_what_does_not_matter_and_ranks_the_rest():
    training, validation = sets(lambda a, b, c, d, e: 4 * a + 5 * c**2 + e, inputs=5)
    rounds = list(Eliminator(training, validation, 10, 4).eliminate(range(5), threshold=0.1))
    assert sorted(rounds[-1].without, key=rounds[-1].without.get) == [4, 2, 0]


def test_refining_and_growing_reach_what_fitting_node_by_node_cannot():
    data, _ = sets(lambda x, y, z: (x + 0.3 * x * y + y) * (2 + z) + x, inputs=3)
    passing = np.array([[0, 1, 1, 0, 0, 0], [0, 1, 0.1, 0, 0, 0]], float)
    two = refine(Polynomial(3, np.array([(0, 1), (3, 2)]), passing), data, 50)
    grown = grow(two, data, np.random.default_rng(0))
    assert grown.predict(data.inputs) == approx(two.predict(data.inputs))
    assert data.rrse(two.predict(data.inputs)) > 0.03
    four = refine(grow(refine(grown, data, 50), data, np.random.default_rng(0)), data, 200)
    assert data.rrse(four.predict(data.inputs)) < 0.003
