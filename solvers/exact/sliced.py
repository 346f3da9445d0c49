"""The quick baseline for several outcomes: W1 along fixed directions, minimised to a certified gap."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from .. import convex
from ..convex import ConvexSolver, Program, mean
from ..distances.sliced import DIRECTIONS, directions, project
from ..distances.transport import entropy_term
from ..problem import Problem, Shape
from ..sample import Floats
from ..solver import Device
from ..watching import report_alive
from .solver import Exact


class Sliced(ConvexSolver):
    r"""Minimises a sliced W1 between the donors' mixture and the treated unit, at any sample size.

    The outcomes are projected on $K$ fixed directions, and each line is cut into bins $B$ at the treated
    unit's quantiles. With $F^k$ the CDFs on line $k$, it minimises

    $$\frac1K \sum_k \sum_B \Big| \int_B \big(\sum_j w_j F_j^k - F^k\big) \Big| + \eta \sum_j w_j \log w_j.$$

    With one outcome it needs neither directions nor bins, and is `exact`.

    Args:
        eta: The pull towards equal weights, in the outcomes' units.
        directions: $K$, rounded up to a multiple of the number of outcomes.
        bins: The number of bins between the treated unit's extremes, rounded up to be even.
    """

    name = "sliced"

    eta: float = Field(0.01, ge=0)
    directions: int = Field(DIRECTIONS, ge=1, le=1_000)
    bins: int = Field(32, ge=2, le=1_000)

    def check(self, shape: Shape) -> None:
        if shape.dimension == 1:
            Exact(eta=self.eta).check(shape)

    def warm_up(self, shape: Shape, device: Device) -> None:
        if shape.dimension == 1:
            Exact(eta=self.eta).warm_up(shape, device)
        else:
            super().warm_up(shape, device)

    def _program(self, periods: Sequence[Problem]) -> Program:
        if periods[0].treated.dimension == 1:
            return Exact(eta=self.eta)._program(periods)
        from .bins import fit_on_bins
        from .l1_fit import Course, mean_fit
        from .many_donors import minimise_any_size

        areas = [self._integrals(problem) for problem in periods]

        def objective(weights: Floats) -> float:
            gaps = [((each[:, :-1] - each[:, -1:]) * weights).sum(axis=1) for each in areas]
            return mean([float(np.abs(each).sum()) for each in gaps]) + entropy_term(weights, self.eta)

        fit = mean_fit(list(map(fit_on_bins, areas)))
        return Program(lambda: minimise_any_size(fit, self.eta, Course(convex.MAX_ITERATIONS)), objective)

    def _integrals(self, problem: Problem) -> Floats:
        """(bins of all directions, J + 1), divided by the number of directions."""
        from .bins import Pooled, integrals, quantile_bins

        treated, samples = problem.treated, [*problem.donors, problem.treated]
        # Projecting from a point of the data keeps a large common level from costing digits.
        centre = treated.points[len(treated.mass) // 2]
        columns = np.ascontiguousarray((np.concatenate([sample.points for sample in samples]) - centre).T)
        mass = np.concatenate([sample.mass for sample in samples])
        units = np.arange(len(samples)).repeat([len(sample.mass) for sample in samples])
        parts = []
        for direction in directions(treated.dimension, self.directions):
            report_alive()
            positions = project(columns, direction)
            own = positions[-len(treated.mass) :]
            order = own.argsort()
            bins = quantile_bins(own[order], treated.mass[order], self.bins)
            parts.append(integrals(Pooled(positions, mass, units), len(problem.donors), bins))
        return np.vstack(parts) / len(parts)
