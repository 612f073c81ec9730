from hypothesis import given
from hypothesis import strategies as st

from flowd.publish.outbox.ranges import Ranges

STEPS = st.tuples(st.sampled_from(["add", "remove", "take"]), st.integers(0, 40), st.integers(0, 8))


def members(ranges):
    return [number for first, last in ranges.runs for number in range(first, last + 1)]


@given(st.lists(STEPS))
def test_ranges_behave_as_a_set(steps):
    ranges, model = Ranges(), set()
    for action, first, more in steps:
        if action == "take":
            run = ranges.take(more + 1, highest=first)
            assert (run is None) == (min(model, default=99) > first)
            if run:
                taken = set(range(run[0], run[1] + 1))
                assert taken <= set(sorted(model)[: more + 1])
                assert run[1] <= first
                model -= taken
        else:
            getattr(ranges, action)(first, first + more)
            numbers = set(range(first, first + more + 1))
            model = model | numbers if action == "add" else model - numbers
        assert members(ranges) == sorted(model)


def test_endless_fragments_stay_bounded_and_lose_nothing():
    ranges = Ranges()
    for number in range(0, 2000, 2):
        ranges.add(number, number)
    assert len(ranges.runs) <= 256
    assert set(members(ranges)) >= set(range(0, 2000, 2))
