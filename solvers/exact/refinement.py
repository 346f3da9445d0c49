"""The W1 objective of a large problem with one outcome: solve on bins, cut them where the CDFs cross, repeat.

Each round's lower bound holds for the whole problem. Between two treated points the CDFs cross at most once,
so a small treated sample needs few bins, however many donors there are.
"""

from collections.abc import Sequence

import numpy as np

from ..convex import Minimum, Program, mean
from ..distances.line import coupling_cost
from ..distances.transport import entropy_term
from ..numerics.compiled import lean_kernel
from ..problem import Problem
from ..sample import Floats
from ..watching import report_gap
from .bins import Bins, Indices, Pooled, fit_on_bins, integrals, quantile_bins
from .l1_fit import AIM, ALLOWED, Course, mean_fit
from .many_donors import NEAR_ENOUGH, minimise_any_size

BINS_PER_DONOR = 4  # in the first round
FIRST_TOLERANCE = 1e-3
TIGHTENING = 1e-2  # a round is solved to this share of what the last round's bins hid
GAP_MARGIN = 10.0  # and starts from the last weights, as if their gap were this many times larger


class _Period:
    def __init__(self, problem: Problem, bins: int) -> None:
        samples, self.treated = [*problem.donors, problem.treated], problem.treated
        positions = np.concatenate([sample.points[:, 0] for sample in samples])
        mass = np.concatenate([sample.mass for sample in samples])
        units = np.arange(len(samples)).repeat([len(sample.mass) for sample in samples])
        order = positions.argsort()
        self.pooled, self.donors = Pooled(positions[order], mass[order], units[order]), len(problem.donors)
        self.bins = quantile_bins(self.treated.points[:, 0], self.treated.mass, bins)

    def refine(self, weights: Floats) -> tuple[float, float]:
        """Cut the bins where the CDFs cross at these weights. Return W1, and what the bins hid of it."""
        edges, median = self.bins
        cuts = np.empty(len(self.pooled.mass))
        distance, hidden, count = _find_crossings(*self.pooled, np.append(weights, -1.0), edges, median, cuts)
        self.bins = Bins(np.sort(np.concatenate((edges, cuts[:count]))), median)
        return distance, hidden

    def distance(self, weights: Floats) -> float:
        positions, mass, units = self.pooled
        mixed = np.append(weights, 0.0)[units] * mass
        return coupling_cost(positions, mixed, self.treated.points.ravel(), self.treated.mass, squared=False)


def program_on_bins(problems: Sequence[Problem], eta: float, iterations: int) -> Program:
    bins = max(2, BINS_PER_DONOR * len(problems[0].donors) // len(problems))
    periods = [_Period(problem, bins) for problem in problems]
    return Program(
        lambda: _minimise(periods, eta, iterations),
        lambda weights: mean([period.distance(weights) for period in periods]) + entropy_term(weights, eta),
    )


def _minimise(periods: Sequence[_Period], eta: float, iterations: int) -> Minimum:
    course, trace = Course(iterations, FIRST_TOLERANCE), []
    for _ in range(iterations):
        fit = mean_fit(
            [fit_on_bins(integrals(period.pooled, period.donors, period.bins)) for period in periods]
        )
        found = minimise_any_size(fit, eta, course)
        distance, hidden = map(mean, zip(*(period.refine(found.weights) for period in periods), strict=True))
        trace.append(distance + entropy_term(found.weights, eta))
        scale = found.allowed_gap / ALLOWED
        if not hidden > AIM * scale:
            if not found.gap > AIM * scale:
                break
            if course.tolerance == AIM and (course.weights is None or found.gap < NEAR_ENOUGH * scale):
                break
            if course.tolerance == AIM:  # the start from the last round's weights stalled
                course = Course(iterations)
                continue
        if scale > 0:
            report_gap((found.gap + hidden) / scale, AIM)
            tolerance = max(AIM, min(course.tolerance, TIGHTENING * hidden / scale))
            course = Course(iterations, tolerance, found.weights, GAP_MARGIN * (found.gap + hidden))
    return Minimum(found.weights, found.gap + hidden, found.allowed_gap, np.array(trace))


@lean_kernel
def _find_crossings(
    positions: Floats,
    mass: Floats,
    units: Indices,
    weights: Floats,
    edges: Floats,
    median: float,
    cuts: Floats,
) -> tuple[float, float, int]:
    """The distance, the part of it that cancels within bins, and the number of crossings put in `cuts`."""
    distance, hidden, count = 0.0, 0.0, 0
    for direction in (1, -1):
        index = 0 if direction == 1 else len(positions) - 1
        edge = 0 if direction == 1 else len(edges) - 1
        residual = over = under = sign = 0.0
        while positions[index] != median:  # ties come at random, so they must take no branch
            residual += weights[np.uint64(units[index])] * mass[index]
            position = positions[index]
            index += direction
            if direction * (positions[index] - edges[edge]) > 0:
                distance, hidden = distance + over + under, hidden + 2 * min(over, under)
                over = under = sign = 0.0
                edge += direction
            area = residual * abs(positions[index] - position)
            over, under = over + max(area, 0.0), under - min(area, 0.0)
            if area * sign < 0:
                cuts[count] = position
                count += 1
            sign = residual if area != 0 else sign
        distance, hidden = distance + over + under, hidden + 2 * min(over, under)
    return distance, hidden, count
