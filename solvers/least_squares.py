"""The weighted mean of step functions that is nearest to another in integrated square."""

import math

import numpy as np
from numpy.typing import NDArray

from .compiled import lean_kernel
from .convex import Minimum
from .interior import Pairs, advance, aim, complete_step, next_target
from .pooled import Jumps
from .sample import Floats
from .simplex import dot, entropic_minimum, factor_on_simplex, solve_on_simplex, weighted_gram

AIM = 1e-14  # the search stops at this relative gap; the weights' error can be its square root
ALLOWED = 1e-9  # and counts as converged at this one, if rounding stops it first
_BUFFER = 512  # intervals held at a time, so that memory does not grow with the samples


def squared_gap(jumps: Jumps) -> float:
    """The integrated squared difference between two step functions."""
    return float(_moments(jumps, 1)[1, 1])


def minimise_squares(jumps: Jumps, donors: int, iterations: int) -> Minimum:
    """The target is the last of the step functions. The certificate is the Frank-Wolfe gap."""
    moments = _moments(jumps, donors)
    gram, linear = moments[:-1, :-1], moments[-1, :-1]
    alone = gram.diagonal() + 2 * linear  # each donor's objective by itself, less the constant
    weights = np.full(donors, 1 / donors)
    if not alone.any():
        return Minimum(weights, 0.0, 0.0, np.zeros(1))
    unit = float(alone[alone != 0].min())
    pairs, trace = Pairs(*np.zeros((4, donors))), np.zeros(iterations)
    vectors, matrices = np.zeros((2, donors)), np.zeros((2, donors, donors))
    gap, scale, length = _search(gram / unit, linear / unit, pairs, vectors, matrices, weights, trace)
    return Minimum(weights, gap * unit, ALLOWED * scale * unit, trace[:length] * unit)


def _moments(jumps: Jumps, donors: int) -> Floats:
    """The Gram matrix of (f_1 - h, ..., f_J - h, h - f), with h the target f clipped to the donors' range.

    Measuring from h keeps an outlier that no donor shares from drowning the donors' differences.
    """
    moments, part = np.zeros((2, donors + 1, donors + 1))
    current, values, widths = np.zeros(donors + 1), np.zeros((donors + 1, _BUFFER)), np.zeros(_BUFFER)
    done = 0
    while done < len(jumps.positions) - 1:
        done = _next_intervals(*jumps, done, current, values, widths)
        weighted_gram(values, widths, part)
        moments += part
    return np.asarray(moments)


@lean_kernel
def _next_intervals(
    positions: Floats,
    units: NDArray[np.intp],
    levels: Floats,
    done: int,
    current: Floats,
    values: Floats,
    widths: Floats,
) -> int:
    """Fill the buffers, padding with zero widths. Return how many jumps have now been passed."""
    donors = len(current) - 1
    for column in range(len(widths)):
        widths[column] = 0.0
        while widths[column] == 0 and done < len(positions) - 1:
            current[units[done]] = levels[done]
            widths[column] = positions[done + 1] - positions[done]
            done += 1
        lowest = highest = current[0]
        for j in range(1, donors):
            lowest, highest = min(lowest, current[j]), max(highest, current[j])
        clipped = min(max(current[donors], lowest), highest)
        for j in range(donors):
            values[j, column] = current[j] - clipped
        values[donors, column] = clipped - current[donors]
    return done


@lean_kernel
def _search(
    gram: Floats, linear: Floats, pairs: Pairs, vectors: Floats, matrices: Floats, best: Floats, trace: Floats
) -> tuple[float, float, int]:
    """Minimise w' gram w + 2 linear . w from `best`, and leave the best-certified weights there."""
    weights, prices = pairs.values, pairs.partners
    slopes, force, hessian, factor = vectors[0], vectors[1], matrices[0], matrices[1]
    donors = len(linear)
    product = 0.0
    for j in range(donors):
        product += (gram[j, j] + 2 * linear[j]) / (donors * donors)
    for j in range(donors):
        weights[j], prices[j] = best[j], product / best[j]
    least_gap, best_scale, length = np.inf, 1.0, 1

    for iteration in range(len(trace)):
        spread = 0.0
        for j in range(donors):
            slopes[j] = 2 * (dot(gram[j], weights) + linear[j])
            spread += weights[j] * math.sqrt(gram[j, j])
        trace[iteration] = 0.5 * dot(slopes, weights) + dot(linear, weights)
        scale = 1 + spread * spread + 2 * dot(linear, weights)  # the objective, had no errors cancelled
        gap = dot(slopes, weights) - entropic_minimum(slopes, 0.0)
        if gap < least_gap:
            least_gap, best_scale, length = gap, scale, iteration + 1
            for j in range(donors):
                best[j] = weights[j]
        if not (gap > AIM * scale and product > 1e-20 * scale):
            break

        for i in range(donors):
            for j in range(donors):
                hessian[i, j] = 2 * gram[i, j]
            hessian[i, i] += prices[i] / weights[i]
        pivot, _ = factor_on_simplex(hessian, weights, factor)
        target = reach = 0.0
        for correcting in range(2):
            if correcting:
                target = next_target(pairs, reach, product)
            aim(pairs, target, reach)
            for j in range(donors):
                force[j] = pairs.partner_steps[j] - slopes[j]
            solve_on_simplex(factor, pivot, force, pairs.steps)
            reach = complete_step(pairs)
        product = advance(pairs, reach)
    return least_gap, best_scale, length
