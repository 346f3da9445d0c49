"""Reading a law: its quantiles, its CDF, and whether it has only a few values."""

from collections.abc import Iterable

import numpy as np

from ..problem import Problem
from ..sample import Floats, Sample, spread

MOST_VALUES = 10  # of an outcome that counts as discrete
PERFECT_FIT = 1e-7  # a distance below this share of the treated sample's spread is rounding
_ROUNDING = 1e-10  # a CDF this close below a level has reached it


def quantiles(sample: Sample, levels: Floats) -> Floats:
    """For each level, the least outcome at which the CDF reaches it."""
    return sample.points[:, 0].take(sample.cdf().searchsorted(levels - _ROUNDING))


def cdf_at(sample: Sample, points: Floats) -> Floats:
    return np.concatenate(([0.0], sample.cdf()))[sample.points[:, 0].searchsorted(points, side="right")]


def few_values(periods: Iterable[Problem]) -> tuple[float, ...]:
    """The values of a discrete outcome, which has few and varies within cells. Else none."""
    cells = [unit for problem in periods for unit in problem.units]
    if cells[0].dimension > 1 or not 1 < max(len(cell.mass) for cell in cells) <= MOST_VALUES:
        return ()
    values = np.unique(np.concatenate([cell.points for cell in cells]))
    return tuple(values.tolist()) if len(values) <= MOST_VALUES else ()


def without_rounding(distance: float, treated: Sample) -> float:
    return 0.0 if distance <= PERFECT_FIT * spread(treated) else distance
