"""What every solver offers."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Literal

from .errors import InputError
from .problem import Problem, Shape, Solution
from .sample import Floats, Sample, mixture
from .settings import Settings

Device = Literal["cpu", "cuda"]


class Solver(Settings):
    """A frozen bundle of settings that turns problems into weights."""

    name: ClassVar[str]

    def solve(
        self, problems: Sequence[Problem], *, seeds: Sequence[int] | None = None, device: Device = "cpu"
    ) -> list[Solution]:
        """Solve problems of any shapes as a batch.

        A solution depends on its own problem and seed (0 by default) alone, bit for bit: never on its
        place in the batch or on its neighbours.
        """
        seeds = [0] * len(problems) if seeds is None else seeds
        if len(seeds) != len(problems):
            raise InputError(f"{len(problems)} problems need {len(problems)} seeds, not {len(seeds)}")
        for problem in problems:
            self.check(problem.shape)
        return self._solve(problems, seeds, device)

    @abstractmethod
    def _solve(self, problems: Sequence[Problem], seeds: Sequence[int], device: Device) -> list[Solution]: ...

    def check(self, shape: Shape) -> None:
        """Raise an `InputError` if this solver is undefined for such data."""

    def counterfactual(self, weights: Floats, donors: Sequence[Sample]) -> Sample:
        """The synthetic unit that these weights make of the donors."""
        return mixture(weights, donors)

    def runs_on(self, shape: Shape, device: Device) -> Device:
        """Where the work is done when `device` is on offer."""
        return "cpu"

    def batch_capacity(self, shape: Shape, device: Device) -> int:
        """How many problems cost the same time as one. Callers do best to send a multiple."""
        return 1

    def warm_up(self, shape: Shape, device: Device) -> None:
        """Pay for imports and compilation now, so that timings of `solve` leave them out."""
