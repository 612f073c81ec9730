"""Any station, through any sequence of faults and commands, bills its gas once and rightly.

FLOWD_SEQUENCES sets how many the long form tries, and FLOWD_FIRST_SEQUENCE the first one's seed.
"""

import os
from contextlib import closing

import pytest

from tests.together.sequences import judges, steps
from tests.together.sequences.story import Story

QUICK = 24
FIRST = int(os.environ.get("FLOWD_FIRST_SEQUENCE", "0"))
COUNT = int(os.environ.get("FLOWD_SEQUENCES", "0"))


def judge(story, *each):
    hours = judges.hours_in_force(story)
    for one in (*judges.AFTER_EACH_STEP, *each):
        one(story, hours)


def live_through(story):
    steps.start(story)
    story.let_pass(3600 // story.design.cycle)
    for _ in range(6):
        step = story.rng.choice([*steps.IN_THE_FIELD, *steps.AT_THE_GATEWAY, *steps.IN_THE_OFFICE])
        step(story)
        judge(story)
    steps.mend_the_transmitters(story)
    judge(story, *judges.AFTER_THE_OFFICES_STEPS, *judges.AT_THE_END)


@pytest.mark.parametrize("seed", range(FIRST, FIRST + (COUNT or QUICK)))
def test_a_sequence(seed, tmp_path, monkeypatch, capfd):
    story = Story(seed, tmp_path, monkeypatch)
    try:
        with closing(story.gateway):
            live_through(story)
        assert "Traceback" not in capfd.readouterr().err
    except BaseException as error:
        error.add_note("\n".join([f"\nThe station and the steps of seed {seed}:\n", *story.told]))
        raise
