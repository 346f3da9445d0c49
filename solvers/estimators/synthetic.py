"""The synthetic control: a solver's weights for the periods before treatment, combined into one set."""

import functools
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, PrivateAttr, model_validator

from ...common.errors import InputError, SettingError
from ..distances.transport import has_distance, wasserstein
from ..exact import Exact
from ..problem import Panel, Problem, Shape, Solution
from ..sample import Floats, Sample
from ..solver import Device, Solver
from .aggregation import Aggregation, Rule, as_aggregation, inverse_shares
from .defaults import identification_warnings, suited_aggregation, suited_eta
from .differences.lattice import Lattice, lattice_for
from .differences.negative_shares import negative_share_warnings
from .estimator import Donors, Estimate, Estimator, Fitted, Suited, folds
from .laws import few_values, without_rounding
from .rearrangement import CDFS, QUANTILES, Curve, Steps
from .seeds import derive_seed, panel_seeds
from .spreading import Spread, in_process
from .status import worst_status
from .traits import Traits

_JOINT_FOLDS = 2  # each takes a refit, and two halves cost as much as the fit itself


class SyntheticControl(Estimator):
    r"""The solver's combination of the donors, with weights learnt before treatment.

    Args:
        solver: What finds the weights.
        aggregation: "equal", "inverse-loss" or a list of shares averages the periods' own weights. "joint"
            finds the one set that minimises the mean of the periods' objectives. "auto" is "joint" where
            one period cannot identify the weights, and else "equal".
        correct: Add the treated unit's mean gap from its synthetic control over the fitted periods: in
            quantiles, or in CDFs for an outcome of ten or fewer values.
        auto_eta: Lower the solver's `eta` where it is large beside the outcome's spread.
    """

    name = "synthetic"
    gives_weights = True

    solver: Solver
    aggregation: Annotated[Rule | tuple[float, ...], BeforeValidator(as_aggregation)] = "equal"
    correct: bool = False
    auto_eta: bool = False

    _spread: Spread = PrivateAttr(default_factory=lambda: in_process)
    _lattice: Lattice | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _is_defined(self) -> Self:
        if self.aggregation == "joint" and not type(self.solver).can_solve_jointly:
            raise SettingError(
                "aggregation",
                "this solver cannot fit periods jointly. Use exact, sliced, cdf-l2 or quantile, or average "
                "the periods' weights with equal.",
            )
        if self.auto_eta and "eta" not in type(self.solver).model_fields:
            raise SettingError("eta", "this solver has no entropy term. Leave `eta` out.")
        return self

    def check(self, shape: Shape, periods: int) -> None:
        self.solver.check(shape)
        if self.aggregation == "joint":
            self.solver.check_jointly([shape] * periods)
        if isinstance(self.aggregation, tuple) and len(self.aggregation) != periods:
            problem = f"{periods} periods before treatment need a list of {periods} period weights"
            raise SettingError("aggregation", problem)
        if self.aggregation == "inverse-loss" and not has_distance(shape):
            raise SettingError("aggregation", _TOO_LARGE)
        if self.correct and shape.dimension > 1:
            problem = f"it is defined for a single outcome, and these data have {shape.dimension}"
            raise SettingError("correct", f"{problem}. Leave it out, or take the outcomes one at a time.")

    def suited_to(self, traits: Traits) -> Suited:
        aggregation, notes = suited_aggregation(self.aggregation, self.solver, traits)
        solver, eta_notes, warnings = suited_eta(self.solver, traits, is_auto=self.auto_eta)
        warnings += identification_warnings(solver, aggregation, traits)
        suited = self.model_copy(update={"solver": solver, "aggregation": aggregation, "auto_eta": False})
        return Suited(suited, (*notes, *eta_notes), tuple(warnings))

    def on_first_periods(self, count: int) -> Self:
        if isinstance(self.aggregation, tuple):
            return self.build(dict(self) | {"aggregation": self.aggregation[:count]})
        return self

    def with_rounding(self, panel: Panel) -> Self:
        # Another solver may not mix its donors, or may take far longer than the correction.
        if not self.correct or type(self.solver) is not Exact or (lattice := lattice_for(panel)) is None:
            return self
        rounding = self.model_copy()
        rounding._lattice = lattice
        return rounding

    def weight_solver(self) -> Solver:
        return self.solver

    def fit(self, panels: Sequence[Panel], seeds: Sequence[int], device: Device) -> list[Estimate]:
        if self.auto_eta or self.aggregation == "auto":
            return [
                self.suited_to(Traits([panel])).estimator.fit([panel], [seed], device)[0]
                for panel, seed in zip(panels, seeds, strict=True)
            ]
        if self.aggregation == "joint":
            groups = [panel.pre for panel in panels]
            solutions = self._spread(
                "fits", functools.partial(_solve_jointly, self.solver, groups), len(groups)
            )
            return [
                Estimate(each.weights, (each,), *worst_status([each], ["the joint fit"]), seed, joint=True)
                for each, seed in zip(solutions, seeds, strict=True)
            ]
        problems = [
            (problem, derive_seed(seed, "period", period))
            for panel, seed in zip(panels, seeds, strict=True)
            for period, problem in enumerate(panel.pre)
        ]
        batch = self.batch_capacity(problems[0][0].shape, device) if problems else 1
        solve = functools.partial(_solve, self.solver, problems, device)
        solved = iter(self._spread("periods", solve, len(problems), batch))
        return [
            self._combine(panel, itertools.islice(solved, len(panel.pre)), seed)
            for panel, seed in zip(panels, seeds, strict=True)
        ]

    def fit_spread(
        self, panels: Sequence[Panel], seeds: Sequence[int], device: Device, spread: Spread
    ) -> list[Estimate]:
        """Period by period, since each can take long."""
        spreading = self.model_copy()
        spreading._spread = spread
        return spreading.fit(panels, seeds, device)

    def _combine(self, panel: Panel, solved: Iterable[Solution], seed: int) -> Estimate:
        """The estimate from the periods' own solutions."""
        solutions = tuple(solved)
        status, message = worst_status(solutions, [f"period {each + 1}" for each in range(len(solutions))])
        estimate = Estimate(None, solutions, status, message, seed)
        weights = self._average(estimate, dict(enumerate(panel.pre)))
        if status != "failed" and not np.isfinite(weights).all():
            equal = estimate.period_weights.mean(axis=0)
            return replace(estimate, weights=equal, status="failed", message=_TOO_LARGE)
        return replace(estimate, weights=weights)

    def counterfactuals(self, fitted: Fitted, donors: Donors, rng: np.random.Generator) -> dict[int, Sample]:
        (estimate,) = self.fit([Panel(tuple(fitted.values()))], [int(rng.integers(2**63))], "cpu")
        return self.predict(estimate, fitted, donors)

    def predict(self, estimate: Estimate, fitted: Fitted, donors: Donors) -> dict[int, Sample]:
        weights = estimate.weights
        assert weights is not None
        laws = {period: self._combined(weights, samples) for period, samples in donors.items()}
        if not self.correct:
            return laws
        curve = CDFS if few_values(fitted.values()) else QUANTILES
        gap = self._correction(curve, weights, fitted)
        return {period: curve.add(law, gap) for period, law in laws.items()}

    def warnings_about(self, estimate: Estimate, fitted: Fitted, donors: Donors) -> list[str]:
        weights = estimate.weights
        if weights is None or not self.correct or not few_values(fitted.values()):
            return []
        gap = self._correction(CDFS, weights, fitted)
        cdfs = (CDFS.plus(self.solver.counterfactual(weights, each), gap) for each in donors.values())
        return negative_share_warnings(cdfs, fitted, donors, weights)

    def held_out(self, estimate: Estimate, fitted: Fitted, device: Device) -> dict[int, Sample]:
        if estimate.joint:
            return self._refitted(estimate, folds(fitted, _JOINT_FOLDS), device)
        found: dict[int, Sample] = {}
        for kept, donors in folds(fitted):  # the other periods' solutions stand, so nothing is solved again
            found |= self.predict(replace(estimate, weights=self._average(estimate, kept)), kept, donors)
        return found

    def batch_problems(self, periods: int) -> int:
        return 1 if self.aggregation == "joint" else periods

    def runs_on(self, shape: Shape, device: Device) -> Device:
        return self.solver.runs_on(shape, device)

    def prefers_gpu(self, shape: Shape) -> bool:
        return self.solver.prefers_gpu(shape)

    def batch_capacity(self, shape: Shape, device: Device) -> int:
        return self.solver.batch_capacity(shape, device)

    def warm_up(self, shape: Shape, device: Device) -> None:
        self.solver.warm_up(shape, device)

    def _combined(self, weights: Floats, donors: Sequence[Sample]) -> Sample:
        return (self._lattice.mixture if self._lattice else self.solver.counterfactual)(weights, donors)

    def _correction(self, curve: Curve, weights: Floats, fitted: Fitted) -> Steps:
        pairs = [(each.treated, self._combined(weights, each.donors)) for each in fitted.values()]
        return curve.thinned(curve.mean_gap(pairs), len(fitted))

    def _average(self, estimate: Estimate, fitted: Fitted) -> Floats:
        """The weighted mean of these periods' weights."""
        weights, shares = estimate.period_weights[list(fitted)], np.ones(len(fitted))
        if isinstance(self.aggregation, tuple):
            given = np.array(self.aggregation)[list(fitted)] / max(self.aggregation)
            shares = given if given.any() else shares  # all that count may be held out
        elif self.aggregation == "inverse-loss" and estimate.status != "failed":
            shares = inverse_shares(np.array(list(map(self._loss, fitted.values(), weights))))
        return np.asarray((shares[:, None] * weights).sum(axis=0) / shares.sum())

    def _loss(self, problem: Problem, weights: Floats) -> float:
        distance = wasserstein(self.solver.counterfactual(weights, problem.donors), problem.treated)
        return without_rounding(distance, problem.treated)


_TOO_LARGE = "inverse-loss needs each period's W1, and these samples are too large for it; use equal"


def _solve(
    solver: Solver, seeded: Sequence[tuple[Problem, int]], device: Device, numbers: range
) -> list[Solution]:
    chosen = seeded[numbers.start : numbers.stop]
    return solver.solve([problem for problem, _ in chosen], seeds=[seed for _, seed in chosen], device=device)


def _solve_jointly(solver: Solver, groups: Sequence[Sequence[Problem]], numbers: range) -> list[Solution]:
    return solver.solve_jointly(groups[numbers.start : numbers.stop])


def as_estimator(solver: Solver | Estimator, aggregation: Aggregation) -> Estimator:
    """A solver stands for its synthetic control."""
    if not isinstance(solver, Estimator):
        return SyntheticControl.build({"solver": solver, "aggregation": aggregation})
    if as_aggregation(aggregation) != "equal":
        raise InputError("an estimator has its own settings; leave `aggregation` out, or give a solver")
    return solver


def estimate(
    solver: Solver,
    panels: Sequence[Panel],
    *,
    aggregation: Aggregation = "equal",
    seeds: Sequence[int] | None = None,
    device: Device = "cpu",
) -> list[Estimate]:
    r"""Fit a synthetic control to every panel, solving all their pre-periods as one batch.

    The weights are $\sum_t s_t \hat w_t / \sum_t s_t$, where $\hat w_t$ solves period $t$ (Liu 2026).

    Args:
        solver: What finds each period's weights.
        panels: The data. Only the periods before treatment are read.
        aggregation: The shares $s_t$: "equal"; "inverse-loss", for one over the period's W1; or a list.
            "joint" finds one set of weights for all periods instead.
        seeds: One for each panel; 0 by default.
        device: "cpu" or "cuda".

    Returns:
        An estimate for each panel, which depends on that panel and its seed alone.
    """
    estimator = as_estimator(solver, aggregation)
    if isinstance(rule := as_aggregation(aggregation), tuple):
        for panel in panels:
            if len(panel.pre) != len(rule):
                estimator.check(panel.pre[0].shape, len(panel.pre))
    return estimator.fit(panels, panel_seeds(panels, seeds), device)
