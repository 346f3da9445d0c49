"""The least-squares solvers for one outcome: matching CDFs, and matching quantile functions."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ...common.errors import InputError, SettingError
from .. import convex
from ..convex import ConvexSolver, Minimum, Program, is_large, mean
from ..distances.transport import warm_up_distances
from ..numerics.curves import (
    Curves,
    Polyline,
    cdf_curves,
    cdf_line,
    linear_quantile_curves,
    linear_quantile_line,
    step_quantile_curves,
    step_quantile_line,
)
from ..problem import Problem, Shape
from ..sample import Floats, Sample
from ..solver import Device
from .quantile_average import quantile_average


class _Squares(NamedTuple):
    """One period's objective, which up to a constant is w' gram w + 2 linear . w."""

    gram: Floats
    linear: Floats
    objective: Callable[[Floats], float]


class _LeastSquares(ConvexSolver):
    @abstractmethod
    def _curves(self, samples: Sequence[Sample]) -> Curves:
        """The functions that are matched."""

    @abstractmethod
    def _polyline(self, sample: Sample) -> Polyline:
        """One of those functions by itself."""

    def check(self, shape: Shape) -> None:
        if shape.dimension > 1:
            raise InputError(
                f"{self.name} is defined for a single outcome, and these data have {shape.dimension}; "
                "use sliced, wgan or exact"
            )

    def warm_up(self, shape: Shape, device: Device) -> None:
        from .pair_gaps import PairGaps

        super().warm_up(shape, device)
        if is_large(shape.treated_size + shape.donor_size, shape.donors):
            PairGaps([Sample([0.0]), Sample([1.0])], self._polyline)
        warm_up_distances(shape.dimension)  # inverse-loss aggregation needs them

    def _program(self, periods: Sequence[Problem]) -> Program:
        parts = [self._squares(problem) for problem in periods]
        gram = functools.reduce(np.add, [part.gram for part in parts]) / len(parts)
        linear = functools.reduce(np.add, [part.linear for part in parts]) / len(parts)
        return Program(
            lambda: self._minimise(gram, linear, jointly=len(parts) > 1),
            lambda weights: mean([part.objective(weights) for part in parts]),
        )

    def _squares(self, problem: Problem) -> _Squares:
        from .pair_gaps import shared_table
        from .quadratic import quadratic_form, squared_gap

        shape = problem.shape
        if is_large(shape.treated_size + shape.donor_size, shape.donors):
            table = shared_table(problem.units, self._polyline, (type(self), repr(self)))
            if table.suits(problem):
                objective = functools.partial(table.objective, problem)
                return _Squares(table.gram(problem), np.zeros(shape.donors), objective)
        curves = self._curves([*problem.donors, problem.treated])
        return _Squares(*quadratic_form(curves), functools.partial(squared_gap, curves))

    def _minimise(self, gram: Floats, linear: Floats, *, jointly: bool) -> Minimum:
        from .quadratic import minimise_evenly, minimise_quadratic
        from .sum_to_one import minimise_off_simplex

        if not self.stays_on_simplex:
            return minimise_off_simplex(gram, linear)
        return (minimise_evenly if jointly else minimise_quadratic)(gram, linear, convex.MAX_ITERATIONS)


class CdfL2(_LeastSquares):
    r"""Minimises $\int (\sum_j w_j F_j(x) - F(x))^2 dx$ for one outcome. Its counterfactual is a mixture."""

    name = "cdf-l2"

    def _curves(self, samples: Sequence[Sample]) -> Curves:
        return cdf_curves(samples)

    def _polyline(self, sample: Sample) -> Polyline:
        return cdf_line(sample)


class Quantile(_LeastSquares):
    r"""Minimises $\int (\sum_j w_j Q_j(u) - Q(u))^2 du$ for one outcome (Gunsilius 2023), exactly.

    The counterfactual is the weighted mean of the donors' empirical quantile functions, at all levels, and
    rearranged if negative weights leave it not monotone. A poor choice under outliers, or where the treated
    unit has several modes and the donors do not.

    Args:
        interpolate: Fit quantiles interpolated between order statistics, as DiSCos does. If false, fit the
            step functions.
        simplex: If false, the weights only sum to one, and may be negative.
        q_min: The lowest level that is fitted.
        q_max: The highest level that is fitted.
    """

    name = "quantile"

    interpolate: bool = True
    simplex: bool = True
    q_min: float = Field(0.0, ge=0, le=1)
    q_max: float = Field(1.0, ge=0, le=1)

    @model_validator(mode="after")
    def _has_levels(self) -> Self:
        if self.q_min >= self.q_max:
            raise SettingError(
                "q_min", f"{self.q_min:g} leaves no levels to fit. Put it below q_max, {self.q_max:g}."
            )
        return self

    @property
    def stays_on_simplex(self) -> bool:
        return self.simplex

    def _curves(self, samples: Sequence[Sample]) -> Curves:
        curves = linear_quantile_curves if self.interpolate else step_quantile_curves
        return curves(samples, self.q_min, self.q_max)

    def _polyline(self, sample: Sample) -> Polyline:
        line = linear_quantile_line(sample) if self.interpolate else step_quantile_line(sample)
        return line.between(self.q_min, self.q_max)

    def counterfactual(self, weights: Floats, donors: Sequence[Sample]) -> Sample:
        if any(donor.dimension > 1 for donor in donors):
            raise InputError("a quantile average is defined for a single outcome")
        return quantile_average(weights, donors)
