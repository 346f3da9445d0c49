"""The torch back end: a block of problems trained together on mini-batches, on a CPU or a GPU.

The host works one round behind the device. While a round runs, it judges the round before and lays out the
problems that join next. A problem that has settled so trains for one more round, which is thrown away.
"""

import functools
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch

from ....common.errors import InputError
from ....common.warnings import warn
from ...sample import Floats
from ...solver import Device
from ...watching import report_alive
from ..convergence import round_lengths
from ..hyperparameters import Hyperparameters
from ..orders import Recipe, Trainee
from .device import download, pinned_arithmetic, upload
from .gradient import Critics
from .graph import Step, checked_replay
from .padding import made_up_block, padded_count
from .state import State, initial_state, pool_size
from .step import take_step

# Each change of size costs a new CUDA graph, so a block shrinks only to this fraction or less.
SHRINKS_TO = 1 / 4


def train_in_blocks(
    waiting: deque[Trainee],
    recipe: Recipe,
    device: Device,
    on_trained: Callable[[Trainee], None] = lambda _: None,
) -> None:
    """Train until none is waiting. Another thread may add some meanwhile. Blocks halve if memory runs out."""
    if device == "cuda" and not torch.cuda.is_available():
        raise InputError("the device is 'cuda', but torch finds no GPU; use `device='cpu'`")
    while waiting:
        unfinished: dict[Trainee, None] = {}  # an ordered set
        try:
            # Inference mode saves time on each call. A graph has no calls, and a capture in that mode breaks
            # later ones outside it.
            with torch.inference_mode(device == "cpu"), pinned_arithmetic(), np.errstate(all="ignore"):
                _train(_Block(recipe, device), waiting, unfinished, on_trained)
            continue
        except torch.OutOfMemoryError:
            if recipe.capacity == 1:
                raise
        # Outside the handler, whose traceback would keep the block's tensors alive.
        torch.cuda.empty_cache()
        recipe = recipe._replace(capacity=recipe.capacity // 2)
        warn(
            f"wgan ran out of memory and goes on in blocks of {recipe.capacity}, which may round differently"
        )
        for trainee in reversed(unfinished):
            trainee.convergence.clear()
            waiting.appendleft(trainee)


class _Schedule:
    """Where one problem is in its rounds. Problems join a block at any step, so their rounds may overlap."""

    def __init__(self, trainee: Trainee, steps: int) -> None:
        self.trainee = trainee
        self.done = 0  # steps of the rounds that the device has been given whole
        self.unqueued = deque(round_lengths(steps))
        self.steps_left_in_round = self.unqueued[0]
        self._unrecorded = self.unqueued.copy()
        self._traces: list[Floats] = []  # of the first unrecorded round

    def queue(self, steps: int) -> None:
        self.steps_left_in_round -= steps
        if not self.steps_left_in_round:
            self.done += self.unqueued.popleft()
            self.steps_left_in_round = self.unqueued[0] if self.unqueued else 0

    def record(self, trace: Floats) -> bool:
        """Add some steps, and say whether to go on."""
        self._traces.append(trace)
        if sum(map(len, self._traces)) < self._unrecorded[0]:
            return True
        whole, self._traces = np.concatenate(self._traces), []
        self._unrecorded.popleft()
        return self.trainee.convergence.record(whole) and bool(self._unrecorded)


class _Queued(NamedTuple):
    """Steps that the device has been given: each problem's row, and where the traces will be."""

    rows: dict[_Schedule, int]
    traces: torch.Tensor


class _Block:
    """The tensors on the device. `rows` has the problems that need more steps."""

    def __init__(self, recipe: Recipe, device: Device) -> None:
        self.recipe, self._device = recipe, device
        self.rows: dict[_Schedule, int] = {}
        self._state: State | None = None
        self._step: Step | None = None
        self._points = 0  # in each row's pool

    def lay_out(self, joining: list[Trainee], waiting: deque[Trainee]) -> State:
        """On the host. Pools that have to grow make room at once for all the trainees in sight."""
        if pool_size(joining) > self._points:
            self._points = pool_size([*joining, *waiting.copy()])
        return initial_state(joining, self._points)

    def seat(self, joining: list[Trainee], laid_out: State | None) -> None:
        """Give new problems the free rows, or move all to a block of another size."""
        schedules = [_Schedule(trainee, self.recipe.steps) for trainee in joining]
        new = None if laid_out is None else upload(laid_out, self._device)
        size = padded_count(len(self.rows) + len(joining), self.recipe, self._device)
        state = self._state
        if state and state.points.shape[1] == self._points and SHRINKS_TO < size / len(state.points) <= 1:
            if new:
                free = sorted(set(range(len(state.points))) - set(self.rows.values()))[: len(joining)]
                state.replace(free, new)
                self.rows.update(zip(schedules, free, strict=True))
            return
        # Destroying a graph can free the cuBLAS workspace of a later one, so it must go before that is made.
        self._step = None
        parts = [state.select(list(self.rows.values())).padded(self._points)] if state and self.rows else []
        if new:
            parts.append(new)
        self._state = state = None  # frees the old block's memory for the new one
        self.rows = {schedule: row for row, schedule in enumerate([*self.rows, *schedules])}
        copies = [0] * (size - len(self.rows))
        self._state = State(*map(torch.cat, zip(*parts, strict=True))).select([*self.rows.values(), *copies])
        self._step = _stepper(self._state, self.recipe.hyperparameters)

    def queue_steps(self) -> _Queued:
        """As many as it takes for some problem's round to end."""
        assert self._state and self._step
        rows, weight_rate = self.rows, self.recipe.hyperparameters.weight_rate
        rates = np.zeros(self._state.rate.shape)
        rates[list(rows.values()), 0] = [weight_rate(schedule.done) for schedule in rows]
        self._state.rate.copy_(torch.from_numpy(rates))
        steps = min(schedule.steps_left_in_round for schedule in rows)
        traces = take_steps(self._state, self._step, steps)
        for schedule in rows:
            schedule.queue(steps)
        self.rows = {schedule: row for schedule, row in rows.items() if schedule.unqueued}
        return _Queued(rows, traces)


def _train(
    block: _Block,
    waiting: deque[Trainee],
    unfinished: dict[Trainee, None],
    on_trained: Callable[[Trainee], None],
) -> None:
    """`unfinished` is kept up to date with the trainees that have been taken and are not yet trained."""
    queued: _Queued | None = None
    while waiting or unfinished:
        joining = [
            waiting.popleft() for _ in range(min(len(waiting), block.recipe.capacity - len(block.rows)))
        ]
        unfinished.update(dict.fromkeys(joining))
        laid_out = block.lay_out(joining, waiting) if joining else None

        # The device stands still from the end of this download until the next steps are queued.
        ended, traces = (queued.rows, download(queued.traces)) if queued else ({}, np.empty(0))
        queued = None
        if block.rows or joining:
            block.seat(joining, laid_out)
            queued = block.queue_steps()

        for schedule, row in ended.items():
            if schedule.trainee in unfinished and not schedule.record(traces[row]):
                del unfinished[schedule.trainee]
                block.rows.pop(schedule, None)
                on_trained(schedule.trainee)
        report_alive()
    if queued:  # the block's tensors and graph must outlive its last steps
        download(queued.traces)


def take_steps(state: State, step: Step, count: int) -> torch.Tensor:
    """Queue weight steps without waiting for the device. Returns their traces, (B, count, 2, J)."""
    traces = state.latest.new_empty((len(state.latest), count, *state.latest.shape[1:]))
    for index in range(count):
        step()
        traces[:, index] = state.latest
    return traces


def graph_replays(recipe: Recipe) -> bool:
    """Whether a CUDA graph of a full block's step passes its trial. If not, a warning says why."""
    with pinned_arithmetic():
        state = made_up_block(recipe, "cuda", recipe.capacity)
        step = _plain_step(state, recipe.hyperparameters)
        return checked_replay(step, state) is not step


def _stepper(state: State, hyperparameters: Hyperparameters) -> Step:
    step = _plain_step(state, hyperparameters)
    return checked_replay(step, state) if state.points.is_cuda else step


def _plain_step(state: State, hyperparameters: Hyperparameters) -> Step:
    critics = Critics(state.critic, hyperparameters.batch_size)
    return functools.partial(take_step, state, critics, hyperparameters)
