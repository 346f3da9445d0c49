"""Sums and differences of quantile functions or of CDFs, rearranged into laws.

Such a sum need not be monotone. Sorting its values makes it so, and brings it no farther from any monotone
curve (Chernozhukov, Fernandez-Val and Galichon 2010).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..sample import Floats, Sample, computed_law

SLIVER = 1e-12  # less mass than this is rounding in the levels

# Every period's counterfactual has all the steps of a gap that pools the fitted periods, so their cost
# grows as the square of the periods. Beyond both of these limits, a gap is thinned.
_MOST_PERIODS = 12
_MOST_STEPS = 1_000_000  # of a gap, times the fitted periods
_THINNED_STEPS = 4096  # or one period's share of the steps, if that is more


class Steps(NamedTuple):
    """A step function: `values[k]` from `knots[k]` on, and zero before the first."""

    knots: Floats
    values: Floats


class Curve(NamedTuple):
    """One way to write a law as a step function, and the way back.

    `widths` says how much each step counts when the curve is rearranged or averaged.
    """

    of_law: Callable[[Sample], Steps]
    as_law: Callable[[Steps], Sample]
    widths: Callable[[Floats], Floats]

    def mean_gap(self, pairs: Sequence[tuple[Sample, Sample]]) -> Steps:
        """The mean over the pairs of the first law's curve less the second's."""
        gaps = [_sum(self.of_law(first), self.of_law(second), -1) for first, second in pairs]
        while len(gaps) > 1:  # by halves, so that many periods do not cost their square
            gaps = [*gaps[2:], _sum(gaps[0], gaps[1], 1)]
        return Steps(gaps[0].knots, gaps[0].values / len(pairs))

    def thinned(self, gap: Steps, periods: int) -> Steps:
        """The gap of that many periods. In a long panel, runs of its steps are replaced by their means.

        A run is short and nearly level: it holds under a thousandth of the steps, and of the gap's rises and
        falls. A jump or a mass point is never smoothed, and a quantile function keeps its mean.
        """
        count = len(gap.knots)
        runs = max(_THINNED_STEPS, count // periods)
        if periods <= _MOST_PERIODS or count * periods <= _MOST_STEPS or count <= runs:
            return gap
        travelled = np.abs(np.diff(gap.values, prepend=gap.values[0])).cumsum()
        # Runs shrink to single steps at both ends, where a long tail's values lie far apart.
        by_count = ((count - 1) * (1 - np.cos(np.linspace(0, np.pi, runs // 2 + 1))) / 2).astype(np.intp)
        by_travel = travelled.searchsorted(np.linspace(0, travelled[-1], runs // 2 + 1))
        widths = self.widths(gap.knots)
        wide = np.flatnonzero(widths[:-1] > 2 * widths.sum() / runs)
        starts = np.unique(np.concatenate((by_count, by_travel, wide, wide + 1)))
        firsts = gap.values[starts]
        areas = widths * (gap.values - firsts.repeat(np.diff(starts, append=count)))
        totals = np.maximum(np.add.reduceat(widths, starts), np.finfo(float).tiny)
        return Steps(gap.knots[starts], firsts + np.add.reduceat(areas, starts) / totals)

    def plus(self, law: Sample, gap: Steps) -> Steps:
        return _sum(self.of_law(law), gap, 1)

    def add(self, law: Sample, gap: Steps) -> Sample:
        return self.as_law(self.plus(law, gap))


def _sum(first: Steps, second: Steps, sign: int) -> Steps:
    knots = np.concatenate((first.knots, second.knots))
    order = knots.argsort(kind="stable")  # a merge of two sorted runs
    knots = knots[order]
    last = np.flatnonzero(np.append(knots[1:] != knots[:-1], True))  # of each set of equal knots
    passed = (order < len(first.knots)).cumsum()[last]
    values = np.append(0.0, first.values)[passed] + sign * np.append(0.0, second.values)[last + 1 - passed]
    return Steps(knots[last], values)


def _quantile_function(law: Sample) -> Steps:
    return Steps(np.concatenate(([0.0], law.cdf()[:-1])), law.points[:, 0])


def _cdf(law: Sample) -> Steps:
    return Steps(law.points[:, 0], law.cdf())


def _level_widths(knots: Floats) -> Floats:
    return np.diff(knots, append=1.0)


def _from_quantiles(curve: Steps) -> Sample:
    return _without_slivers(curve.values, _level_widths(curve.knots))


def _from_cdf(curve: Steps) -> Sample:
    # Sorting over the support's points, and not over lengths, commutes with logs and keeps the support.
    return _without_slivers(curve.knots, np.diff(np.sort(curve.values).clip(0, 1), prepend=0.0))


def _without_slivers(values: Floats, mass: Floats) -> Sample:
    kept = mass > SLIVER
    return computed_law(values[kept][:, None], mass[kept])


QUANTILES = Curve(_quantile_function, _from_quantiles, _level_widths)
CDFS = Curve(_cdf, _from_cdf, np.ones_like)
