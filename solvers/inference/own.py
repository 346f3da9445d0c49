"""The standard errors and intervals that an estimator gives in its `Prediction`."""

import contextlib
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from ...common.errors import InputError
from ..effects.comparison import Compared
from ..effects.effects import Bounds
from ..effects.functionals import Functionals
from ..effects.statistics import Statistic, find_statistic
from ..estimators.prediction import Prediction
from .method import Inference


class OwnIntervals(Inference):
    """They are for one unit's average effects. They do not say how units covary, so a pool has none."""

    name = "own"
    label = "estimator's own"
    title = "estimator's own intervals"
    note = "The estimator's intervals are its own, or else normal ones from its standard errors."

    def bounds(self, subject: Compared) -> Bounds | None:
        (comparison, *others) = subject.comparisons
        prediction = comparison.prediction
        if others or not (prediction.standard_errors or prediction.intervals):
            return None
        gaps, observed = subject.gaps[-1, 0], subject.features[0, -1, 0]
        lower, upper, errors = np.full((3, *subject.gaps.shape), np.nan)
        rows = slice(-2 if subject.treated_periods == 1 else -1, None)  # a lone period is its own average
        level = dict(comparison.estimator).get("level")  # an estimator that makes intervals must know theirs
        if not (isinstance(level, float) and 0.5 <= level < 1):
            level = self.options.level
        critical = NormalDist().inv_cdf((1 + level) / 2)
        for name, error in prediction.standard_errors.items():
            if (place := _place(subject.functionals, name)) is not None:
                errors[rows, 0, place] = error
                lower[rows, 0, place] = gaps[place] - critical * error
                upper[rows, 0, place] = gaps[place] + critical * error
        for name, (least, most) in prediction.intervals.items():
            if (place := _place(subject.functionals, name)) is not None:
                lower[rows, 0, place], upper[rows, 0, place] = observed[place] - most, observed[place] - least
        return Bounds(lower, upper, level=np.full_like(lower, level), standard_error=errors)


def unreported(
    prediction: Prediction, statistics: Sequence[Statistic], levels: Sequence[float] = ()
) -> list[str]:
    """Those with an interval of its own that are neither among `statistics` nor quantiles at `levels`."""
    reported = {each.name for each in statistics}
    others = []
    for name in {**prediction.standard_errors, **prediction.intervals}:
        with contextlib.suppress(InputError):  # `bounds` reports an unknown name, and the estimate stands
            others.append(find_statistic(name))
    return [each.name for each in others if each.name not in reported and each.level not in levels]


def _place(functionals: Functionals, name: str) -> int | None:
    """None for a statistic that is not reported here. A name that is no statistic's raises."""
    reported = {each.name for each in functionals.statistics}
    if name in reported:
        return functionals.place(name)
    try:
        statistic = find_statistic(name)
    except InputError as error:
        raise InputError(f"in its Prediction, {error}") from None
    if statistic.name in reported:
        return functionals.place(statistic.name)
    if statistic.level is not None and statistic.level in functionals.grid:
        return int(functionals.grid.searchsorted(statistic.level))
    return None
