"""The short way to write a solver: one method, for one period."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .problem import Problem, Solution
from .solver import Device, Solver

_ROUNDING = 1e-6  # how far an optimiser may leave the simplex


class PeriodSolver(Solver):
    """Subclass this and write `fit`. To solve batches, or to report an objective, subclass `Solver`."""

    @abstractmethod
    def fit(self, problem: Problem, rng: np.random.Generator) -> ArrayLike:
        """A weight for each donor: none negative, and summing to one. Any randomness must come from `rng`."""

    def _solve(self, problems: Sequence[Problem], seeds: Sequence[int], device: Device) -> list[Solution]:
        return [self._solution(problem, seed) for problem, seed in zip(problems, seeds, strict=True)]

    def _solution(self, problem: Problem, seed: int) -> Solution:
        answer = self.fit(problem, np.random.default_rng(seed))
        weights, donors = np.asarray(answer, np.float64), len(problem.donors)
        if weights.shape != (donors,) or not (
            weights.min() > -_ROUNDING and abs(weights.sum() - 1) < _ROUNDING
        ):
            raise InputError(
                f"{type(self).__name__}.fit must return {donors} weights that are at least 0 and sum to 1, "
                f"not {answer}"
            )
        weights = np.maximum(weights, 0)
        return Solution(weights / weights.sum(), math.nan)
