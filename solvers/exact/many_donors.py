"""The search of `l1_fit` for many donors, where nearly all its time goes to the Newton step.

Here LAPACK takes that step, in the donors or in the columns, whichever are fewer. With J donors and K columns
it costs min(J, K)^2 max(J, K).
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpotrs

from ..convex import Minimum
from ..numerics.cholesky import cholesky, one_thread
from ..numerics.interior import Pairs, advance, aim, complete_step, next_target
from ..numerics.simplex import entropic_minimum
from ..sample import Floats
from ..watching import report_alive
from .l1_fit import ALLOWED, FLOOR, Course, L1Fit, linearise, minimise_l1, pull_on_signs, start

MANY_DONORS = 64
# Within this relative gap, a search that rounding has stalled is not pressed further.
NEAR_ENOUGH = ALLOWED / 4

# From the forces on the weights and the signs' step if the weights stood still, to the steps of both.
NewtonStep = Callable[[Floats, Floats], tuple[Floats, Floats]]


def minimise_any_size(fit: L1Fit, eta: float, course: Course) -> Minimum:
    """`minimise_l1`, by the search that suits the fit. The compiled one copes better with huge outliers."""
    if len(fit.linear) >= MANY_DONORS and fit.gaps.size:
        with one_thread():
            found = minimise_l1(fit, eta, course, _search)
        if found.gap <= max(course.tolerance, NEAR_ENOUGH) * found.allowed_gap / ALLOWED:
            return found
    return minimise_l1(fit, eta, course)


def _search(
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
    donors, columns = gaps.shape
    weights, prices = pairs.values[:donors], pairs.partners[:donors]
    falls, rises = pairs.steps[donors:].reshape(2, columns)
    signs, stiffness, pull = np.zeros((3, columns))
    product = start(best, best @ gaps, first * (float(alone @ best) + eta) / len(pairs.values), pairs)
    lowest, bound, scale, length = math.inf, entropic_minimum(linear, eta), 0.0, 1

    for iteration in range(len(trace)):
        weights /= weights.sum()
        residuals, logs = weights @ gaps, np.log(weights)
        distance = float(linear @ weights) + linearise(pairs, residuals, signs, stiffness)
        trace[iteration] = value = distance + eta * float(weights @ logs)
        if value < lowest:
            lowest, length, best[:] = value, iteration + 1, weights
            scale = distance + eta + FLOOR * (1 + float(alone @ weights))
        slopes = linear + gaps @ signs
        bound = max(bound, entropic_minimum(slopes, eta))
        gap = lowest - bound
        # Once the products account for little of the gap, the rest is rounding.
        stalled = product * len(pairs.values) < (1e-2 if gap < NEAR_ENOUGH * scale else 1e-8) * gap
        if stalled or not gap > tolerance * scale:
            break
        report_alive()

        factorise = _in_columns if columns < donors else _in_donors
        step = factorise(gaps, stiffness, (eta + prices) / weights)
        target = reach = 0.0
        for correcting in range(2):
            if correcting:
                target = next_target(pairs, reach, product)
            aim(pairs, target, float(correcting))
            pull_on_signs(pairs, residuals, stiffness, pull)
            pairs.steps[:donors], rises[:] = step(pairs.partner_steps[:donors] - slopes - eta * logs, pull)
            falls[:] = -rises
            reach = complete_step(pairs)
        product = advance(pairs, reach)
    return lowest - bound, scale, length


def _in_columns(gaps: Floats, stiffness: Floats, curvature: Floats) -> NewtonStep:
    """Eliminate the weights. Centring on `shares` keeps their sum."""
    shares = (1 / curvature) / (1 / curvature).sum()
    root = np.sqrt(curvature)
    scaled = gaps - shares @ gaps
    scaled /= root[:, None]
    system = dsyrk(1.0, scaled.T)
    np.fill_diagonal(system, system.diagonal() + 1 / stiffness)
    factor = cholesky(system)

    def step(force: Floats, pull: Floats) -> tuple[Floats, Floats]:
        force = (force - shares @ force) / root
        sign_steps = dpotrs(factor, pull / stiffness + force @ scaled)[0]
        return (force - scaled @ sign_steps) / root, sign_steps

    return step


def _in_donors(gaps: Floats, stiffness: Floats, curvature: Floats) -> NewtonStep:
    """Eliminate the signs. The weight that moves most easily, the pivot, keeps the sum."""
    pivot, root = int(curvature.argmin()), np.sqrt(stiffness)
    scaled = gaps - gaps[pivot]
    scaled *= root
    system = dsyrk(1.0, scaled.T, trans=True)
    system += curvature[pivot]
    system[pivot] = system[:, pivot] = 0.0
    np.fill_diagonal(system, system.diagonal() + curvature)
    factor = cholesky(system)

    def step(force: Floats, pull: Floats) -> tuple[Floats, Floats]:
        steps = dpotrs(factor, force - force[pivot] - scaled @ (pull / root))[0]
        steps[pivot] = -steps.sum()
        return steps, pull + root * (steps @ scaled)

    return step
