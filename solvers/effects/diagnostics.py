"""How far a fit is from what its data allow, in one period and along one direction."""

import math
from typing import NamedTuple

import numpy as np

from ..distances.transport import wasserstein
from ..estimators.laws import cdf_at, quantiles
from ..problem import Problem
from ..sample import Floats, Sample, spread

_PROBES = np.arange(1, 200) / 200


class Diagnosis(NamedTuple):
    distance: float  # W1 between the treated unit and its counterfactual
    noise: float  # about what it would be if both were samples of one law
    spread: float  # the treated unit's mean absolute deviation
    outside: float  # the treated unit's mass beyond the range of all donors
    outside_by_chance: float
    unreachable: float  # the most by which its CDF lies above or below every donor's
    unreachable_by_chance: float


def diagnose(problem: Problem, weights: Floats, counterfactual: Sample, direction: Floats) -> Diagnosis:
    """Of the outcomes combined with the coefficients in `direction`."""
    synthetic, treated, *donors = (
        law if law.dimension == 1 else Sample((law.points * direction).sum(axis=1), law.mass)
        for law in (counterfactual, *problem.units)
    )
    treated_size, *sizes = (unit.effective_size for unit in problem.units)
    variance = 1 / treated_size + float((weights * weights / sizes).sum())

    # The gap between two CDFs is about normal, with variance F (1 - F) times that; W1 is its absolute area.
    below = synthetic.cdf()[:-1]
    area = float((np.sqrt(below * (1 - below)) * np.diff(synthetic.points[:, 0])).sum())
    values = treated.points[:, 0]
    low, high = min(each.points[0, 0] for each in donors), max(each.points[-1, 0] for each in donors)
    probes = quantiles(treated, _PROBES)
    probes = np.concatenate((probes, np.nextafter(probes, -np.inf)))  # both sides of each jump
    gaps = np.array([cdf_at(donor, probes) for donor in donors]) - cdf_at(treated, probes)
    return Diagnosis(
        distance=wasserstein(treated, synthetic),
        noise=math.sqrt(2 / math.pi * variance) * area,
        spread=spread(treated),
        outside=float(treated.mass[(values < low) | (values > high)].sum()),
        outside_by_chance=2 / (sum(donor.size for donor in problem.donors) + 1),
        unreachable=float(max(gaps.min(axis=0).max(), -gaps.max(axis=0).min(), 0)),
        unreachable_by_chance=0.87 * math.sqrt(variance),  # the mean of Kolmogorov's statistic
    )
