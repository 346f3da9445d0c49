"""Placebos: refit with each unit as the treated one, to test for an effect and to calibrate its intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...common.errors import InputError
from ..estimators.aggregation import Aggregation
from ..estimators.comparison import Comparison
from ..estimators.effects import Pair
from ..estimators.estimator import Estimate, Estimator, predicted
from ..estimators.seeds import derive_seed, panel_seeds
from ..estimators.status import worst_status
from ..estimators.synthetic import as_estimator
from ..problem import Panel, Problem, SolveStatus
from ..sample import Floats
from ..solver import Device, Solver
from .calibration import TIE, Calibrated, calibrate, expected_sizes, sizes_without_held_out
from .method import Inference, infer
from .misfit import Distance, DistanceChoice, chosen_distance, distances


@dataclass(frozen=True, eq=False)
class Placebo:
    """The test of one panel. Arrays run over the J + 1 units: the treated one first, then the donors.

    Attributes:
        estimate: The treated unit's fit.
        pre_distances: Each unit's mean distance from its counterfactual in the fitted periods.
        distances: The same in the treated periods.
        ratios: The second over the first.
        p_value: The share of units whose distance is at least the treated unit's.
        p_value_ratio: The same for the ratios.
        status: The worst over all refits. If it is "failed", all p-values are NaN.
        message: Why the status is not "ok".
        distance: "exact" for W1, or "sliced" for sliced W1.
        paths: (periods, units): the distances in every period.
        period_p_values: `p_value` for each treated period by itself.
        period_p_values_ratio: `p_value_ratio` for each treated period by itself.
        effects: Intervals for the effects, where they were asked for and no refit failed.
    """

    estimate: Estimate
    pre_distances: Floats
    distances: Floats
    ratios: Floats
    p_value: float
    p_value_ratio: float
    status: SolveStatus = "ok"
    message: str = ""
    distance: Distance = "exact"
    paths: Floats = field(default_factory=lambda: np.empty((0, 0)))
    period_p_values: Floats = field(default_factory=lambda: np.empty(0))
    period_p_values_ratio: Floats = field(default_factory=lambda: np.empty(0))
    effects: Calibrated | None = None


class Gaps(NamedTuple):
    """One unit as the treated one. `features` and `held_out` are as a comparison's; None if not wanted."""

    estimate: Estimate
    path: Floats
    features: Floats | None = None
    held_out: Floats | None = None
    pairs: Sequence[Pair] = ()  # its laws, for a method that keeps them


@dataclass(frozen=True)
class Placebos(Inference[Gaps, Placebo]):
    """Piece j is donor j as the treated unit, whose place among the donors the really treated unit takes.

    The test is exact only if all units are handled alike, so it lets placebos use the treated unit's own
    outcomes. Intervals must not depend on the effect, so for them its counterfactual stands in.
    """

    noun = "placebos"

    level: float | None = 0.95  # None for the test alone
    treated_in_pool: bool = True
    distance: DistanceChoice = "auto"

    def check(self, estimator: Estimator, panel: Panel) -> None:
        donors = len(panel.pre[0].donors)
        if not panel.post:
            raise InputError("the placebo test needs at least one period after treatment")
        if donors == 1 and not self.treated_in_pool:
            raise InputError(
                "without the treated unit in the pool, the placebo test needs at least two donors"
            )
        for unit in range(1, donors + 1):
            for problem in panel.pre:
                estimator.check(self._as_treated(problem, unit).shape, len(panel.pre))

    def count(self, comparison: Comparison) -> int:
        return len(comparison.panel.pre[0].donors)

    def refit(self, comparison: Comparison, number: int) -> tuple[Panel, int]:
        pre, post = (
            tuple(self._as_treated(problem, number + 1) for problem in periods)
            for periods in (comparison.panel.pre, comparison.panel.post)
        )
        return Panel(pre, post), derive_seed(comparison.estimate.seed, "placebo", number)

    def measure(self, comparison: Comparison, number: int, panel: Panel, estimate: Estimate) -> Gaps:
        if estimate.status == "failed":
            return Gaps(estimate, np.full(len(comparison.problems), math.nan))
        placebo = replace(comparison.of(panel, estimate), with_fitted=True)
        path = distances(placebo.pairs, chosen_distance(comparison.panel, self.distance))
        if self.level is None:
            return Gaps(estimate, path)
        laws = dict(placebo.counterfactuals)
        if self.treated_in_pool and number >= 0:
            later = {
                period: [
                    *problem.donors[:number],
                    comparison.counterfactuals[period],
                    *problem.donors[number + 1 :],
                ]
                for period, problem in enumerate(panel.post, len(panel.pre))
            }
            laws |= predicted(placebo.estimator, estimate, placebo.fitted, later).counterfactuals
        problems, functionals = placebo.problems, comparison.functionals
        pairs = [(problems[period].treated, laws[period]) for period in comparison.periods]
        if len(panel.pre) > 1:
            laws = placebo.estimator.held_out(estimate, placebo.fitted, placebo.device)
        held_out = [(problem.treated, laws[period]) for period, problem in enumerate(panel.pre)]
        return Gaps(
            estimate,
            path,
            functionals.at_own_points(pairs, comparison.treated_periods),
            functionals.at_own_points(held_out, 1)[:, :-1],
            self._kept(pairs),
        )

    def conclude(self, comparison: Comparison, pieces: Sequence[Gaps]) -> Placebo:
        return self.rank(comparison, [self.own_gaps(comparison), *pieces])

    def own_gaps(self, comparison: Comparison) -> Gaps:
        return self.measure(comparison, -1, comparison.panel, comparison.estimate)

    def rank(self, comparison: Comparison, units: Sequence[Gaps]) -> Placebo:
        """From every unit's gaps, the treated unit's first."""
        names = ["the treated unit", *(f"donor {number} as placebo" for number in range(1, len(units)))]
        status, message = worst_status([unit.estimate for unit in units], names)
        paths = np.array([unit.path for unit in units]).T
        if status != "failed" and not np.isfinite(paths).all():
            status, message = "failed", "these samples are too large for exact W1; use `distance='sliced'`"

        before, later = paths[: len(comparison.panel.pre)].mean(axis=0), paths[-comparison.treated_periods :]
        after = np.vstack((later, later.mean(axis=0)))
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.where(
                (before == 0) & (after == 0), 1.0, after / before
            )  # a perfect fit that stays so
        # Ties count against rejection.
        p_values, p_values_ratio = (
            (each >= (1 - TIE) * each[:, :1]).mean(axis=1) + (math.nan if status == "failed" else 0)
            for each in (after, ratios)
        )
        return Placebo(
            estimate=comparison.estimate,
            pre_distances=before,
            distances=after[-1],
            ratios=ratios[-1],
            p_value=float(p_values[-1]),
            p_value_ratio=float(p_values_ratio[-1]),
            status=status,
            message=message,
            distance=chosen_distance(comparison.panel, self.distance),
            paths=paths,
            period_p_values=p_values[:-1],
            period_p_values_ratio=p_values_ratio[:-1],
            effects=None if status == "failed" else self._intervals(comparison, units),
        )

    def sizes(self, comparison: Comparison, units: Sequence[Gaps]) -> Floats:
        """How large each unit's gaps should be without an effect: (units, *the effects' shape)."""
        fitted, treated = len(comparison.panel.pre), comparison.treated_periods
        features = np.array([unit.features for unit in units])
        held_out = np.array([unit.held_out for unit in units])
        noise = self.contrasts(units) ** 2 @ _inverse_sizes(comparison.panel).T
        wanted = np.column_stack((noise[:, comparison.periods], noise[:, -treated:].mean(axis=1)))
        if fitted == 1:
            return sizes_without_held_out(features, held_out, wanted, comparison.functionals, treated)
        return expected_sizes(
            features, held_out, wanted, noise[:, :fitted].mean(axis=1), comparison.functionals
        )

    def contrasts(self, units: Sequence[Gaps]) -> Floats:
        """Row i has each unit's coefficient in unit i's gap. Without weights, donors count equally."""
        found = np.eye(len(units))
        for unit, gaps in enumerate(units):
            pool, weights = self._pool(unit, len(units)), gaps.estimate.weights
            found[unit, pool] = -1 / len(pool) if weights is None else -weights
        return found

    def _intervals(self, comparison: Comparison, units: Sequence[Gaps]) -> Calibrated | None:
        if self.level is None:
            return None
        observed, counterfactual = np.array([unit.features for unit in units]).swapaxes(0, 1)
        sizes = self.sizes(comparison, units)
        return calibrate(observed - counterfactual, sizes, self.level, comparison.functionals)

    def _kept(self, pairs: list[Pair]) -> Sequence[Pair]:
        return ()

    def _pool(self, unit: int, units: int) -> list[int]:
        return [
            0 if other == unit else other
            for other in range(1, units)
            if other != unit or self.treated_in_pool
        ]

    def _as_treated(self, problem: Problem, unit: int) -> Problem:
        units = problem.units
        return Problem(units[unit], [units[other] for other in self._pool(unit, len(units))])


def _inverse_sizes(panel: Panel) -> Floats:
    """(periods, units): one over each cell's effective size."""
    return np.array([[1 / cell.effective_size for cell in each.units] for each in (*panel.pre, *panel.post)])


def placebo_tests(
    solver: Solver,
    panels: Sequence[Panel],
    *,
    aggregation: Aggregation = "equal",
    seeds: Sequence[int] | None = None,
    device: Device = "cpu",
    treated_in_pool: bool = True,
    distance: DistanceChoice = "auto",
) -> list[Placebo]:
    r"""The permutation test of Abadie, Diamond and Hainmueller (2010), on whole distributions.

    With $d_i$ unit $i$'s mean distance from its counterfactual after treatment, and unit 0 the treated one,
    $p = \#\{i : d_i \ge d_0\} / (J + 1)$.

    Args:
        solver: What finds the weights.
        panels: The data, each with at least one period after treatment.
        aggregation: As for `estimate`.
        seeds: One for each panel; 0 by default.
        device: "cpu" or "cuda".
        treated_in_pool: Whether the treated unit is a donor to the placebos, as an exact test needs.
        distance: "exact" W1, "sliced" W1, or "auto" for sliced where exact transport is out of reach or
            mostly noise.

    Returns:
        A test for each panel.
    """
    estimator, method = as_estimator(solver, aggregation), Placebos(None, treated_in_pool, distance)
    for panel in panels:
        method.check(estimator, panel)
    estimates = estimator.fit([Panel(panel.pre) for panel in panels], panel_seeds(panels, seeds), device)
    fits = zip(panels, estimates, strict=True)
    return infer(method, [Comparison(estimator, panel, estimate, device=device) for panel, estimate in fits])
