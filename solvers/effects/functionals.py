"""All that is read off a law, in one labelled row: its quantile curve, its CDF, statistics and shares."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..estimators.laws import cdf_at, quantiles
from ..sample import Floats, Sample, marginal, mixture
from .statistics import MEAN, STATISTICS, Statistic, evaluate

LEVELS = tuple(percent / 100 for percent in range(5, 96))

Places = slice | NDArray[np.intp]  # along the axis of features


class Laws(NamedTuple):
    """Of one period."""

    observed: Sample
    counterfactual: Sample


class CurvePlaces(NamedTuple):
    """Where a curve lies among the features: all its points, those asked for, and the usual ones."""

    whole: slice
    asked: Places
    usual: Places


@dataclass(frozen=True)
class Functionals:
    """Turns a law into its features, for each outcome.

    They are its quantiles at `grid`, its CDF at as many points, its other statistics, and its shares of
    `values`. Look one up with `place`, never by counting.

    Attributes:
        levels: Those that tables show, and that a band holds at once.
        logged: Whether the outcomes are logs.
        scales: Multiplying by these gives samples the outcomes' own units.
        values: Those of a discrete outcome.
        statistics: What is reported beside the curves. The mean is always among them.
        usual_levels: Intervals are calibrated on these, so that none depends on what else was asked for.
    """

    levels: tuple[float, ...] = LEVELS
    logged: bool = False
    scales: tuple[float, ...] | None = None
    values: tuple[float, ...] = ()
    statistics: tuple[Statistic, ...] = field(default_factory=lambda: tuple(STATISTICS.values()))
    usual_levels: tuple[float, ...] = LEVELS

    @cached_property
    def grid(self) -> Floats:
        """Every level that is read."""
        named = [each.level for each in self.statistics if each.level is not None]
        return np.unique([*self.usual_levels, *self.levels, *named])

    @cached_property
    def quantiles(self) -> CurvePlaces:
        return self._curve(0)

    @cached_property
    def cdfs(self) -> CurvePlaces:
        return self._curve(len(self.grid))

    @property
    def curves(self) -> tuple[CurvePlaces, CurvePlaces]:
        return self.quantiles, self.cdfs

    @property
    def off_curves(self) -> slice:
        """The statistics that are not quantiles, and the shares."""
        return slice(self.cdfs.whole.stop, None)

    @property
    def shares(self) -> slice:
        return slice(self.cdfs.whole.stop + len(self._other_statistics), None)

    @property
    def mean(self) -> int:
        return self.place(MEAN)

    def place(self, name: str) -> int:
        """Of one of `statistics`, among the features."""
        return self._places[name]

    def points(self, laws: Sequence[Laws], treated_periods: int) -> Floats:
        """(periods + 1, outcomes, grid): where CDFs are read, in each period and then for the average.

        A period's points are the quantiles of its two laws pooled, so that they span both.
        """
        pooled = (mixture(np.full(2, 0.5), both) for both in laws)
        points = np.array([[quantiles(each, self.grid) for each in self._margins(law)] for law in pooled])
        middle = np.sort(points[-treated_periods:], axis=0)[(treated_periods - 1) // 2]
        return np.concatenate((points, middle[None]))

    def compare(self, laws: Sequence[Laws], points: Floats, period_shares: Floats) -> Floats:
        """(2, periods + 1, outcomes, features): of the observed laws, and of the counterfactuals.

        The extra period is the average over the last ones, which count in proportion to `period_shares`.
        """
        sides, treated = [], slice(-len(period_shares), None)
        for side in zip(*laws, strict=True):
            margins = list(map(self._margins, side))
            features = np.array(
                [list(map(self.features, *each)) for each in zip(margins, points, strict=False)]
            )
            average = np.average(features[treated], axis=0, weights=period_shares)
            cdfs = [list(map(cdf_at, each, _past_rounding(points[-1]))) for each in margins[treated]]
            average[:, self.cdfs.whole] = np.average(cdfs, axis=0, weights=period_shares)
            sides.append(np.concatenate((features, average[None])))
        return np.array(sides)

    def at_own_points(self, laws: Sequence[Laws], treated_periods: int) -> Floats:
        return self.compare(laws, self.points(laws, treated_periods), np.ones(treated_periods))

    def features(self, law: Sample, points: Floats) -> Floats:
        """Of one outcome, in its own units."""
        curves = quantiles(law, self.grid), cdf_at(law, _past_rounding(points))
        statistics = evaluate(self._other_statistics, law, logged=self.logged)
        if not self.values:
            return np.concatenate((*curves, statistics))
        # A share below a threshold adds up the values' shares, also where some mass is at none of them.
        on_values = _on_values(law, np.array(self.values))
        for place, statistic in enumerate(self._other_statistics):
            if statistic.counts_people:
                (statistics[place],) = evaluate([statistic], on_values, logged=self.logged)
        return np.concatenate((*curves, statistics, on_values.mass))

    @cached_property
    def _other_statistics(self) -> list[Statistic]:
        return [each for each in self.statistics if each.level is None]

    @cached_property
    def _places(self) -> dict[str, int]:
        on_curve = {
            each.name: int(self.grid.searchsorted(each.level))
            for each in self.statistics
            if each.level is not None
        }
        others = enumerate(self._other_statistics, self.off_curves.start)
        return on_curve | {each.name: place for place, each in others}

    def _curve(self, start: int) -> CurvePlaces:
        whole = slice(start, start + len(self.grid))

        def places(levels: tuple[float, ...]) -> Places:
            return whole if len(levels) == len(self.grid) else start + self.grid.searchsorted(levels)

        return CurvePlaces(whole, places(self.levels), places(self.usual_levels))

    def _margins(self, law: Sample) -> list[Sample]:
        margins = [marginal(law, outcome) for outcome in range(law.dimension)]
        if self.scales is None:
            return margins
        return [each.scaled(np.array(scale)) for each, scale in zip(margins, self.scales, strict=True)]


def _on_values(law: Sample, values: Floats) -> Sample:
    """The law with these points. Mass at none of them is split between the nearest two, which keeps the mean.

    So mass beyond the last value can leave its neighbour a negative share.
    """
    points = law.points[:, 0]
    upper = values.searchsorted(points).clip(1, len(values) - 1)
    fraction = (points - values[upper - 1]) / (values[upper] - values[upper - 1])
    fraction = np.where(np.abs(fraction - fraction.round()) < 1e-9, fraction.round(), fraction)
    to_upper = np.bincount(upper, law.mass * fraction, len(values))
    to_lower = np.bincount(upper - 1, law.mass * (1 - fraction), len(values))
    moved = copy.copy(law)
    moved.points, moved.mass = values[:, None], np.asarray(to_upper + to_lower, np.float64)
    return moved


def _past_rounding(points: Floats) -> Floats:
    """A counterfactual that is a sum of quantiles can put its mass a hair above where it belongs."""
    return points + 1e-13 * np.abs(points)
