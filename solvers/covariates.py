"""Holding each unit's composition fixed, by entropy balancing (Hainmueller 2012).

In every period a unit's rows are reweighted, as little as may be, so that their covariates have the means
that the unit had over the fitted periods. No outcome is looked at, and every unit is treated alike.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .problem import Panel, Problem
from .sample import Floats, Sample

RIDGE = 0.1  # on the multipliers of standardised covariates, so that a cell out of reach still has weights
_MOST_STEPS = 100
_LEAST_TILT = 1e-12  # every row stays in its sample


class Composition(NamedTuple):
    """The covariates' means and standard deviations."""

    means: Floats
    deviations: Floats


def balanced(panel: Panel) -> Panel:
    """Each unit at its own composition over `panel.pre`. It starts afresh from the survey weights."""
    if panel.pre[0].treated.covariates is None:
        return panel
    fitted, by_period = len(panel.pre), [problem.units for problem in (*panel.pre, *panel.post)]
    by_unit = [balanced_unit(cells, fitted) for cells in zip(*by_period, strict=True)]
    problems = tuple(Problem(treated, donors) for treated, *donors in zip(*by_unit, strict=True))
    return Panel(problems[:fitted], problems[fitted:])


def balanced_unit(cells: Sequence[Sample], fitted: int) -> Sequence[Sample]:
    """One unit's samples, at its composition over the first `fitted` of them."""
    if cells[0].covariates is None:
        return cells
    target = composition(cells[:fitted])
    return [cell.tilted(entropy_tilts(standardised(cell, target), cell.survey_shares)) for cell in cells]


def composition(cells: Sequence[Sample]) -> Composition:
    """By the survey weights, with each cell counting equally."""
    parts = [(cell.survey_shares, cell.covariates) for cell in cells if cell.covariates is not None]
    means = np.mean([shares @ values for shares, values in parts], axis=0)
    variances = np.mean([shares @ (values - means) ** 2 for shares, values in parts], axis=0)
    return Composition(means, np.sqrt(variances))


def standardised(cell: Sample, target: Composition) -> Floats:
    """(rows, covariates): how far each row is from the target, in the unit's standard deviations.

    A covariate that was constant, such as a category that is new, goes by its size in this cell.
    """
    assert cell.covariates is not None
    gaps, scales, rounding = cell.covariates - target.means, target.deviations, 1e-9 * np.abs(target.means)
    if (constant := scales <= rounding).any():
        scales = np.where(constant, np.sqrt(cell.survey_shares @ gaps**2), scales)
    return np.asarray(gaps / np.where(scales > rounding, scales, np.inf))


def entropy_tilts(gaps: Floats, shares: Floats) -> Floats:
    """The factors (rows,) on `shares` that bring the mean of `gaps` (rows, covariates) near zero.

    They go as exp(gaps @ m), where m minimises log(shares @ exp(gaps @ m)) + RIDGE * m @ m / 2.
    That is strictly convex, so Newton's method with halved steps finds it.
    """

    def at(multipliers: Floats) -> tuple[float, Floats]:
        scores = gaps @ multipliers
        tilts = np.exp(scores - scores.max())
        total = shares @ tilts
        return scores.max() + np.log(total) + RIDGE * multipliers @ multipliers / 2, tilts / total

    multipliers = np.zeros(gaps.shape[1])
    loss, tilts = at(multipliers)
    for _ in range(_MOST_STEPS):
        weights = shares * tilts
        means = weights @ gaps
        centred, slope = gaps - means, means + RIDGE * multipliers
        step = np.linalg.solve((centred.T * weights) @ centred + RIDGE * np.eye(len(slope)), slope)
        if (gain := slope @ step) < 1e-13 * max(1, abs(loss)):
            break
        length = 1.0
        while (trial := at(multipliers - length * step))[0] > loss - length * gain / 4 and length > 1e-9:
            length /= 2
        multipliers, (loss, tilts) = multipliers - length * step, trial
    return np.maximum(tilts, _LEAST_TILT)
