"""The least-squares baselines for one outcome: matching CDFs, and matching quantile functions."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from . import convex
from .convex import ConvexSolver, Minimum
from .distances import warm_up_distances
from .errors import InputError
from .pooled import Jumps, cdf_jumps, quantile_jumps
from .problem import Problem, Shape
from .sample import Floats, Sample
from .solver import Device


class _LeastSquares(ConvexSolver):
    @abstractmethod
    def _curves(self, samples: Sequence[Sample]) -> Jumps:
        """The step functions that are matched. The counterfactual's is the weighted mean of the donors'."""

    def check(self, shape: Shape) -> None:
        if shape.dimension > 1:
            raise InputError(
                f"{self.name} is defined for a single outcome, and these data have {shape.dimension}; "
                "use wgan or exact"
            )

    def warm_up(self, shape: Shape, device: Device) -> None:
        super().warm_up(shape, device)
        warm_up_distances(shape.dimension)  # inverse-loss aggregation needs them

    def _minimise(self, treated: Sample, donors: Sequence[Sample]) -> Minimum:
        from .least_squares import minimise_squares

        return minimise_squares(self._curves([*donors, treated]), len(donors), convex.MAX_ITERATIONS)

    def _objective(self, problem: Problem, weights: Floats) -> float:
        from .least_squares import squared_gap

        return squared_gap(self._curves([self.counterfactual(weights, problem.donors), problem.treated]))


class CdfL2(_LeastSquares):
    """Minimises the integral of (sum_j w_j F_j - F)^2 over outcomes. The counterfactual is the mixture."""

    name = "cdf-l2"

    def _curves(self, samples: Sequence[Sample]) -> Jumps:
        return cdf_jumps(samples)


class Quantile(_LeastSquares):
    """Minimises the integral of (sum_j w_j Q_j - Q)^2 over levels (Gunsilius 2023), with no grid of levels.

    The counterfactual has the quantile function sum_j w_j Q_j. A poor choice under outliers, or where the
    treated unit has several modes and the donors do not.
    """

    name = "quantile"

    def _curves(self, samples: Sequence[Sample]) -> Jumps:
        return quantile_jumps(samples)

    def counterfactual(self, weights: Floats, donors: Sequence[Sample]) -> Sample:
        if any(donor.dimension > 1 for donor in donors):
            raise InputError("a quantile average is defined for a single outcome")
        cdfs = [donor.cdf() for donor in donors]
        levels = np.unique(np.concatenate(cdfs))
        quantiles = np.zeros(len(levels))
        for weight, donor, cdf in zip(weights, donors, cdfs, strict=True):
            quantiles += weight * donor.points[:, 0][cdf.searchsorted(levels)]
        return Sample(quantiles, np.diff(levels, prepend=0.0))
