"""A fit in absolute values on the simplex, by a predictor-corrector interior-point method.

    minimise   linear . w + sum_k |sum_j w_j gaps[j, k]| + eta * sum_j w_j log w_j

Each residual is split as `over - under`, and has a dual variable `sign` in [-1, 1]. Any signs bound the
minimum from below by `entropic_minimum(linear + gaps @ signs)`. That bound is the certificate.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..convex import Minimum
from ..numerics.compiled import lean_kernel, summing_kernel
from ..numerics.interior import Pairs, advance, aim, complete_step, next_target
from ..numerics.simplex import (
    combine_rows,
    dot,
    entropic_minimum,
    factor_by_rotations,
    factor_on_simplex,
    solve_on_simplex,
    weighted_gram,
)
from ..sample import Floats

START = 8.0  # the first duality gap, in donors' distances; a start near the boundary forces short steps
AIM = 1e-9  # the search stops at this gap, relative to the distance plus eta
ALLOWED = 2e-7  # and counts as converged at this one, if rounding stops it first
FLOOR = 1e-5  # near a perfect fit, this share of the donors' own distances stands in for the distance


class L1Fit(NamedTuple):
    gaps: Floats  # (J, K)
    linear: Floats  # (J,)


def mean_fit(fits: Sequence[L1Fit]) -> L1Fit:
    """The fit whose objective is the mean of theirs."""
    if len(fits) == 1:
        return fits[0]
    gaps, linear = zip(*fits, strict=True)
    return L1Fit(np.hstack(gaps) / len(fits), sum(linear[1:], linear[0]) / len(fits))


class Course(NamedTuple):
    """How a search runs. With `weights` it starts there, as if they were `error` above the minimum."""

    iterations: int
    tolerance: float = AIM
    weights: Floats | None = None
    error: float = 0.0


# Takes gaps, linear, alone, eta, the first and the last relative gap, pairs, weights and trace. The values of
# the pairs are (weights, 1 - signs, 1 + signs), and their partners (prices, over, under).
Search = Callable[
    [Floats, Floats, Floats, float, float, float, Pairs, Floats, Floats], tuple[float, float, int]
]


def minimise_l1(fit: L1Fit, eta: float, course: Course, search: Search | None = None) -> Minimum:
    count = len(fit.linear)
    alone = fit.linear + np.abs(fit.gaps).sum(axis=1)  # the distance of each donor by itself
    weights, first = np.full(count, 1 / count), START
    if not alone.any():
        return Minimum(weights, 0.0, ALLOWED * eta, np.zeros(1))
    if course.weights is not None:
        first = min(course.error / (dot(alone, course.weights) + eta), 1.0)
        weights = course.weights + first * (weights - course.weights)
    unit = float(alone[alone != 0].min()) + eta
    pairs, trace = Pairs(*np.zeros((4, count + 2 * fit.gaps.shape[1]))), np.zeros(course.iterations)
    gap, scale, length = (search or _compiled_search)(
        fit.gaps / unit,
        fit.linear / unit,
        alone / unit,
        eta / unit,
        first,
        course.tolerance,
        pairs,
        weights,
        trace,
    )
    return Minimum(weights, gap * unit, ALLOWED * scale * unit, trace[:length] * unit)


class _Scratch(NamedTuple):
    """Scratch space: three vectors over the intervals, four over the donors, and two square matrices."""

    residuals: Floats
    signs: Floats
    stiffness: Floats  # the derivative of a sign in its residual
    slopes: Floats
    curvature: Floats
    force: Floats
    correction: Floats
    hessian: Floats
    factor: Floats


def _compiled_search(gaps: Floats, *arguments: Any) -> tuple[float, float, int]:
    count, columns = gaps.shape
    scratch = _Scratch(*np.zeros((3, columns)), *np.zeros((4, count)), *np.zeros((2, count, count)))
    return _search(scratch, gaps, *arguments)


@lean_kernel
def _search(
    scratch: _Scratch,
    gaps: Floats,
    linear: Floats,
    alone: Floats,
    eta: float,
    first: float,
    tolerance: float,
    pairs: Pairs,
    best: Floats,
    trace: Floats,
) -> tuple[float, float, int]:
    """Improve on the weights in `best`. Return their gap, its scale, and the length of their trace."""
    residuals, signs, stiffness, slopes, curvature, force, correction, hessian, factor = scratch
    donors = len(linear)
    weights, weight_steps = pairs.values[:donors], pairs.steps[:donors]
    _, sign_steps = _split(pairs.steps, len(signs))
    combine_rows(gaps, best, residuals)
    product = start(best, residuals, first * (dot(alone, best) + eta) / len(pairs.values), pairs)
    lowest, bound, scale, length = np.inf, entropic_minimum(linear, eta), 0.0, 1

    for iteration in range(len(trace)):
        combine_rows(gaps, weights, residuals)
        value = distance = dot(linear, weights) + linearise(pairs, residuals, signs, stiffness)
        for j in range(donors):
            value += eta * weights[j] * math.log(weights[j])
            slopes[j] = linear[j] + dot(gaps[j], signs)
        trace[iteration] = value
        if value < lowest:
            lowest, length = value, iteration + 1
            scale = distance + eta + FLOOR * (1 + dot(alone, weights))
            for j in range(donors):
                best[j] = weights[j]
        bound = max(bound, entropic_minimum(slopes, eta))
        if not (lowest - bound > tolerance * scale and product > 1e-22 * scale):
            break

        weighted_gram(gaps, stiffness, hessian)
        for j in range(donors):
            curvature[j] = (eta + pairs.partners[j]) / weights[j]
            hessian[j, j] += curvature[j]
            slopes[j] += eta * math.log(weights[j])
        pivot, accurate = factor_on_simplex(hessian, weights, factor)
        if not accurate:
            factor_by_rotations(gaps, stiffness, curvature, pivot, factor, force)

        target = reach = 0.0
        for correcting in range(2):
            if correcting:
                target = next_target(pairs, reach, product)
            aim(pairs, target, float(correcting))
            pull_on_signs(pairs, residuals, stiffness, sign_steps)
            for j in range(donors):
                weight_steps[j] = 0.0
            for _ in range(1 if accurate else 3):  # further rounds solve for the error of the first
                for j in range(donors):
                    pushed = slopes[j] + dot(gaps[j], sign_steps) + curvature[j] * weight_steps[j]
                    force[j] = pairs.partner_steps[j] - pushed
                solve_on_simplex(factor, pivot, force, correction)
                _add_correction(gaps, stiffness, correction, pairs.steps)
            reach = complete_step(pairs)
        product = advance(pairs, reach)
    return lowest - bound, scale, length


@lean_kernel
def _split(vector: Floats, columns: int) -> tuple[Floats, Floats]:
    """The parts of a vector of `Pairs` that belong to `over` and to `under`."""
    middle = len(vector) - columns
    return vector[middle - columns : middle], vector[middle:]


@lean_kernel
def start(weights: Floats, residuals: Floats, product: float, pairs: Pairs) -> float:
    """Start from these weights, with over - under = residuals and every pair's product the same."""
    over, under = _split(pairs.partners, len(residuals))
    for j in range(len(weights)):
        pairs.partners[j] = product / weights[j]
    for k in range(len(residuals)):
        size = abs(residuals[k])
        lesser = 0.5 * (product + product * product / (math.sqrt(product * product + size * size) + size))
        over[k], under[k] = lesser + 0.5 * (size + residuals[k]), lesser + 0.5 * (size - residuals[k])
    for index in range(len(pairs.values)):
        pairs.values[index] = product / pairs.partners[index]
    return product


@summing_kernel
def linearise(pairs: Pairs, residuals: Floats, signs: Floats, stiffness: Floats) -> float:
    """Fill in the signs and their stiffness. Return the sum of the absolute residuals."""
    over, under = _split(pairs.partners, len(residuals))
    above, below = _split(pairs.values, len(residuals))
    total = 0.0
    for k in range(len(residuals)):
        signs[k] = (below[k] - above[k]) / (below[k] + above[k])  # within [-1, 1] whatever the rounding
        stiffness[k] = above[k] * below[k] / (over[k] * below[k] + under[k] * above[k])
        total += abs(residuals[k])
    return total


@lean_kernel
def pull_on_signs(pairs: Pairs, residuals: Floats, stiffness: Floats, sign_steps: Floats) -> None:
    """The signs' step if the weights stood still."""
    over, under = _split(pairs.partner_steps, len(residuals))
    for k in range(len(residuals)):
        sign_steps[k] = stiffness[k] * (residuals[k] - over[k] + under[k])


@lean_kernel
def _add_correction(gaps: Floats, stiffness: Floats, correction: Floats, steps: Floats) -> None:
    """Add to the weights' step, and add the signs' response to the steps of 1 - signs and 1 + signs."""
    for j in range(len(correction)):
        steps[j] += correction[j]
    falls, rises = _split(steps, len(stiffness))
    combine_rows(gaps, correction, falls)
    for k in range(len(stiffness)):
        rises[k] += stiffness[k] * falls[k]
        falls[k] = -rises[k]
