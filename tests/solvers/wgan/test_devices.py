"""The GPU path: what can be checked on any machine, then what needs a GPU."""

import functools
import warnings
import weakref

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from wgan_autograd import block_of
from wgan_cases import assert_same, cluster_problem, errors, from_design

from wdsc.common.warnings import WdscWarning
from wdsc.solvers import InputError, make_solver
from wdsc.solvers.wgan.batched import padding, trainer
from wdsc.solvers.wgan.batched.device import upload
from wdsc.solvers.wgan.batched.gradient import Critics
from wdsc.solvers.wgan.batched.graph import checked_replay
from wdsc.solvers.wgan.batched.state import State
from wdsc.solvers.wgan.batched.step import take_step
from wdsc.solvers.wgan.blocks import MOST_PROBLEMS
from wdsc.solvers.wgan.hyperparameters import Hyperparameters
from wdsc.solvers.wgan.orders import Recipe

needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")


def block(device, name="wgan"):
    solver = make_solver(name, width=8)
    trainings = [solver._prepare(cluster_problem(seed, dimension=2), seed) for seed in range(2)]
    hyperparameters = Hyperparameters(8, 16, 2, 1e-3, 0.1, 10.0, solver.as_printed)
    state = upload(block_of(trainings, hyperparameters), device)
    state.rate.fill_(0.1)
    return state, functools.partial(take_step, state, Critics(state.critic, 16), hyperparameters)


class Recorder(TorchDispatchMode):
    """Lists each operation with the devices and shapes of its tensors."""

    def __init__(self):
        super().__init__()
        self.calls = []

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **(kwargs or {}))
        tensors = [each for each in tree_leaves((args, kwargs, result)) if isinstance(each, torch.Tensor)]
        self.calls.append((operation, [(each.device.type, each.shape) for each in tensors]))
        return result


@pytest.mark.parametrize("name", ["wgan", "wgan-paper"])
def test_a_round_stays_on_its_device_with_static_shapes_and_no_random_generator(name):
    # Meta tensors hold no values, so reading one back, or a shape that depends on one, raises.
    state, step = block("meta", name)
    with Recorder() as first:
        trainer.take_steps(state, step, 2)
    with Recorder() as second:
        trainer.take_steps(state, step, 2)
    assert first.calls == second.calls
    assert {device for _, tensors in first.calls for device, _ in tensors} == {"meta"}
    assert not any(torch.Tag.nondeterministic_seeded in operation.tags for operation, _ in first.calls)


def test_a_step_changes_its_state_in_place():
    state, step = block("cpu")
    places, start = [tensor.data_ptr() for tensor in state], State(*(tensor.clone() for tensor in state))
    step()
    assert [tensor.data_ptr() for tensor in state] == places
    assert not torch.equal(state.critic, start.critic)


def test_a_faithful_recording_is_used_and_the_trial_leaves_no_trace():
    state, step = block("cpu")
    start, replay = [tensor.clone() for tensor in state], functools.partial(step)

    def record(_):
        step()  # as a real capture does
        return replay

    assert checked_replay(step, state, record) is replay
    assert all(map(torch.equal, state, start))


def refusing(step):
    step()
    raise RuntimeError("capture is not supported")


@pytest.mark.parametrize(
    ("record", "reason"), [(lambda _: lambda: None, "differ"), (refusing, "not supported")]
)
def test_a_bad_recording_falls_back_with_a_warning(record, reason):
    state, step = block("cpu")
    start = [tensor.clone() for tensor in state]
    with pytest.warns(WdscWarning, match=reason):
        assert checked_replay(step, state, record) is step
    assert all(map(torch.equal, state, start))


def watch_blocks(monkeypatch):
    """Lists the block's size, the rates of its rows in use and its address, whenever steps are queued."""
    seen, take_steps = [], trainer.take_steps

    def watched(state, step, count):
        seen.append((len(state.rate), state.rate[state.rate > 0].tolist(), state.critic.data_ptr()))
        return take_steps(state, step, count)

    monkeypatch.setattr(trainer, "take_steps", watched)
    return seen


@pytest.mark.parametrize("steps", [600, 590], ids=["equal rounds", "unequal rounds"])
def test_a_settled_problem_gives_its_place_to_the_next_and_no_bit_changes(monkeypatch, steps):
    problems = [cluster_problem(seed, n=20 + 5 * seed) for seed in range(5)]
    options = {"critic_steps": 1, "width": 16, "batch_size": 16, "tolerance": 0.004}
    solver = make_solver("wgan", backend="torch", steps=steps, **options)
    seen = watch_blocks(monkeypatch)
    expected = solver.solve(problems, seeds=range(5))  # all start together
    assert all(len(set(rates)) == 1 for _, rates, _ in seen)
    seen.clear()
    monkeypatch.setitem(MOST_PROBLEMS, "cpu", 2)
    for pair in zip(solver.solve(problems, seeds=range(5)), expected, strict=True):
        assert_same(*pair)
    assert any(len(set(rates)) == 2 for _, rates, _ in seen), "one should have joined while another ran"
    assert len({address for rows, _, address in seen if rows == 2}) == 1, "a graph needs the same tensors"
    in_use = [len(rates) for _, rates, _ in seen]
    assert in_use == sorted(in_use, reverse=True), "no place should idle while a problem waits"


def test_a_few_problems_are_not_padded_to_a_full_block(monkeypatch):
    monkeypatch.setitem(MOST_PROBLEMS, "cpu", 512)
    seen = watch_blocks(monkeypatch)
    solver = make_solver("wgan", backend="torch", steps=2, critic_steps=1, width=8, batch_size=8)
    solver.solve([cluster_problem(seed) for seed in range(3)])
    assert [rows for rows, _, _ in seen] == [4]


RECIPE = Recipe(Hyperparameters(8, 8, 1, 1e-3, 0.1, 10.0, False), 100, dimension=2, donors=3, capacity=64)


def misround(monkeypatch, rows_of):
    """Makes the trial's device round otherwise in the rows that `rows_of` gives for a block's size."""

    def step(state, *rest):
        take_step(state, *rest)
        state.mean[rows_of(len(state.mean))] *= 1 + 2.0**-23

    monkeypatch.setattr(padding, "take_step", step)
    monkeypatch.setattr(padding, "_trial", functools.cache(padding._trial.__wrapped__))


@pytest.mark.parametrize("rows", [slice(None), slice(-1, None)], ids=["all rows", "the last row"])
def test_a_block_is_padded_until_every_row_rounds_as_in_a_full_one(monkeypatch, rows):
    misround(monkeypatch, lambda size: rows if size < 16 else slice(0))
    sizes = [padding.padded_count(count, RECIPE, "cpu") for count in (1, 3, 16, 17, 64)]
    assert sizes == [16, 16, 16, 32, 64]


def test_a_device_whose_rows_round_differently_in_a_full_block_is_reported(monkeypatch):
    misround(monkeypatch, lambda size: slice(1, None, 2))
    with pytest.warns(WdscWarning, match="differently in different rows"):
        padding.padded_count(64, RECIPE, "cpu")


def test_the_old_graph_is_freed_before_the_next_is_captured(monkeypatch):
    graphs, alive, stepper = [], [], trainer._stepper

    def watched(*arguments):
        alive.append(sum(graph() is not None for graph in graphs))
        graphs.append(weakref.ref(step := stepper(*arguments)))
        return step

    monkeypatch.setattr(trainer, "_stepper", watched)
    monkeypatch.setitem(MOST_PROBLEMS, "cpu", 16)
    solver = make_solver("wgan", backend="torch", steps=2, critic_steps=1, width=8, batch_size=8)
    solver.solve([cluster_problem(seed) for seed in range(17)])  # the last trains in a smaller block
    assert alive == [0, 0]


def test_training_pins_full_precision_and_gives_the_caller_its_setting_back(monkeypatch, request):
    seen, take_steps = set(), trainer.take_steps

    def watched(*arguments):
        seen.add(torch.backends.cuda.matmul.allow_tf32)
        return take_steps(*arguments)

    monkeypatch.setattr(trainer, "take_steps", watched)
    request.addfinalizer(lambda: torch.set_float32_matmul_precision("highest"))
    torch.set_float32_matmul_precision("high")
    make_solver("wgan", backend="torch", steps=2, width=8).solve([cluster_problem(0)])
    assert seen == {False}
    assert torch.backends.cuda.matmul.allow_tf32


def test_blocks_shrink_when_memory_runs_out(monkeypatch):
    problems = [cluster_problem(seed) for seed in range(5)]
    solver = make_solver("wgan", backend="torch", steps=30, critic_steps=1, width=8)
    expected, take_steps = solver.solve(problems), trainer.take_steps

    def cramped(state, step, count):
        if len(state.points) > 2 and state.rate[0] < 0.1:  # in the second round, with progress to forget
            raise torch.OutOfMemoryError
        return take_steps(state, step, count)

    monkeypatch.setattr(trainer, "take_steps", cramped)
    with pytest.warns(WdscWarning, match="ran out of memory"):
        solutions = solver.solve(problems)
    for pair in zip(solutions, expected, strict=True):
        assert_same(*pair)


def test_memory_that_one_problem_cannot_get_is_an_error(monkeypatch):
    def exhausted(*_):
        raise torch.OutOfMemoryError

    monkeypatch.setattr(trainer, "take_steps", exhausted)
    with pytest.warns(WdscWarning), pytest.raises(torch.OutOfMemoryError):
        make_solver("wgan", backend="torch").solve([cluster_problem(0)])


def test_cuda_without_a_gpu_is_refused(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(InputError, match="finds no GPU"):
        make_solver("wgan").solve([cluster_problem(0)], device="cuda")


@needs_gpu
def test_a_step_on_cuda_equals_one_on_the_cpu():
    scores = []
    for device in ("cpu", "cuda"):
        state, step = block(device)
        scores.append(trainer.take_steps(state, step, 1).cpu())
    np.testing.assert_allclose(*scores, atol=1e-3)


@needs_gpu
def test_the_graph_is_accepted_and_a_round_never_waits_for_the_gpu():
    state, step = block("cuda")
    replay = checked_replay(step, state)
    assert replay is not step
    torch.cuda.set_sync_debug_mode("error")
    try:
        for each in (step, replay):
            trainer.take_steps(state, each, 3)
    finally:
        torch.cuda.set_sync_debug_mode("default")


@needs_gpu
@pytest.mark.parametrize(("design", "limit"), [("separated", 0.015), ("bimodal", 0.015), ("bivariate", 0.02)])
def test_cuda_reaches_the_minimum_whatever_the_batch(design, limit):
    problems, solver = from_design(design, 16), make_solver("wgan")
    with warnings.catch_warnings(action="error", category=WdscWarning):
        solutions = solver.solve(problems, device="cuda")
    excess, weight_error = errors(problems, solutions)
    assert excess <= 0.03
    assert weight_error <= limit
    assert_same(solutions[5], solver.solve(problems[5:6], device="cuda")[0])
