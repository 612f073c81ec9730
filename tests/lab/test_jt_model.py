import numpy as np
import pytest

from flowd.gmdh import network
from flowd.lab import jt_model, jt_samples
from flowd.meters.orifice.joule_thomson import SHIPPED_MODEL, ModelInputs, parse_network


@pytest.mark.parametrize("field", [False, True])
def test_the_shipped_model_has_an_rrse_within_one_per_cent_on_fresh_samples(field):
    samples = jt_samples.draw(np.random.default_rng(2026), 3000, field=field)
    shipped = parse_network(SHIPPED_MODEL.read_text())
    points = [ModelInputs(*point) for point in samples.inputs.T]
    predicted = [network.evaluate(shipped, point) for point in points]
    assert all(network.covers(shipped, point) for point in points)
    assert np.sqrt(np.mean((predicted - samples.factor) ** 2)) / samples.factor.std() <= 0.01


def test_the_published_sampling_spreads_as_the_papers_does():
    # Marić and Ivek, Table 9: an RMS error of 2.275e-5 is an RRSE of 3.954 %.
    samples = jt_samples.draw(np.random.default_rng(1), 3000, field=False)
    assert samples.factor.std() == pytest.approx(2.275e-5 / 0.03954, rel=0.1)


def test_even_a_short_training_beats_the_papers_model():
    model = jt_model.train(samples=1000, steps=40)
    assert model.validation["published_sampling"].rrse < 0.03954
