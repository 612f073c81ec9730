import numpy as np
import pytest
from pytest import approx

from flowd.engine.signals import correlation
from tests.support.frames import FRAMES, planes


def examine(frames, valid=None):
    valid = np.ones(frames.shape[1], bool) if valid is None else valid
    return correlation.examine(np.ascontiguousarray(frames), valid, 178, 0.5)


@pytest.mark.parametrize("edge", [0.8, 2.0, 10.0])
def test_known_delays_are_recovered_within_three_per_mille(edge):
    delays = [*np.arange(17, 18.01, 0.125), *np.linspace(19.3, 90, 15)]
    found = [examine(planes(delay, edge, seed=n)) for n, delay in enumerate(delays)]
    errors = np.abs(np.array([each.delay for each in found]) / delays - 1)
    print(f"edge {edge}: {errors.max():.3%}")
    assert errors.max() < 0.003
    assert {(each.pairs, each.has_dead_channel) for each in found} == {(8, False)}


def test_the_capacitance_is_the_mean_of_the_opposite_pairs():
    frames = planes(40)
    assert examine(frames).capacitance == approx(
        frames[[8, 9, 10, 11, 20, 21, 22, 23]].mean(dtype=float)
    )


def test_frames_that_are_not_valid_have_no_say():
    frames, valid = planes(23.4), np.ones(FRAMES, bool)
    valid[::50] = valid[3000:4500] = False
    frames[:, ~valid] = 65535
    assert examine(frames, valid).delay == approx(23.4, rel=0.003)


def quiet(signal):
    """What both planes see at once, under the electronics' noise."""
    noise = np.random.default_rng(0).normal(0, 20, (24, FRAMES))
    return (20_000 + signal + noise).round().astype(np.float32)


@pytest.mark.parametrize(
    "frames",
    [
        quiet(0),
        quiet(np.linspace(0, 3000, FRAMES)),
        quiet(500 * np.sin(2 * np.pi * 50 / 714 * np.arange(FRAMES))),
        quiet(2000 * np.sin(2 * np.pi * 0.7 / 714 * np.arange(FRAMES))),
        np.full((24, FRAMES), 20_000, np.float32),
        planes(-40),
        planes(0.4),
        planes(260),
        np.vstack([planes(40, seed=1)[:12], planes(40, seed=2)[12:]]),
    ],
    ids=[
        "noise",
        "drift",
        "hum",
        "sloshing",
        "frozen",
        "reverse",
        "at once",
        "too slow",
        "unrelated",
    ],
)
def test_no_velocity_is_invented(frames):
    assert examine(frames).pairs == 0


@pytest.mark.parametrize("noise", [0, 20])
def test_a_dead_electrode_costs_its_own_pairs_and_its_planes_capacitance(noise):
    frames = planes(40)
    touched = [row for row, pair in enumerate(correlation.PAIRS) if 3 in pair]
    frames[touched] = np.random.default_rng(0).normal(100, noise, (3, FRAMES)).round()
    found = examine(frames)
    assert (found.has_dead_channel, found.pairs) == (True, 6)
    assert found.delay == approx(40, rel=0.003)
    assert found.capacitance == approx(frames[20:].mean(dtype=float))
