"""A block of problems as tensors: built once on the host, then changed only in place on the device."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..sample import Floats
from .critic import Singles
from .entry import Entry
from .game import Game

ROW_MULTIPLE = 32  # torch rounds fused operations differently in the leftover of a vectorised loop


class State(NamedTuple):
    """Each tensor's first axis runs over the problems."""

    points: Tensor  # (B, N, 1 + d) a one and the outcomes: the donors in turn, then the treated unit
    ladder: Tensor  # (B, N) unit u's point holds the levels up to u + its cumulative mass
    eta: Tensor  # (B, 1)
    strides: Tensor  # (B, 3 * critic_steps + 1, 1) by which the levels turn at each weight step
    levels: Tensor  # (B, 3 * critic_steps + 1, n) uniform numbers: real, fake, between, and scoring
    critic: Tensor  # (B, W + 3 + d, W)
    mean: Tensor  # Adam's moments, shaped like `critic`
    square: Tensor
    decays: Tensor  # (B, 2, 1) Adam's betas to the power of the steps taken
    logs: Tensor  # (B, J) of the weights
    spread: Tensor  # (B, 1) a running mean of the scores' mean absolute deviation
    rate: Tensor  # (B, 1) of the weight step
    latest: Tensor  # (B, 2, J) the last weight step's row of the trace

    def select(self, rows: Sequence[int]) -> "State":
        index = torch.tensor(rows, device=self.points.device)
        return State(*(tensor.index_select(0, index) for tensor in self))


def initial_state(entries: Sequence[Entry], game: Game, batch_size: int, device: str) -> State:
    size = max(sum(len(unit.mass) for unit in entry.problem.units) for entry in entries)
    columns = zip(*(_arrays(entry, game, batch_size, size) for entry in entries), strict=True)
    return State(*(torch.tensor(np.stack(column), device=device) for column in columns))


def _arrays(entry: Entry, game: Game, batch_size: int, size: int) -> tuple[NDArray[np.floating], ...]:
    problem, donors = entry.problem, len(entry.problem.donors)
    units = (*problem.donors, problem.treated)
    outcomes = np.concatenate([unit.points for unit in units])
    points = np.ones((size, 1 + outcomes.shape[1]), np.float32)
    points[: len(outcomes), 1:] = outcomes
    ladder = np.full(size, np.inf)
    rungs = [index + np.append(unit.mass.cumsum()[:-1].clip(max=1), 1) for index, unit in enumerate(units)]
    ladder[: len(outcomes) - 1] = np.concatenate(rungs)[:-1]
    strides, levels = _lattices(game.critic_steps, batch_size, np.random.default_rng(entry.seed))
    critic = _widened(entry.critic)
    optimiser = critic, np.zeros_like(critic), np.zeros_like(critic), np.ones((2, 1), np.float32)
    weights = np.full(donors, -np.log(donors)), np.ones(1), np.zeros(1), np.zeros((2, donors))
    return points, ladder, np.array([problem.eta]), strides, levels, *optimiser, *weights


def _lattices(critic_steps: int, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Evenly spaced levels in a random order, and irrational strides by which to turn them modulo one.

    Every level is uniform, every batch is a stratified sample, and successive batches fill each other's
    gaps. So the device needs no random generator, and a problem's draws owe nothing to its neighbours.
    """
    fractions = np.array([(np.sqrt(5) - 1) / 2, np.sqrt(2) - 1, np.sqrt(3) - 1])  # of one stratum
    kinds = (np.floor(size * np.sqrt([7, 11, 13]) % size) + fractions) / size
    turns = np.append(np.outer(kinds, np.arange(critic_steps)) + rng.random((3, 1)), rng.random())
    strides = np.append(np.repeat(kinds * critic_steps, critic_steps), kinds[0])
    strata = rng.permuted(np.tile(np.arange(size), (len(turns), 1)), axis=1)
    return strides[:, None] % 1, (strata / size + turns[:, None]) % 1


def _widened(critic: Singles) -> Singles:
    """Add units that are zero, and stay so, up to a multiple of `ROW_MULTIPLE`."""
    width = critic.shape[1]
    extra = -width % ROW_MULTIPLE
    return np.pad(np.insert(critic, [width] * extra, 0, axis=0), ((0, 0), (0, extra)))
