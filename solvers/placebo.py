"""The placebo permutation test: refit with each unit as the treated one, and rank the real one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .errors import InputError
from .estimator import Aggregation, Estimate, derive_seed, estimate, fit_distance, panel_seeds, worst_status
from .problem import Panel, Problem, Status
from .sample import Floats
from .solver import Device, Solver

TIE = 1e-6  # statistics within this share of the treated unit's are ties: the fits are no more exact


@dataclass(frozen=True, eq=False)
class Placebo:
    """The test of one panel. Arrays run over the J + 1 units: the treated one first, then the donors.

    `pre_distances` and `distances` are the mean W1 between a unit and its counterfactual before and after
    treatment, and `ratios` the second over the first. `p_value` and `p_value_ratio` are the shares of units
    whose distance or ratio is at least the treated unit's. Both are NaN if `status`, the worst over all
    refits, is "failed".
    """

    estimate: Estimate
    pre_distances: Floats
    distances: Floats
    ratios: Floats
    p_value: float
    p_value_ratio: float
    status: Status = "ok"
    message: str = ""


def placebo_tests(
    solver: Solver,
    panels: Sequence[Panel],
    *,
    aggregation: Aggregation = "equal",
    seeds: Sequence[int] | None = None,
    device: Device = "cpu",
    treated_in_pool: bool = True,
) -> list[Placebo]:
    """Test every panel, solving all refits as one batch.

    The test is exact only if all units are handled alike, so the really treated unit is a donor to each
    placebo unless `treated_in_pool` is false.
    """
    refits: list[Panel] = []
    refit_seeds: list[int] = []
    for panel, seed in zip(panels, panel_seeds(panels, seeds), strict=True):
        donors = range(len(panel.pre[0].donors))
        if not panel.post:
            raise InputError("the placebo test needs at least one period after treatment")
        if len(donors) == 1 and not treated_in_pool:
            raise InputError(
                "without the treated unit in the pool, the placebo test needs at least two donors"
            )
        refits += [panel, *(_placebo_panel(panel, donor, treated_in_pool) for donor in donors)]
        refit_seeds += [seed, *(derive_seed(seed, "placebo", donor) for donor in donors)]
    estimates = estimate(solver, refits, aggregation=aggregation, seeds=refit_seeds, device=device)
    tests, first = [], 0
    for panel in panels:
        units = slice(first, first + 1 + len(panel.pre[0].donors))
        tests.append(_rank(solver, refits[units], estimates[units]))
        first = units.stop
    return tests


def _placebo_panel(panel: Panel, donor: int, treated_in_pool: bool) -> Panel:
    def swap(problem: Problem) -> Problem:
        stand_in = (problem.treated,) if treated_in_pool else ()
        return Problem(problem.donors[donor], problem.donors[:donor] + stand_in + problem.donors[donor + 1 :])

    return Panel(tuple(map(swap, panel.pre)), tuple(map(swap, panel.post)))


def _rank(solver: Solver, refits: Sequence[Panel], estimates: Sequence[Estimate]) -> Placebo:
    fits = list(zip(refits, estimates, strict=True))
    before = np.array([_mean_distance(solver, panel.pre, fit.weights) for panel, fit in fits])
    after = np.array([_mean_distance(solver, panel.post, fit.weights) for panel, fit in fits])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where((before == 0) & (after == 0), 1.0, after / before)  # a perfect fit that stays so

    names = ["the treated unit", *(f"donor {number} as placebo" for number in range(1, len(fits)))]
    status, message = worst_status(estimates, names)
    if status != "failed" and not np.isfinite(before + after).all():
        status, message = (
            "failed",
            "the placebo test needs each unit's W1, and these samples are too large for it",
        )
    if status == "failed":
        return Placebo(estimates[0], before, after, ratios, math.nan, math.nan, status, message)
    return Placebo(estimates[0], before, after, ratios, _p_value(after), _p_value(ratios), status, message)


def _mean_distance(solver: Solver, problems: Sequence[Problem], weights: Floats) -> float:
    return sum(fit_distance(solver, problem, weights) for problem in problems) / len(problems)


def _p_value(statistics: Floats) -> float:
    """Ties count against rejection."""
    return float(np.mean(statistics >= (1 - TIE) * statistics[0]))
