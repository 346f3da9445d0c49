"""The W1 objective in one dimension, minimised by a predictor-corrector interior-point method.

Between neighbouring points of the pooled support every CDF is constant, so up to a constant

    W1(w) = linear . w + sum_k |sum_j w_j gaps[j, k]|,    gaps[j, k] = width_k * (F_j - F)(x_k).

Each residual is split as `over - under`, and has a dual variable `sign` in [-1, 1]. Any signs bound the
minimum from below by `entropic_minimum(linear + gaps @ signs)`. That bound is the certificate.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .compiled import REORDER_SUMS, kernel
from .convex import Minimum
from .pooled import cdf_jumps
from .sample import Floats, Sample
from .simplex import (
    BOUNDARY_FRACTION,
    combine_rows,
    dot,
    entropic_minimum,
    factor_on_simplex,
    solve_on_simplex,
    weighted_gram,
)

AIM = 1e-9  # the search stops at this gap, relative to the distance plus eta
ALLOWED = 1e-7  # and counts as converged at this one, if rounding stops it first
FLOOR = 1e-3  # near a perfect fit, this share of the donors' own distances stands in for the distance


class _Point(NamedTuple):
    """An iterate, or a step from one."""

    weights: Floats
    prices: Floats  # dual to weights >= 0
    over: Floats
    under: Floats
    over_slack: Floats  # 1 - sign
    under_slack: Floats  # 1 + sign


def minimise_on_line(treated: Sample, donors: Sequence[Sample], eta: float, iterations: int) -> Minimum:
    jumps = cdf_jumps([*donors, treated])
    count = len(donors)
    columns = _fill_gaps(*jumps, np.empty((count, 0)), np.zeros(count))
    gaps, linear = np.empty((count, columns)), np.zeros(count)
    _fill_gaps(*jumps, gaps, linear)

    alone = linear + [np.abs(row).sum() for row in gaps]  # the distance of each donor by itself
    if not alone.any():
        return Minimum(np.full(count, 1 / count), 0.0, 0.0, np.zeros(1))
    unit = float(alone[alone != 0].min()) + eta
    gaps /= unit
    point, step = (_Point(*np.zeros((2, count)), *np.zeros((4, columns))) for _ in range(2))
    weights, trace = np.full(count, math.nan), np.zeros(iterations)
    gap, scale, length = _search(gaps, linear / unit, alone / unit, eta / unit, point, step, weights, trace)
    return Minimum(weights, gap * unit, ALLOWED * scale * unit, trace[:length] * unit)


@kernel
def _fill_gaps(
    positions: Floats, units: NDArray[np.intp], levels: Floats, gaps: Floats, linear: Floats
) -> int:
    """Count the columns of `gaps`, and fill them if there is room. The treated unit is the last.

    Where no two donors lie on opposite sides of the treated CDF, the absolute value is linear in w. What all
    donors pay there is left out, so that an outlier which none of them has cannot drown their differences.
    """
    donors = len(linear)
    cdf = np.zeros(donors + 1)
    columns = 0
    for index in range(len(positions) - 1):
        cdf[units[index]] = levels[index]
        width = positions[index + 1] - positions[index]
        if width == 0:
            continue
        lowest = highest = cdf[0]
        for j in range(1, donors):
            lowest, highest = min(lowest, cdf[j]), max(highest, cdf[j])
        treated = cdf[donors]
        if lowest < treated < highest:
            if columns < gaps.shape[1]:
                for j in range(donors):
                    gaps[j, columns] = width * (cdf[j] - treated)
            columns += 1
        else:
            nearest = lowest if treated <= lowest else highest
            for j in range(donors):
                linear[j] += width * abs(cdf[j] - nearest)
    return columns


@kernel
def _search(
    gaps: Floats,
    linear: Floats,
    alone: Floats,
    eta: float,
    point: _Point,
    step: _Point,
    best: Floats,
    trace: Floats,
) -> tuple[float, float, int]:
    """Write the best weights to `best`. Return their gap, its scale, and the length of their trace."""
    donors, columns = gaps.shape
    residuals, signs, stiffness = np.zeros(columns), np.zeros(columns), np.zeros(columns)
    pull, moved = np.zeros(columns), np.zeros(columns)
    slopes, force = np.zeros(donors), np.zeros(donors)
    hessian, factor = np.zeros((donors, donors)), np.zeros((donors, donors))
    pairs = 2 * columns + donors
    complementarity = _start(gaps, alone, eta, point, residuals) * pairs
    lowest, bound, scale, length = np.inf, -np.inf, 0.0, 0

    for iteration in range(len(trace)):
        combine_rows(gaps, point.weights, residuals)
        distance = dot(linear, point.weights) + _linearise(point, residuals, signs, stiffness)
        value = distance
        for j in range(donors):
            value += eta * point.weights[j] * math.log(point.weights[j])
            slopes[j] = linear[j] + dot(gaps[j], signs)
        trace[iteration] = value
        if value < lowest:
            lowest, length = value, iteration + 1
            scale = distance + eta + FLOOR * (1 + dot(alone, point.weights))
            for j in range(donors):
                best[j] = point.weights[j]
        bound = max(bound, entropic_minimum(slopes, eta))
        if not lowest - bound > AIM * scale or not complementarity > 1e-18 * scale:
            break

        weighted_gram(gaps, stiffness, hessian)
        for j in range(donors):
            hessian[j, j] += (eta + point.prices[j]) / point.weights[j]
            slopes[j] += eta * math.log(point.weights[j])
        pivot = factor_on_simplex(hessian, point.weights, factor)

        # Mehrotra: a step aimed at complementarity zero shows how low the real step can aim.
        target = trust = reach = 0.0
        for _ in range(2):
            _aim(point, step, residuals, stiffness, target, trust, pull)
            for j in range(donors):
                force[j] = step.prices[j] - slopes[j] - dot(gaps[j], pull)
            solve_on_simplex(factor, pivot, force, step.weights)
            combine_rows(gaps, step.weights, moved)
            reach = _complete_step(point, step, stiffness, pull, moved)
            predicted = _complementarity(point, step, reach)
            target, trust = (predicted / complementarity) ** 3 * complementarity / pairs, reach
        complementarity = _advance(point, step, reach)
    return lowest - bound, scale, length


@kernel
def _start(gaps: Floats, alone: Floats, eta: float, point: _Point, residuals: Floats) -> float:
    """Start at equal weights with every complementary product the same, and return that product."""
    donors, columns = gaps.shape
    for j in range(donors):
        point.weights[j] = 1 / donors
    product = (dot(alone, point.weights) + eta) / (columns + donors)
    for j in range(donors):
        point.prices[j] = product * donors
    combine_rows(gaps, point.weights, residuals)
    for k in range(columns):
        size = abs(residuals[k])
        lesser = 0.5 * (product + product * product / (math.sqrt(product * product + size * size) + size))
        point.over[k] = lesser + max(residuals[k], 0.0)
        point.under[k] = lesser + max(-residuals[k], 0.0)
        point.over_slack[k] = product / point.over[k]
        point.under_slack[k] = product / point.under[k]
    return product


@kernel(fastmath=REORDER_SUMS)
def _linearise(point: _Point, residuals: Floats, signs: Floats, stiffness: Floats) -> float:
    """Fill in each sign and its derivative in the residual. Return the sum of absolute residuals."""
    total = 0.0
    for k in range(len(residuals)):
        above, below = point.over_slack[k], point.under_slack[k]
        signs[k] = (below - above) / (below + above)  # within [-1, 1] whatever the rounding
        stiffness[k] = above * below / (point.over[k] * below + point.under[k] * above)
        total += abs(residuals[k])
    return total


@kernel(fastmath=REORDER_SUMS)
def _aim(
    point: _Point,
    step: _Point,
    residuals: Floats,
    stiffness: Floats,
    target: float,
    trust: float,
    pull: Floats,
) -> None:
    """Aim each complementary product at `target`, less `trust` times the last step's second-order term.

    `step` is left holding the values that prices, over and under would take if their partners stood still,
    and `pull` the change in the signs if the weights did.
    """
    for j in range(len(point.weights)):
        step.prices[j] = (target - trust * step.weights[j] * step.prices[j]) / point.weights[j]
    for k in range(len(residuals)):
        over = (target - trust * step.over[k] * step.over_slack[k]) / point.over_slack[k]
        under = (target - trust * step.under[k] * step.under_slack[k]) / point.under_slack[k]
        step.over[k], step.under[k] = over, under
        pull[k] = stiffness[k] * (residuals[k] - over + under)


@kernel(fastmath=REORDER_SUMS)
def _complete_step(point: _Point, step: _Point, stiffness: Floats, pull: Floats, moved: Floats) -> float:
    """Derive the whole step from that of the weights, and return how much of it stays interior."""
    for k in range(len(pull)):
        sign_step = pull[k] + stiffness[k] * moved[k]
        step.over_slack[k], step.under_slack[k] = -sign_step, sign_step
        step.over[k] -= point.over[k] * (1 - sign_step / point.over_slack[k])
        step.under[k] -= point.under[k] * (1 + sign_step / point.under_slack[k])
    for j in range(len(point.weights)):
        step.prices[j] -= point.prices[j] * (1 + step.weights[j] / point.weights[j])
    fall = BOUNDARY_FRACTION  # the largest relative fall of any variable
    for part in range(len(point)):
        values, changes = point[part], step[part]
        for index in range(len(values)):
            if -changes[index] > fall * values[index]:
                fall = -changes[index] / values[index]
    return BOUNDARY_FRACTION / fall


@kernel(fastmath=REORDER_SUMS)
def _complementarity(point: _Point, step: _Point, reach: float) -> float:
    """The sum of the complementary products at `point + reach * step`."""
    total = 0.0
    for j in range(len(point.weights)):
        total += (point.weights[j] + reach * step.weights[j]) * (point.prices[j] + reach * step.prices[j])
    for k in range(len(point.over)):
        total += (point.over[k] + reach * step.over[k]) * (point.over_slack[k] + reach * step.over_slack[k])
        total += (point.under[k] + reach * step.under[k]) * (
            point.under_slack[k] + reach * step.under_slack[k]
        )
    return total


@kernel(fastmath=REORDER_SUMS)
def _advance(point: _Point, step: _Point, reach: float) -> float:
    """Take the step, and return the new sum of the complementary products."""
    total = _complementarity(point, step, reach)
    for part in range(len(point)):
        values, changes = point[part], step[part]
        for index in range(len(values)):
            values[index] += reach * changes[index]
    return total
