"""The scheduler alone, under any order of successes and losses."""

import random
from collections import Counter

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from wdsc.engine.driver.scheduler import LARGEST_TASK, Scheduler
from wdsc.engine.store.result_files import MISSING, STORED

PAIR = ("base", "method")


def scheduler_for(count, timeout=1800):
    return Scheduler([(PAIR, np.zeros(count, np.uint8))], timeout)


@settings(max_examples=100)
@given(seed=st.integers(0, 2**32), batch=st.integers(1, 9), stored=st.sampled_from([0, 0.5, 0.999]))
def test_every_missing_replication_is_settled_exactly_once(seed, batch, stored):
    chance = random.Random(seed)
    sizes = {(cell, "method"): chance.choice([1, 40, 3000]) for cell in "ab"}
    states = {
        pair: np.array([STORED if chance.random() < stored else MISSING for _ in range(size)], np.uint8)
        for pair, size in sizes.items()
    }
    scheduler = Scheduler(states.items(), timeout=1800)
    scheduler.route(lambda pair: ("offloaded" if pair[0] == "a" else "cpu", batch))
    in_flight, settled, now = [], Counter(), 0.0
    while scheduler.unfinished:
        now += chance.expovariate(1)
        while len(in_flight) < 3 and (task := scheduler.next_task(now, actors=3)):
            in_flight.append(task)
        task = in_flight.pop(chance.randrange(len(in_flight)))
        if chance.random() < 0.2:
            kept = scheduler.lose(task, chance.choice(["crash", "timeout", "overdue", "node", "departure"]))
        elif task.lane == "offloaded" and chance.random() < 0.5:
            kept = scheduler.move_to_gpu(task)
        else:
            kept = scheduler.finish(task, 0.001 * len(task.replications))
        settled.update((task.pair, replication) for replication in task.replications if kept)
    missing = [(pair, index) for pair, each in states.items() for index in np.flatnonzero(each == MISSING)]
    assert settled == Counter(missing)


def test_a_late_duplicate_is_dropped():
    scheduler = scheduler_for(1)
    task = scheduler.next_task(0, actors=2)
    assert scheduler.next_task(1, actors=2) is None
    assert scheduler.next_task(60, actors=2) is task
    assert scheduler.next_task(600, actors=3) is None
    assert [scheduler.finish(task, 1.0), scheduler.finish(task, 99.0)] == [True, False]


def test_a_poisonous_replication_is_isolated_in_a_bounded_number_of_crashes():
    scheduler, crashes, given_up = scheduler_for(50_000), 0, []
    while task := scheduler.next_task(0, actors=1):
        assert len(task.replications) <= LARGEST_TASK
        if 31_337 not in task.replications:
            scheduler.finish(task, 1e-5 * len(task.replications))
            continue
        crashes += 1
        if scheduler.lose(task, "crash"):
            given_up += task.replications
    assert (given_up, scheduler.unfinished) == ([31_337], 0)
    assert crashes <= 9


def test_a_few_lost_nodes_are_not_held_against_a_replication_but_endless_ones_are():
    scheduler = scheduler_for(1)
    given_up = [scheduler.lose(scheduler.next_task(0, actors=1), "node") for _ in range(9)]
    assert given_up == [False] * 8 + [True]


def test_nodes_that_leave_in_good_order_are_never_held_against_a_task():
    scheduler = scheduler_for(4)
    scheduler.route(lambda _: ("cpu", 4))
    for _ in range(100):
        task = scheduler.next_task(0, actors=1)
        assert (task.replications, task.suspect) == ([0, 1, 2, 3], False)
        assert not scheduler.lose(task, "departure")


def test_a_slow_replication_fails_only_after_the_full_timeout_twice():
    scheduler = scheduler_for(2)
    scheduler.finish(scheduler.next_task(0, actors=1), 0.01)
    limits = []
    while task := scheduler.next_task(0, actors=1):
        limits.append(scheduler.time_limit(task))
        scheduler.lose(task, "timeout" if limits[-1] == 1800 else "overdue")
    assert limits == [30, 1800, 1800]


def gpu_and_cpu_work(count):
    scheduler = Scheduler([((cell, "method"), np.zeros(count, np.uint8)) for cell in ("cpu", "cuda")], 1800)
    scheduler.route(lambda pair: (pair[0], 10 if pair[0] == "cuda" else 1))
    return scheduler


def test_neither_a_retry_nor_a_straggler_changes_device():
    scheduler = gpu_and_cpu_work(2)
    scheduler.lose(scheduler.next_task(0, 1, ["cuda"]), "crash")
    scheduler.next_task(0, 1, ["cuda"])
    for now in (0, 100, 200):
        while task := scheduler.next_task(now, 1, ["cpu"]):
            assert task.pair[0] == "cpu"
            scheduler.finish(task, 0.1)
    assert (scheduler.unfinished, scheduler.waiting("cuda"), scheduler.waiting("cpu")) == (2, 1, 0)


def test_a_replication_is_failed_for_a_gpus_death_only_once_it_has_had_the_gpu_to_itself():
    scheduler, lanes = scheduler_for(1), []
    scheduler.route(lambda _: ("offloaded", 1))
    while task := scheduler.next_task(0, actors=1):
        lanes.append(task.lane)
        scheduler.lose(task, "crash")
    assert lanes == ["offloaded", "offloaded", "cuda", "cuda"]


def test_a_task_whose_order_fails_is_done_wholly_on_the_gpu_with_nothing_held_against_it():
    scheduler = scheduler_for(1)
    scheduler.route(lambda _: ("offloaded", 1))
    scheduler.move_to_gpu(scheduler.next_task(0, actors=1))
    assert scheduler.next_task(0, 1, ["offloaded", "cpu"]) is None
    task = scheduler.next_task(0, 1, ["cuda"])
    assert (task.strikes, task.suspect) == (0, False)
