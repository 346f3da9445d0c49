"""The paper's objective, minimised to a certified duality gap."""

from collections.abc import Sequence

from pydantic import Field

from . import convex
from .convex import ConvexSolver, Minimum
from .distances import objective
from .errors import InputError
from .problem import Problem, Shape
from .sample import Floats, Sample

MAX_LINE_ENTRIES = 250_000_000  # distinct points of all units, times donors: 2 GB at worst


class Exact(ConvexSolver):
    """Minimises W1(sum_j w_j P_j, P) + eta * sum_j w_j log w_j, and proves it with a lower bound.

    The first choice for one outcome. With several it is for small samples; use `wgan` for large ones.
    """

    name = "exact"

    eta: float = Field(0.01, ge=0)

    def check(self, shape: Shape) -> None:
        if shape.dimension > 1:
            raise InputError("exact needs a single outcome; use wgan")
        entries = (shape.treated_size + shape.donor_size) * shape.donors
        if entries > MAX_LINE_ENTRIES:
            raise InputError(
                f"exact takes at most {MAX_LINE_ENTRIES:,} distinct observations times donors, and these "
                f"data have {entries:,}; use wgan, or round the outcomes"
            )

    def _minimise(self, treated: Sample, donors: Sequence[Sample]) -> Minimum:
        from .exact_line import minimise_on_line

        return minimise_on_line(treated, donors, self.eta, convex.MAX_ITERATIONS)

    def _objective(self, problem: Problem, weights: Floats) -> float:
        return objective(problem, weights, self.eta)
