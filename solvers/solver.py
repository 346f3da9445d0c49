"""What every solver offers."""

import copy
import functools
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from ..common.errors import InputError
from ..common.settings import Settings
from .offloading import gpu_sender
from .problem import Problem, Shape, Solution
from .sample import Floats, Sample, mixture

Device = Literal["cpu", "cuda"]

_ROUNDING = 1e-6  # how far an optimiser may leave the simplex


class Solver(Settings):
    """A frozen bundle of settings that turns problems into weights.

    To write one, subclass `PeriodSolver`, or subclass this and define `_solve(problems, seeds, device)`,
    which returns a `Solution` for each problem. Its fields are its options in a spec.

    Attributes:
        name: What specs call it.
        can_solve_jointly: Set this, and define `_solve_jointly(groups)`, to offer `solve_jointly`.
        stays_on_simplex: Set this to false to return negative weights, and define `counterfactual` for them.
    """

    name: ClassVar[str]
    can_solve_jointly: ClassVar[bool] = False

    # Not a property here, which would hide a plug-in's own setting of this name.
    if TYPE_CHECKING:

        @property
        def stays_on_simplex(self) -> bool:
            """Whether no weight is ever negative. Weights always sum to one."""

    else:
        stays_on_simplex: ClassVar[bool] = True

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # An inherited joint fit would bypass the subclass's own way of solving.
        if {"solve", "_solve"} & vars(cls).keys() and "_solve_jointly" not in vars(cls):
            cls.can_solve_jointly = False

    def solve(
        self, problems: Sequence[Problem], *, seeds: Sequence[int] | None = None, device: Device = "cpu"
    ) -> list[Solution]:
        """Solve problems of any shapes as a batch.

        A solution depends on its own problem and seed alone, bit for bit: never on its place in the batch
        or on its neighbours.

        Args:
            problems: One period each.
            seeds: One for each problem; 0 by default.
            device: Where the work may be done.

        Returns:
            A solution for each problem.
        """
        seeds = [0] * len(problems) if seeds is None else seeds
        if len(seeds) != len(problems):
            raise InputError(f"{len(problems)} problems need {len(problems)} seeds, not {len(seeds)}")
        for problem in problems:
            self.check(problem.shape)
        if self._is_built_in():
            return self._solve(problems, seeds, device)
        # A user's solver gets copies, since the caller goes on to score these samples.
        solve = functools.partial(self._solve, [copy.deepcopy(each) for each in problems], seeds, device)
        send = gpu_sender() if device == "cuda" and not _is_ours(self._solve) else None
        # There is no telling which part of a user's code needs the GPU, so all of it goes there.
        return self._checked(send(solve)() if send else solve(), problems)

    def solve_jointly(self, groups: Sequence[Sequence[Problem]]) -> list[Solution]:
        r"""For each group of $T$ periods, the weights $w$ that minimise $\frac1T \sum_t L_t(w)$.

        $L_t$ is the solver's objective in period $t$. Only a solver with `can_solve_jointly` offers this.

        Args:
            groups: Each holds one or more periods, with the same donors in the same order.

        Returns:
            A solution for each group, whose `objective` is the mean over its periods.
        """
        for periods in groups:
            Solver.check_jointly(self, [problem.shape for problem in periods])
        if self._is_built_in():
            return self._solve_jointly(groups)
        solutions = self._solve_jointly([copy.deepcopy(periods) for periods in groups])
        return self._checked(solutions, [periods[0] for periods in groups])

    def _is_built_in(self) -> bool:
        return _is_ours(type(self))

    def _checked(self, solutions: Sequence[Solution], problems: Sequence[Problem]) -> list[Solution]:
        if len(solutions) != len(problems):
            raise InputError(f"{type(self).__name__} must return a Solution for each problem")
        return [self._with_valid_weights(*each) for each in zip(solutions, problems, strict=True)]

    def _with_valid_weights(self, solution: Solution, problem: Problem) -> Solution:
        weights, donors = np.asarray(solution.weights, np.float64), len(problem.donors)
        if solution.status == "failed" and weights.shape == (donors,):
            return solution
        if not (self.stays_on_simplex or "stays_on_simplex" in type(self).model_fields):
            if weights.shape != (donors,) or not abs(weights.sum() - 1) < _ROUNDING:
                raise InputError(
                    f"{type(self).__name__} must return {donors} weights that sum to 1, not {weights}"
                )
            return replace(solution, weights=weights)
        if weights.shape != (donors,) or not (
            weights.min() > -_ROUNDING and abs(weights.sum() - 1) < _ROUNDING
        ):
            raise InputError(
                f"{type(self).__name__} must return {donors} weights that are at least 0 and sum to 1, "
                f"not {solution.weights}"
            )
        if weights.min() < 0 or abs(weights.sum() - 1) > 1e-12:
            weights = np.maximum(weights, 0) / np.maximum(weights, 0).sum()
        return replace(solution, weights=weights)

    @abstractmethod
    def _solve(self, problems: Sequence[Problem], seeds: Sequence[int], device: Device) -> list[Solution]: ...

    def _solve_jointly(self, groups: Sequence[Sequence[Problem]]) -> list[Solution]:
        raise InputError(f"{type(self).__name__} sets `can_solve_jointly`, so it must define _solve_jointly")

    def check(self, shape: Shape) -> None:
        """Raise an `InputError` if this solver is undefined for such data."""

    def check_jointly(self, shapes: Sequence[Shape]) -> None:
        """Raise an `InputError` unless `solve_jointly` can take one group of periods with these shapes."""
        if not type(self).can_solve_jointly:
            name = self.name if self._is_built_in() else type(self).__name__
            raise InputError(
                f"{name} fits one period at a time, so it cannot take `aggregation='joint'`; "
                "use exact, sliced, cdf-l2 or quantile, or another aggregation"
            )
        if len({(shape.donors, shape.dimension) for shape in shapes}) != 1:
            raise InputError("a joint fit needs one or more periods, with the same donors and outcomes")
        for shape in shapes:
            self.check(shape)
        self._check_together(shapes)

    def _check_together(self, shapes: Sequence[Shape]) -> None:
        """Raise an `InputError` if periods that pass `check` are too large to be fitted as one."""

    def doubts_about(self, shape: Shape) -> list[str]:
        """Reasons to distrust this solver on such data, each a sentence with its remedy, to warn with."""
        return []

    def counterfactual(self, weights: Floats, donors: Sequence[Sample]) -> Sample:
        r"""The synthetic unit that these weights make of the donors: by default the mixture $\sum_j w_j P_j$.

        Args:
            weights: One for each donor, (J,).
            donors: Their samples in the period wanted.

        Returns:
            The synthetic unit's law, as a weighted sample.
        """
        return mixture(weights, donors)

    def runs_on(self, shape: Shape, device: Device) -> Device:
        """Where the work is done when `device` is on offer."""
        return "cpu"

    def prefers_gpu(self, shape: Shape) -> bool:
        """Whether such data are better sent to a GPU, where there is one, than to a core."""
        return False

    def batch_capacity(self, shape: Shape, device: Device) -> int:
        """How many problems cost the same time as one. Callers do best to send a multiple."""
        return 1

    def warm_up(self, shape: Shape, device: Device) -> None:
        """Pay for imports and compilation now, so that timings of `solve` leave them out."""


def _is_ours(definition: object) -> bool:
    return definition.__module__.startswith(f"{__package__}.")
