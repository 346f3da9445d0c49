"""What the deterministic solvers share: one problem at a time, with a certificate of optimality."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .problem import Problem, Shape, Solution
from .sample import Floats, Sample
from .solver import Device, Solver

MAX_ITERATIONS = 300  # interior-point methods usually need 10 to 50
TRACE_LENGTH = 50
LARGE = 3_000_000  # distinct points times donors squared


def is_large(points: int, donors: int) -> bool:
    """Whether products of the donors' curves cost enough for a solver's short cuts to pay."""
    return points * donors**2 >= LARGE


class Minimum(NamedTuple):
    """The best point of a search. The true minimum is at most `gap` below the objective there."""

    weights: Floats
    gap: float
    allowed_gap: float  # the largest that counts as converged; it scales with the data
    trace: Floats  # the objective at each iteration, less a constant; the last is at `weights`


class ConvexSolver(Solver):
    """A solver for an objective that is convex in the weights and can be minimised to rounding error."""

    @abstractmethod
    def _minimise(self, treated: Sample, donors: Sequence[Sample]) -> Minimum: ...

    @abstractmethod
    def _objective(self, problem: Problem, weights: Floats) -> float: ...

    def _solve(self, problems: Sequence[Problem], seeds: Sequence[int], device: Device) -> list[Solution]:
        return [certified(problem, self._minimise, self._objective) for problem in problems]

    def warm_up(self, shape: Shape, device: Device) -> None:
        points = np.arange(6.0 * shape.dimension).reshape(6, -1)
        self.solve([Problem(points[1:4], [points[:3], points[3:]])])


@np.errstate(all="ignore")  # overflow shows in the status
def certified(
    problem: Problem,
    minimise: Callable[[Sample, Sequence[Sample]], Minimum],
    objective: Callable[[Problem, Floats], float],
) -> Solution:
    """The solution that `minimise` finds, with the status that its certificate earns."""
    # Where many weights attain the minimum, the donors' order must not pick among them. So they are
    # solved in an order that their data decide, and identical donors share their weight equally.
    keys = [_identity(donor) for donor in problem.donors]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    ordered = Problem(problem.treated, [problem.donors[index] for index in order])
    try:
        found = minimise(ordered.treated, ordered.donors)
    except MemoryError:
        return _failed(problem, "the solver ran out of memory; use wgan or smaller samples")
    if not (np.isfinite(found.weights).all() and math.isfinite(found.gap)):
        return _failed(problem, _OVERFLOW)
    shared = _share_among_twins(found.weights, [keys[index] for index in order])
    value = objective(ordered, shared)
    if not math.isfinite(value):
        return _failed(problem, _OVERFLOW)
    weights = np.empty(len(order))
    weights[order] = shared
    thinned = found.trace[:: -math.ceil(len(found.trace) / TRACE_LENGTH)][::-1]
    losses = value + (thinned - thinned[-1])
    if found.gap <= found.allowed_gap:
        return Solution(weights, value, "ok", losses)
    message = (
        f"not certified: the objective may be {found.gap:.3g} above its minimum, and "
        f"{found.allowed_gap:.3g} is allowed; look for extreme outliers in the data"
    )
    return Solution(weights, value, "unconverged", losses, message)


_OVERFLOW = "the arithmetic overflowed; rescale the outcomes"
_Identity = tuple[list[float], bytes, bytes, float]


def _identity(donor: Sample) -> _Identity:
    """Equal for equal samples. It leads with a point, whose rank survives shifting and scaling."""
    return donor.points[0].tolist(), donor.mass.tobytes(), donor.points.tobytes(), donor.count


def _share_among_twins(weights: Floats, sorted_keys: Sequence[_Identity]) -> Floats:
    shared, first = weights / float(weights.sum()), 0
    for _, twins in itertools.groupby(sorted_keys):
        count = len(list(twins))
        if count > 1:
            shared[first : first + count] = shared[first : first + count].mean()
        first += count
    return shared


def _failed(problem: Problem, message: str) -> Solution:
    return Solution(
        np.full(len(problem.donors), 1 / len(problem.donors)), math.nan, "failed", message=message
    )
