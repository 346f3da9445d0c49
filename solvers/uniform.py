"""Equal weights: the baseline that ignores the data."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from .distances.reported import reported_objective
from .distances.transport import warm_up_distances
from .problem import Problem, Shape, Solution
from .solver import Device, Solver


class Uniform(Solver):
    """1/J for every donor. An estimator has to beat this to show that it used the data.

    Args:
        eta: Changes only the reported objective, which is that of `exact` and `wgan` at equal weights.
    """

    name = "uniform"

    eta: float = Field(0.01, ge=0)

    def _solve(self, problems: Sequence[Problem], seeds: Sequence[int], device: Device) -> list[Solution]:
        solutions = []
        for problem in problems:
            weights = np.full(len(problem.donors), 1 / len(problem.donors))
            solutions.append(Solution(weights, reported_objective(problem, weights, self.eta)))
        return solutions

    def warm_up(self, shape: Shape, device: Device) -> None:
        warm_up_distances(shape.dimension)
