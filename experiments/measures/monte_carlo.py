"""Measures' values and Monte Carlo standard errors (Morris, White and Crowther 2019).

Each replication has an influence: its first-order effect on the value. The error comes from the spread of
those. Averages over weights or periods, and differences between methods, are taken within a replication
first, so the error holds however the parts are correlated.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...solvers.sample import Floats
from .measure import Measure, average

Ints = NDArray[np.int64]


class Summary(NamedTuple):
    """For each group that has the measure. A value or an error is NaN where the rows are too few."""

    groups: Ints
    value: Floats
    mcse: Floats
    n: Ints


class _Groups:
    """Runs of rows with the same number."""

    def __init__(self, numbers: Ints) -> None:
        self.starts = np.flatnonzero(np.concatenate(([len(numbers) > 0], numbers[1:] != numbers[:-1])))
        self.n = np.diff(self.starts, append=len(numbers))

    def each_row(self, values: Floats) -> Floats:
        return values if len(values) == 1 else values.repeat(self.n)

    def mean(self, values: Floats) -> Floats:
        """Exact for a constant, so that a method that ignores the data has variance zero."""
        first = values[self.starts]
        first = np.where(np.isinf(first), 0.0, first)  # so that a mean with an infinite term is infinite
        return first + np.add.reduceat(values - self.each_row(first), self.starts) / self.n

    def squared_deviations(self, values: Floats) -> Floats:
        """Their mean is the unbiased variance."""
        return (values - self.each_row(self.mean(values))) ** 2 * self.each_row(self.n / (self.n - 1))


@np.errstate(all="ignore")
def summarise(
    measure: Measure, numbers: Ints, sides: Sequence[Sequence[Floats]], sizes: Sequence[int] = ()
) -> Summary:
    """The measure in each group of rows. A row with a NaN among its terms is left out.

    Args:
        measure: What to take of the terms.
        numbers: Each row's group, in order.
        sides: `Measure.terms` of one method; or of two on the same replications, for their difference.
        sizes: For a slope, whose terms are those of several cells: the cells' sample sizes.
    """
    unknown = functools.reduce(np.logical_or, (np.isnan(each) for side in sides for each in side))
    if measure.summary == "normal variance" and len(sides) > 1:  # there is no formula for a difference
        unknown[:] = True
    if unknown.any():
        numbers, sides = numbers[~unknown], [[each[~unknown] for each in side] for side in sides]
    groups = _Groups(numbers)
    value, influence = _linearise(measure, groups, sides[0], sizes)
    for reference in sides[1:]:
        other_value, other_influence = _linearise(measure, groups, reference, sizes)
        value, influence = value - other_value, influence - other_influence
    n = groups.n
    mcse = np.sqrt(np.add.reduceat(groups.squared_deviations(influence), groups.starts)) / n
    match measure.summary:
        case "share":  # sqrt(p (1 - p) / n) for terms of 0 and 1
            mcse *= np.sqrt((n - 1) / n)
        case "variance":  # the leave-one-out jackknife, in closed form
            mcse *= np.where(n > 2, (n - 1) / (n - 2), np.nan)
        case "ratio":  # two rows lie equally far from their mean, so they show no error
            mcse[n < 3] = np.nan
        case "normal variance":
            mcse = value / np.sqrt(2 * (n - 1))
    return Summary(numbers[groups.starts], value, mcse, n)


def _linearise(
    measure: Measure, groups: _Groups, terms: Sequence[Floats], sizes: Sequence[int]
) -> tuple[Floats, Floats]:
    """Each group's value, and each row's influence (the delta method)."""
    match measure.summary:
        case "slope":
            return _slope(groups, terms, sizes)
        case "ratio":
            return _over_spread(groups, *terms)
        case "absolute mean":
            parts = (each * groups.each_row(np.sign(groups.mean(each))) for each in terms)
        case "variance" | "normal variance":
            parts = (groups.squared_deviations(each) for each in terms)
        case _:
            parts = (each for each in terms)
    influence = average(parts, len(terms))
    value = groups.mean(influence)
    if not measure.root:
        return value, influence
    return np.sqrt(value), influence * groups.each_row(np.where(value > 0, 0.5 / np.sqrt(value), 0.0))


def _over_spread(groups: _Groups, numerator: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """The numerator's mean over the errors' standard deviation. NaN where they do not vary."""
    squares = groups.squared_deviations(errors)
    variance = groups.mean(squares)
    variance = np.where(variance > 0, variance, np.nan)
    value = groups.mean(numerator) / np.sqrt(variance)
    through_numerator = numerator / groups.each_row(np.sqrt(variance))
    through_variance = squares * groups.each_row(value / variance / 2)
    return value, through_numerator - through_variance


def _slope(groups: _Groups, squares: Sequence[Floats], sizes: Sequence[int]) -> tuple[Floats, Floats]:
    """Least squares of log RMSE on log n. NaN where some RMSE is zero."""
    centred = np.log(sizes) - np.log(sizes).mean()
    contrast = centred / (centred**2).sum() / 2
    means = [np.where((mean := groups.mean(each)) > 0, mean, np.nan) for each in squares]
    parts = list(zip(contrast, squares, means, strict=True))
    return (
        np.sum([weight * np.log(mean / means[0]) for weight, _, mean in parts], axis=0),
        np.sum([weight * each / groups.each_row(mean) for weight, each, mean in parts], axis=0),
    )
