"""The server of one GPU, whose block here lies on the CPU."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from wgan_cases import assert_same, cluster_problem

from wdsc.engine.worker.gpu_server import GpuServer, OrderFailedError, remote_sender
from wdsc.solvers import make_solver
from wdsc.solvers.offloading import offloading
from wdsc.solvers.wgan.batched import padding, trainer
from wdsc.solvers.wgan.blocks import MOST_PROBLEMS

SMALL = {"critic_steps": 1, "width": 8, "batch_size": 8}


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setitem(MOST_PROBLEMS, "cuda", 8)
    for module in (trainer, padding):
        monkeypatch.setattr(module, "upload", lambda state, _: state)
    yield (server := GpuServer())
    server.close()


def solve_through(server, solver, problems):
    with offloading(remote_sender(server.accept, server.answer)):
        return solver.solve(problems, seeds=range(len(problems)), device="cuda")


def test_many_callers_of_several_kinds_each_get_what_they_would_alone(server):
    solvers = [make_solver("wgan", steps=steps, **SMALL) for steps in (30, 30, 41, 30, 41)]
    batches = [
        [cluster_problem(seed, n=10 + 7 * caller, dimension=2) for seed in range(count)]
        for caller, count in enumerate((11, 1, 3, 6, 9))
    ]
    with ThreadPoolExecutor(len(batches)) as callers:
        served = list(callers.map(solve_through, [server] * len(batches), solvers, batches))
    for solver, problems, solutions in zip(solvers, batches, served, strict=True):
        alone = solver.solve(problems, seeds=range(len(problems)), device="cuda")
        for pair in zip(solutions, alone, strict=True):
            assert_same(*pair)


def test_a_late_order_with_larger_samples_joins_the_block_that_is_running(server, monkeypatch):
    solver, take_steps = make_solver("wgan", steps=100, **SMALL), trainer.take_steps
    first, late = ([cluster_problem(0, n=n, dimension=2)] for n in (10, 50))
    expected = [solver.solve(each, device="cuda")[0] for each in (first, late)]
    has_begun, has_joined, in_use = threading.Event(), threading.Event(), []

    def watched(state, step, count):
        has_begun.set()
        assert has_joined.wait(60)
        in_use.append(int((state.rate > 0).sum()))
        return take_steps(state, step, count)

    def send_late(order):
        answer = server.send(order)
        has_joined.set()
        return answer

    monkeypatch.setattr(trainer, "take_steps", watched)
    with ThreadPoolExecutor(1) as caller:
        earlier = caller.submit(solve_through, server, solver, first)
        assert has_begun.wait(60)
        with offloading(send_late):
            assert_same(solver.solve(late, device="cuda")[0], expected[1])
    assert_same(earlier.result()[0], expected[0])
    assert in_use == [1, 2, 2, 2, 1]


def test_an_error_fails_its_orders_and_the_server_goes_on(server, monkeypatch):
    solver, problems = make_solver("wgan", steps=2, **SMALL), [cluster_problem(0, dimension=2)]
    with monkeypatch.context() as patch, pytest.raises(OrderFailedError):
        patch.setattr(trainer, "take_steps", lambda *_: 1 / 0)
        solve_through(server, solver, problems)
    with pytest.raises(ZeroDivisionError):
        server.send(lambda: 1 / 0)()
    assert len(solve_through(server, solver, problems)) == 1
