"""A block of problems as tensors: built on the host, then changed only in place on the device."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ..critic import ADAM_BETAS
from ..orders import Trainee


class State(NamedTuple):
    """Each tensor's first axis runs over the problems."""

    points: Tensor  # (B, N, 1 + d) and (B, N): the `Pool`, padded
    cumulative: Tensor
    eta: Tensor  # (B, 1)
    levels: Tensor  # these three are the `Levels`
    shifts: Tensor
    partners: Tensor
    critic: Tensor  # (B, W + 3 + d, W)
    mean: Tensor  # Adam's moments, shaped like `critic`
    square: Tensor
    decays: Tensor  # (B, 2, critic_steps) Adam's betas to the power of each coming step's number
    logs: Tensor  # (B, J) of the weights
    spread: Tensor  # (B, 1) a running mean of the scores' mean absolute deviation
    rate: Tensor  # (B, 1) of the weight step
    latest: Tensor  # (B, 2, J) the last weight step's row of the trace

    def select(self, rows: Sequence[int]) -> "State":
        index = torch.tensor(rows, device=self.points.device)
        return State(*(tensor.index_select(0, index) for tensor in self))

    def replace(self, rows: Sequence[int], other: "State") -> None:
        """Overwrite these rows in place, so that a CUDA graph goes on with the new problems."""
        index = torch.tensor(rows, device=self.points.device)
        for tensor, new in zip(self, other, strict=True):
            tensor.index_copy_(0, index, new)

    def padded(self, size: int) -> "State":
        """With room for `size` points in each pool. The new ones are never drawn."""
        spare = size - self.points.shape[1]
        points = pad(self.points, (0, 0, 0, spare))
        cumulative = pad(self.cumulative, (0, spare), value=np.inf)
        return self._replace(points=points, cumulative=cumulative)


def pool_size(trainees: Sequence[Trainee]) -> int:
    return max(len(trainee.pool.points) for trainee in trainees)


def initial_state(trainees: Sequence[Trainee], size: int) -> State:
    """On the host. Every pool is padded to `size` points."""
    count, first = len(trainees), trainees[0]
    points = np.zeros((count, size, first.pool.points.shape[1]), np.float32)
    cumulative = np.full((count, size), np.inf)
    for row, trainee in enumerate(trainees):
        used = len(trainee.pool.points)
        points[row, :used], cumulative[row, : used - 1] = trainee.pool.points, trainee.pool.cumulative[:-1]
    levels, shifts, partners = map(np.stack, zip(*(trainee.levels for trainee in trainees), strict=True))
    critic = np.stack([trainee.critic for trainee in trainees])
    donors = round(first.pool.cumulative[-1]) - 1  # each unit adds one to the running sum
    decays = np.power.outer(ADAM_BETAS, np.arange(1, len(first.levels.partners) + 1))
    arrays = {
        "points": points,
        "cumulative": cumulative,
        "eta": np.array([[trainee.eta] for trainee in trainees], np.float64),
        "levels": levels,
        "shifts": shifts,
        "partners": partners,
        "critic": critic,
        "mean": np.zeros_like(critic),
        "square": np.zeros_like(critic),
        "decays": np.tile(decays, (count, 1, 1)),
        "logs": np.full((count, donors), -np.log(donors)),
        "spread": np.ones((count, 1)),
        "rate": np.zeros((count, 1)),
        "latest": np.zeros((count, 2, donors)),
    }
    return State(**{name: torch.from_numpy(array) for name, array in arrays.items()})
