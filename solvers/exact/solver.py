"""The paper's objective, minimised to a certified duality gap."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field

from ...common.errors import InputError
from .. import convex
from ..convex import ConvexSolver, Minimum, Program, is_large, mean
from ..distances.sliced import MANY_OUTCOMES
from ..distances.transport import MAX_PAIRS, has_distance, objective
from ..problem import Problem, Shape
from ..solver import Device

MAX_LINE_ENTRIES = 100_000_000  # donors times bins, of which a search holds a few copies
# Generous. The CDFs cross about once for each treated point or donor, whichever are fewer.
BINS_PER_CROSSING = 10
MAX_TREATED_POINTS = 2_000  # with several outcomes, each iteration factors a matrix of this order


class Exact(ConvexSolver):
    r"""Minimises the objective of Liu (2026), and proves it with a lower bound.

    $$W_1\Big(\sum_j w_j P_j,\ P\Big) + \eta \sum_j w_j \log w_j,$$

    where $P$ is the treated unit's law and $P_j$ are the donors'. The first choice for one outcome. With
    a few it takes small samples only, and with five or more `sliced` and `wgan` estimate the weights better.

    Args:
        eta: The pull towards equal weights, in the outcome's units.
    """

    name = "exact"

    eta: float = Field(0.01, ge=0)

    def check(self, shape: Shape) -> None:
        if shape.dimension > 1:
            if not has_distance(shape) or shape.treated_size > MAX_TREATED_POINTS:
                raise InputError(
                    f"with several outcomes, exact takes at most {MAX_TREATED_POINTS:,} treated observations "
                    f"and {MAX_PAIRS:,} pairs of a treated and a donor observation; these data have "
                    f"{shape.treated_size:,} and {shape.treated_size * shape.donor_size:,}; "
                    "use wgan or sliced"
                )
        elif shape.donors * BINS_PER_CROSSING * min(shape.treated_size, shape.donors) > MAX_LINE_ENTRIES:
            raise InputError(
                f"{shape.donors:,} donors and {shape.treated_size:,} distinct treated observations are more "
                "than exact can hold in memory; use wgan, or fewer donors"
            )

    def _check_together(self, shapes: Sequence[Shape]) -> None:
        treated, donor = sum(each.treated_size for each in shapes), sum(each.donor_size for each in shapes)
        try:
            self.check(replace(shapes[0], treated_size=treated, donor_size=donor))
        except InputError as error:
            raise InputError(f"a joint fit counts all its periods together: {error}") from None

    def doubts_about(self, shape: Shape) -> list[str]:
        if shape.dimension < MANY_OUTCOMES:
            return []
        return [
            f"With {MANY_OUTCOMES} outcomes or more, the W1 between samples is mostly noise, so the weights "
            "of exact, which minimise it, are a poor estimate. Use the solver sliced or wgan."
        ]

    def warm_up(self, shape: Shape, device: Device) -> None:
        super().warm_up(shape, device)
        if shape.dimension == 1 and _is_large([shape]):
            from .many_donors import MANY_DONORS
            from .refinement import program_on_bins

            # Their number decides which kernels run. More would load no others, and take seconds.
            donors = np.linspace(0, 3, min(shape.donors, MANY_DONORS))[:, None]
            program_on_bins([Problem([1.0, 2.0], donors)], self.eta, 2).minimise()

    def _program(self, periods: Sequence[Problem]) -> Program:
        if periods[0].treated.dimension == 1 and _is_large([problem.shape for problem in periods]):
            from .refinement import program_on_bins

            return program_on_bins(periods, self.eta, convex.MAX_ITERATIONS)
        return Program(
            lambda: self._minimise(periods),
            lambda weights: mean([objective(problem, weights, self.eta) for problem in periods]),
        )

    def _minimise(self, periods: Sequence[Problem]) -> Minimum:
        if periods[0].treated.dimension > 1:
            from .transport import minimise_by_transport

            return minimise_by_transport(periods, self.eta, convex.MAX_ITERATIONS)
        from .l1_fit import Course, mean_fit, minimise_l1
        from .line import fit_on_support

        return minimise_l1(
            mean_fit(list(map(fit_on_support, periods))), self.eta, Course(convex.MAX_ITERATIONS)
        )


def _is_large(shapes: Sequence[Shape]) -> bool:
    return is_large(sum(shape.treated_size + shape.donor_size for shape in shapes), shapes[0].donors)
