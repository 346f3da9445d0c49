"""The bootstrap: intervals for weights and effects that allow for sampling error, and for nothing else."""

import functools
import itertools
import math
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import NamedTuple, Self

import numpy as np

from ...common.errors import InputError
from ..covariates import balanced_unit
from ..effects.comparison import Compared, Comparison
from ..effects.effects import Bounds
from ..effects.event_study import EventStudy
from ..effects.functionals import Functionals
from ..estimators.aggregation import Aggregation
from ..estimators.estimator import Estimate
from ..estimators.seeds import derive_seed
from ..estimators.spreading import Spread, in_process
from ..estimators.status import worst_status
from ..estimators.synthetic import as_estimator
from ..problem import Panel, Problem, SolveStatus
from ..sample import Floats, Sample
from ..solver import Device, Solver
from .method import Bands, Finding, Inference, InferenceOptions
from .refits import run_refits
from .resampling import Resampler

_STILL = 1e-9  # an effect whose spread is below this share of its curve's largest moves only by rounding

_resamplers: weakref.WeakKeyDictionary[Compared, Resampler] = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Intervals:
    """The bootstrap's intervals. All bounds are NaN if a draw failed, since leaving it out would bias them.

    Attributes:
        lower: Lower bounds for the weights (J,). Empty for an estimator without weights.
        upper: Their upper bounds.
        status: The worst over the draws.
        message: Why the status is not "ok".
        effects: Always None. Those of effects are in a fit's tables.
    """

    lower: Floats
    upper: Floats
    status: SolveStatus = "ok"
    message: str = ""
    effects: Bands | None = None


class _Drawn(NamedTuple):
    """What one draw gives for a subject. There are no `gaps` if it failed, or if they are not wanted."""

    status: SolveStatus
    message: str
    weights: Floats | None = None
    gaps: Floats | None = None


@dataclass(frozen=True)
class _Draw:
    """One resample of every cell. All the treated units of a pool meet the same resample of the donors."""

    subject: Compared
    number: int
    with_effects: bool

    @property
    def originals(self) -> Sequence[Comparison]:
        return self.subject.comparisons

    def panels(self) -> list[tuple[Panel, int]]:
        seed = self.originals[0].estimate.seed
        cells = resampler(self.subject).draw(
            np.random.default_rng(derive_seed(seed, "resample", self.number))
        )

        @functools.cache
        def drawn(unit: int, fitted: int, periods: int) -> Sequence[Sample]:
            return balanced_unit(cells[unit][:periods], fitted)

        panels = []
        for comparison, roster in zip(self.originals, self.subject.rosters, strict=True):
            fitted, periods = len(comparison.panel.pre), len(comparison.problems)
            by_period = zip(*(drawn(unit, fitted, periods) for unit in roster), strict=True)
            problems = tuple(Problem(treated, donors) for treated, *donors in by_period)
            panels.append(Panel(problems[:fitted], problems[fitted:]))
        return [(panel, derive_seed(seed, "bootstrap", self.number)) for panel in panels]

    def measure(self, refitted: Sequence[Comparison]) -> list[_Drawn]:
        """Of the subject, and then of each of its parts."""
        refit_of = dict(zip(self.originals, refitted, strict=True))
        return [
            self._of(each, [refit_of[original] for original in each.comparisons])
            for each in (self.subject, *self.subject.parts)
        ]

    def _of(self, subject: Compared, refitted: Sequence[Comparison]) -> _Drawn:
        estimates = [each.estimate for each in refitted]
        status, message = estimates[0].status, estimates[0].message
        if len(estimates) > 1:
            status, message = worst_status(
                estimates, [f"treated unit {n + 1}" for n in range(len(estimates))]
            )
        if status == "failed":
            return _Drawn(status, message)
        weights = refitted[0].weights if len(refitted) == 1 else None
        if not self.with_effects:
            return _Drawn(status, message, weights)
        observed, counterfactual = subject.features_of([subject.laws_of(each) for each in refitted])
        return _Drawn(status, message, weights, observed - counterfactual)


class Bootstrap(Inference):
    """Weights and effects share their draws. Where there are no weights, all draws are for the effects."""

    name = "bootstrap"
    title = "bootstrap"
    prefix = ""
    covers = "sampling error only"
    note = (
        "Bootstrap intervals hold sampling error only. Those of an average are corrected for bias, so small "
        "samples can put it outside them."
    )

    @classmethod
    def requested(cls, options: InferenceOptions) -> Self | None:
        return cls(options) if options.weight_draws or options.effect_draws else None

    def refits(self, donors: int) -> int:
        return max(self.options.weight_draws, self.options.effect_draws)

    def run(self, subjects: Sequence[Compared], spread: Spread = in_process) -> list[Finding]:
        count = self.refits(0)
        draws = [
            _Draw(subject, number, with_effects=number < effect_draws)
            for subject, effect_draws in zip(subjects, map(self._effect_draws, subjects), strict=True)
            for number in range(count)
        ]
        drawn, findings = iter(run_refits("bootstrap draws", draws, spread)), []
        for subject in subjects:
            by_part = zip(*itertools.islice(drawn, count), strict=True)
            whole, *parts = map(self._finding, (subject, *subject.parts), by_part)
            findings.append(replace(whole, parts=tuple(parts)))
        return findings

    def _effect_draws(self, subject: Compared) -> int:
        has_weights = len(subject.comparisons) == 1 and subject.comparisons[0].weights is not None
        return self.options.effect_draws if has_weights else self.refits(0)

    def _finding(self, subject: Compared, draws: Sequence[_Drawn]) -> Finding:
        status, message = worst_status(draws, [f"draw {number + 1}" for number in range(len(draws))])
        if status == "failed":  # leaving that draw out would bias the intervals
            return Finding(status=status, message=message)
        level, columns = self.options.level, dict[str, object]()
        if self.options.weight_draws and draws[0].weights is not None:
            weights = np.array([each.weights for each in draws[: self.options.weight_draws]])
            columns["weights_lower"], columns["weights_upper"] = percentiles(weights, level)
        gaps = np.array([each.gaps for each in draws if each.gaps is not None])
        if not len(gaps):
            return Finding(None, status, message, columns)
        averaged = 1 if subject.treated_periods > 1 else 0
        if isinstance(subject, EventStudy):
            averaged = len(subject.gaps)  # every pooled effect is an average, over units
            if subject.has_held_out_leads:
                columns["p_value_leads"] = _leads_p_value(subject, gaps)
        found = bands(subject.gaps, gaps, level, subject.functionals, averaged=averaged)
        return Finding(Bounds(*found), status, message, columns)


def resampler(subject: Compared) -> Resampler:
    if subject not in _resamplers:
        cells: dict[int, list[Sample]] = {}
        for comparison, roster in zip(subject.comparisons, subject.rosters, strict=True):
            by_unit = zip(*(problem.units for problem in comparison.problems), strict=True)
            for unit, samples in zip(roster, by_unit, strict=True):
                cells[unit] = max(cells.get(unit, []), list(samples), key=len)
        _resamplers[subject] = Resampler([cells[unit] for unit in sorted(cells)])
    return _resamplers[subject]


def _leads_p_value(study: EventStudy, draws: Floats) -> float:
    """How often sampling alone moves the mean's leads as many standard errors as they are from zero."""
    leads, mean = slice(len(study.periods) - study.treated_periods), study.functionals.mean
    estimates, drawn = study.gaps[leads, :, mean], draws[:, leads, :, mean]
    deviations = drawn - drawn.mean(axis=0)
    rounding = _STILL * np.abs(study.features[0, :, :, mean]).max(axis=0) + np.finfo(float).tiny
    errors = np.maximum(deviations.std(axis=0), rounding)
    statistic = ((np.where(np.abs(estimates) > rounding, estimates, 0) / errors) ** 2).sum()
    as_far = ((deviations / errors) ** 2).sum(axis=(1, 2)) >= statistic
    return float(1 + as_far.sum()) / (len(draws) + 1)


def percentiles(draws: Floats, level: float) -> Floats:
    """The lower and the upper bound, along the first axis."""
    return _order_statistics(draws, [(1 - level) / 2, (1 + level) / 2])


def bands(effects: Floats, draws: Floats, level: float, functionals: Functionals, *, averaged: int) -> Bands:
    """Percentile intervals, and sup-t bands over each curve. An effect that is NaN in any draw has NaN.

    The last `averaged` periods are averages, and are corrected for their bootstrap bias: averaging shrinks
    the noise but not the small-sample bias, which percentiles would double.
    """
    if averaged:
        bias = np.zeros_like(effects)
        bias[-averaged:] = draws[:, -averaged:].mean(axis=0) - effects[-averaged:]
        effects, draws = effects - bias, draws - 2 * bias
    lower, upper = np.where(np.isnan(effects), np.nan, percentiles(draws, level))
    reach = np.full(effects.shape, np.nan)
    for _, asked, _ in functionals.curves:
        reach[..., asked] = _reach(np.abs(draws[..., asked] - effects[..., asked]), level)
    # Skewed draws can put a percentile outside the symmetric band, which should hold it.
    return Bands(lower, upper, np.minimum(effects - reach, lower), np.maximum(effects + reach, upper))


def bootstrap_intervals(
    solver: Solver,
    panel: Panel,
    *,
    draws: int,
    level: float = 0.95,
    aggregation: Aggregation = "equal",
    seed: int = 0,
    device: Device = "cpu",
) -> Intervals:
    """Percentile intervals for a synthetic control's weights.

    Each draw resamples every unit's observations before treatment, by clusters and within strata if the
    samples have them, and refits. Of $B$ draws, the bound at probability $p$ is order statistic $(B + 1) p$.

    Args:
        solver: What finds the weights.
        panel: The data. Only the periods before treatment are read.
        draws: How many resamples, at least 2.
        level: The confidence level.
        aggregation: As for `estimate`.
        seed: Decides the resamples, and the solver's own draws.
        device: "cpu" or "cuda".
    """
    if not isinstance(draws, Integral) or draws < 2:
        raise InputError(f"the bootstrap needs a whole number of draws, at least 2, not {draws!r}")
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"the level must lie between 0 and 1, such as 0.95, not {level!r}")
    estimator = as_estimator(solver, aggregation)
    for problem in panel.pre:  # a resample has fewer distinct points, and might slip under a size limit
        estimator.check(problem.shape, len(panel.pre))
    unfitted = Comparison(estimator, Panel(panel.pre), Estimate(seed=seed), device=device)
    refits = [_Draw(unfitted, number, with_effects=False) for number in range(draws)]
    drawn = [each for (each,) in run_refits("bootstrap draws", refits, in_process)]
    status, message = worst_status(drawn, [f"draw {number + 1}" for number in range(draws)])
    if status == "failed":
        lower, upper = np.full((2, len(panel.pre[0].donors)), math.nan)
    else:
        lower, upper = percentiles(
            np.array([() if each.weights is None else each.weights for each in drawn]), level
        )
    return Intervals(lower, upper, status, message)


def _reach(deviations: Floats, level: float) -> Floats:
    """The least multiple of each point's root mean square that holds that share of whole curves."""
    errors = np.sqrt((deviations * deviations).mean(axis=0))
    moves = errors > _STILL * errors.max(axis=-1, keepdims=True)
    largest = np.divide(deviations, errors, out=np.zeros_like(deviations), where=moves).max(axis=-1)
    return np.asarray(_order_statistics(largest, [level])[0][..., None] * errors)


def _order_statistics(draws: Floats, shares: list[float]) -> Floats:
    """Number (B + 1) p, beyond which one more draw falls with chance 1 - p, however few B are."""
    return np.asarray(np.quantile(draws, shares, axis=0, method="weibull"))
