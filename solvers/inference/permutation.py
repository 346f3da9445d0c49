"""The placebo test: where the treated unit's distance from its counterfactual ranks among all units'."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..effects.comparison import Comparison
from ..estimators.estimator import Estimate
from ..estimators.status import worst_status
from ..problem import SolveStatus
from ..sample import Floats
from .calibration import TIE, Calibrated
from .distance import Distance
from .gaps import Gaps


@dataclass(frozen=True, eq=False)
class Placebo:
    """The test of one panel. Arrays run over the J + 1 units: the treated one first, then the donors.

    Attributes:
        estimate: The treated unit's fit.
        pre_distances: Each unit's mean distance from its counterfactual in the fitted periods.
        distances: The same in the treated periods.
        ratios: The second over the first.
        p_value: The share of units whose distance is at least the treated unit's.
        p_value_ratio: The same for the ratios.
        status: The worst over all refits. If it is "failed", all p-values are NaN.
        message: Why the status is not "ok".
        distance: "exact" for W1, or "sliced" for sliced W1.
        paths: (periods, units): the distances in every period.
        period_p_values: `p_value` for each treated period by itself.
        period_p_values_ratio: `p_value_ratio` for each treated period by itself.
        effects: Intervals for the effects, where they were asked for and no refit failed.
    """

    estimate: Estimate
    pre_distances: Floats
    distances: Floats
    ratios: Floats
    p_value: float
    p_value_ratio: float
    status: SolveStatus = "ok"
    message: str = ""
    distance: Distance = "exact"
    paths: Floats = field(default_factory=lambda: np.empty((0, 0)))
    period_p_values: Floats = field(default_factory=lambda: np.empty(0))
    period_p_values_ratio: Floats = field(default_factory=lambda: np.empty(0))
    effects: Calibrated | None = None


def permutation_test(comparison: Comparison, units: Sequence[Gaps], distance: Distance) -> Placebo:
    """From every unit's gaps, the treated unit's first."""
    names = ["the treated unit", *(f"donor {number} as placebo" for number in range(1, len(units)))]
    status, message = worst_status(units, names)
    paths = np.array([unit.path for unit in units]).T
    if status != "failed" and not np.isfinite(paths).all():
        status, message = "failed", "these samples are too large for exact W1; use `distance='sliced'`"

    before, later = paths[: len(comparison.panel.pre)].mean(axis=0), paths[-comparison.treated_periods :]
    after = np.vstack((later, later.mean(axis=0)))
    stays_perfect = (before == 0) & (after == 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(stays_perfect, 1.0, after / before)

    def p_values(statistics: Floats) -> Floats:
        """Ties count against rejection."""
        if status == "failed":
            return np.full(len(statistics), math.nan)
        return np.asarray((statistics >= (1 - TIE) * statistics[:, :1]).mean(axis=1))

    by_distance, by_ratio = p_values(after), p_values(ratios)
    return Placebo(
        estimate=comparison.estimate,
        pre_distances=before,
        distances=after[-1],
        ratios=ratios[-1],
        p_value=float(by_distance[-1]),
        p_value_ratio=float(by_ratio[-1]),
        status=status,
        message=message,
        distance=distance,
        paths=paths,
        period_p_values=by_distance[:-1],
        period_p_values_ratio=by_ratio[:-1],
    )
