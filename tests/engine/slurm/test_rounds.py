"""When worker jobs are replaced, and when a study gives up."""

import pytest

from wdsc.engine.slurm.commands import Job
from wdsc.engine.slurm.rounds import Round

SCRIPT = "worker-1.sh"


def after(current, *, added=0, was_watching=True, elapsed=0, **states):
    listed = [Job(name, SCRIPT, state, elapsed, limit=3600) for name, state in states.items()]
    return current.updated([Job("1", "head.sh", "RUNNING"), *listed], added, was_watching=was_watching)


def wanted(current, asked=2):
    return current.wanted({SCRIPT: asked})[SCRIPT]


def test_jobs_that_saw_a_row_added_are_replaced_and_a_whole_round_without_one_is_not():
    current = after(Round(), added=5, a="RUNNING", b="RUNNING")
    current = after(current, added=5, a="COMPLETED", b="TIMEOUT")
    assert wanted(current) == 2
    current = after(current, added=5, a="COMPLETED", c="COMPLETED", d="RUNNING")
    assert wanted(current) == 1
    current = after(current, added=5, d="TIMEOUT")
    assert wanted(current) == 0
    assert "raise `time`" in current.reason_to_give_up([])


def test_a_new_row_brings_back_the_jobs_that_a_bad_node_has_cost():
    current = after(Round(), a="FAILED", b="RUNNING")
    assert wanted(current) == 1
    assert wanted(after(current, added=1, a="FAILED", b="RUNNING")) == 2


def test_jobs_that_wait_in_the_queue_are_no_round():
    current = Round()
    for _ in range(10):
        current = after(current, a="PENDING", b="PENDING")
    assert wanted(current) == 2


@pytest.mark.parametrize("state", ["CANCELLED", "PREEMPTED", "NODE_FAIL"])
def test_interrupted_jobs_get_three_rounds(state):
    current, counts = Round(), []
    for name in "abc":
        current = after(current, **{name: state})
        counts.append(wanted(current, asked=1))
    assert counts == [1, 1, 0]


@pytest.mark.parametrize(("elapsed", "expected"), [(10, 1), (3000, 0)])
def test_a_job_that_ends_between_two_heads_is_blamed_only_if_it_had_its_chance(elapsed, expected):
    current = after(Round(), elapsed=elapsed, a="RUNNING")
    current = Round.model_validate_json(current.model_dump_json())
    assert wanted(after(current, was_watching=False, a="COMPLETED"), asked=1) == expected


def test_an_earlier_submissions_jobs_do_not_count():
    assert wanted(after(Round(earlier={"a", "b"}), a="FAILED", b="FAILED")) == 2
