"""Each unit in turn as the treated one: its gaps from its counterfactual, and the size expected of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..effects.comparison import Comparison
from ..effects.functionals import Laws
from ..estimators.laws import quantiles
from ..estimators.seeds import derive_seed
from ..problem import Panel, Problem, SolveStatus
from ..sample import Floats, Sample, marginal
from .calibration import expected_sizes, sizes_from_noise, sizes_without_held_out
from .distance import DistanceChoice, chosen_distance, distances

_ATOMS = 256  # a law is kept at this many points, so that pooling costs the same at any sample size


class Gaps(NamedTuple):
    """One unit as the treated one. Of a failed fit there is only a `path` of NaN.

    Attributes:
        path: Its distance from its counterfactual in every period. Empty if the test is not wanted.
        weights: Its donors', if the estimator has any.
        features: As a comparison's. None if only the test is wanted.
        held_out: Likewise for the fitted periods, each predicted without itself.
        laws: Thinned, and held out in the fitted periods. Only a pool needs them.
    """

    status: SolveStatus
    message: str
    path: Floats
    weights: Floats | None = None
    features: Floats | None = None
    held_out: Floats | None = None
    laws: Sequence[Laws] = ()


@dataclass(frozen=True)
class PlaceboScheme:
    """How placebos are made. Unit 0 is the treated one, which takes a placebo's place among the donors.

    The test is exact only if all units are handled alike, so it lets placebos use the treated unit's own
    outcomes. Intervals must not depend on the effect, so for them its counterfactual stands in.
    """

    treated_in_pool: bool = True
    distance: DistanceChoice = "auto"
    with_path: bool = True
    with_features: bool = True
    with_laws: bool = False
    rounded: bool = False

    def donors_of(self, unit: int, units: int) -> list[int]:
        if self.treated_in_pool:
            return [0 if other == unit else other for other in range(1, units)]
        return [other for other in range(1, units) if other != unit]

    def as_treated(self, problem: Problem, unit: int) -> Problem:
        units = problem.units
        return Problem(units[unit], [units[other] for other in self.donors_of(unit, len(units))])

    def contrasts(self, units: Sequence[Gaps]) -> Floats:
        """Row i has each unit's coefficient in unit i's gap. Without weights, donors count equally."""
        found = np.eye(len(units))
        for unit, gaps in enumerate(units):
            donors = self.donors_of(unit, len(units))
            found[unit, donors] = -1 / len(donors) if gaps.weights is None else -gaps.weights
        return found

    def sizes(self, comparison: Comparison, units: Sequence[Gaps]) -> Floats:
        """How large each unit's gaps should be without an effect: (units, *the effects' shape)."""
        fitted, treated = len(comparison.panel.pre), comparison.treated_periods
        features = np.array([unit.features for unit in units])
        held_out = np.array([unit.held_out for unit in units])
        noise = self._noise(comparison, units)
        wanted = np.column_stack((noise[:, comparison.periods], noise[:, -treated:].mean(axis=1)))
        if fitted == 1:
            return sizes_without_held_out(features, held_out, wanted, comparison.functionals, treated)
        before = noise[:, :fitted].mean(axis=1)
        return expected_sizes(features, held_out, wanted, before, comparison.functionals)

    def lead_sizes(self, comparison: Comparison, units: Sequence[Gaps]) -> Floats:
        """(units, outcomes, features): how large each unit's held-out gaps should be, by its noise."""
        noise = self._noise(comparison, units)[:, : len(comparison.panel.pre)].mean(axis=1)
        return sizes_from_noise(np.array([unit.held_out for unit in units]), noise, comparison.functionals)

    def _noise(self, comparison: Comparison, units: Sequence[Gaps]) -> Floats:
        """(units, periods): in proportion to each gap's sampling variance."""
        inverse_sizes = [[1 / cell.effective_size for cell in each.units] for each in comparison.problems]
        return np.asarray(self.contrasts(units) ** 2 @ np.array(inverse_sizes).T)


@dataclass(frozen=True)
class UnitAsTreated:
    """The refit that gives one unit's `Gaps`. Unit 0 has been fitted already."""

    scheme: PlaceboScheme
    comparison: Comparison
    unit: int

    @property
    def originals(self) -> Sequence[Comparison]:
        return [self.comparison]

    def panels(self) -> list[tuple[Panel, int]]:
        if self.unit == 0:
            return []
        pre, post = (
            tuple(self.scheme.as_treated(problem, self.unit) for problem in periods)
            for periods in (self.comparison.panel.pre, self.comparison.panel.post)
        )
        return [(Panel(pre, post), derive_seed(self.comparison.estimate.seed, "placebo", self.unit - 1))]

    def measure(self, refitted: Sequence[Comparison]) -> Gaps:
        comparison, scheme = self.comparison, self.scheme
        placebo = refitted[0] if refitted else comparison
        if refitted and scheme.rounded:
            placebo = replace(placebo, estimator=comparison.rounding_estimator)
        status, message = placebo.estimate.status, placebo.estimate.message
        if status == "failed":
            return Gaps(status, message, np.full(len(comparison.problems), math.nan))
        path = np.empty(0)
        if scheme.with_path:
            placebo = placebo if placebo.with_fitted else replace(placebo, with_fitted=True)
            path = distances(placebo.laws, chosen_distance(comparison.panel, scheme.distance))
        if not scheme.with_features:
            return Gaps(status, message, path)

        later = self._with_stand_in(placebo) if scheme.treated_in_pool and self.unit else placebo
        wanted = {
            period: (later if period in later.periods else placebo).counterfactuals[period]
            for period in comparison.periods
        }
        functionals = comparison.functionals
        features = functionals.at_own_points(placebo.beside(wanted), comparison.treated_periods)
        held_out = functionals.at_own_points(placebo.beside(placebo.held_out), 1)[:, :-1]
        laws = []
        if scheme.with_laws:
            kept = {period: placebo.held_out.get(period, law) for period, law in wanted.items()}
            laws = [Laws(*map(thinned, both)) for both in placebo.beside(kept)]
        return Gaps(status, message, path, later.weights, features, held_out, laws)

    def _with_stand_in(self, placebo: Comparison) -> Comparison:
        """After the fitted periods, with the really treated unit's counterfactual in its place."""
        post = []
        for period, problem in enumerate(placebo.panel.post, len(placebo.panel.pre)):
            donors = list(problem.donors)
            stand_in, total = self.comparison.counterfactuals[period], donors[self.unit - 1].total
            donors[self.unit - 1] = stand_in.with_total(total)
            post.append(Problem(problem.treated, donors))
        return replace(placebo, panel=Panel(placebo.panel.pre, tuple(post)), with_fitted=False)


def thinned(law: Sample) -> Sample:
    """Each outcome's means over equal slices of its mass. They keep its mean, and its mass points."""
    if len(law.mass) <= _ATOMS:
        return law
    edges, columns = np.linspace(0, 1, _ATOMS + 1), []
    for outcome in range(law.dimension):
        margin = marginal(law, outcome)
        values = margin.points[:, 0]
        totals = np.interp(edges, np.append(0, margin.cdf()), np.append(0, (values * margin.mass).cumsum()))
        bounds = quantiles(margin, edges)
        columns.append((_ATOMS * np.diff(totals)).clip(bounds[:-1], bounds[1:]))
    return Sample(np.column_stack(columns))
