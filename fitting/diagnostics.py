"""Reasons to distrust a fit, as sentences. The thresholds are rules of thumb."""

import itertools
import math
import re
import statistics
from collections.abc import Iterator, Sequence

import numpy as np

from ..common.text import counted, listed, rounded
from ..common.warnings import Remark
from ..microdata import Case
from ..solvers import Sample
from ..solvers.effects.comparison import Comparison
from ..solvers.effects.diagnostics import Diagnosis, diagnose
from ..solvers.estimators.laws import quantiles
from ..solvers.inference.bootstrap import resampler
from ..solvers.inference.own import unreported
from ..solvers.sample import Floats, marginal
from .plan import FitPlan
from .result import POOR_FIT

BEYOND_CHANCE = 2.0  # times what sampling alone would give
NOTABLE_DISTANCE, LARGE_DISTANCE = 0.05, 0.25  # shares of the treated unit's mean absolute deviation
NOTABLE_OUTSIDE, NOTABLE_UNREACHABLE = 0.01, 0.05  # shares of its mass
SMALL_CELL = 50  # effective observations
ENOUGH_DRAWS = 199
UNLIKE_SPREADS = 5.0
MOST_PAIRED = 5  # outcomes whose pairs are looked at
LASTING = "The gap is much the same in every period."
DRIFTING = "The gap drifts over time."
ERRATIC = "The gap changes from one period to the next."
_DECILES = np.arange(1, 10) / 10
_NAMED_AS_LOG = re.compile(r"(?i)(^|[^a-z])(log|ln)|^l_")


class PoorFit(Remark):
    """The warning of a poor fit. Its `advice` is kept apart, for the warning that sums up several units."""

    advice: str


def fit_warnings(
    plan: FitPlan, case: Case, weights: Floats | None, counterfactuals: Sequence[Sample]
) -> Iterator[str]:
    """`counterfactuals` are those of the fitted periods, in the outcomes' own units."""
    if plan.one_row:
        yield from _of_means(plan, case, counterfactuals)
        return
    shares = np.full(len(case.donors), 1 / len(case.donors)) if weights is None else weights

    def along(direction: Floats) -> Diagnosis:
        periods = zip(case.panel.pre, counterfactuals, strict=True)
        return Diagnosis(*np.mean([diagnose(each, shares, law, direction) for each, law in periods], axis=0))

    axes, treated, options = np.eye(len(case.outcomes)), repr(case.treated), plan.options
    margins = list(map(along, axes))
    spreads = [each.spread for each in margins]
    # Other counterfactuals can lie beyond all the donors.
    is_mixture = plan.chosen.solver is not None and not plan.chosen.settings["correct"]
    is_bounded = is_mixture and bool(shares.min() >= 0)
    for outcome, typical in enumerate(margins):
        which = f" for {case.outcomes[outcome]!r}" if len(axes) > 1 else ""
        if _is_too_far(typical):
            yield _poor_fit(
                f"{which}: W1 averages {rounded(typical.distance)}, where sampling alone would give about "
                f"{rounded(typical.noise)}. Later gaps may be misfit and not effects.",
                _remedy(plan, case, outcome, counterfactuals),
            )
        elif typical.distance > LARGE_DISTANCE * typical.spread > 0:
            yield _poor_fit(
                f"{which}: W1 averages {rounded(typical.distance)}, which is "
                f"{typical.distance / typical.spread:.0%} of the spread of {treated}. Samples this small "
                f"give about {rounded(typical.noise)} by chance.",
                "With so few rows a period, only large effects can show. Longer periods hold more.",
            )
        if is_bounded:
            yield from _of_support(typical, treated, which)
    # Outcomes that each fit well can still move together in another way than the donors' do.
    fitting = [k for k, each in enumerate(margins) if each.spread > 0 and not _is_too_far(each)]
    for a, b in itertools.combinations(fitting[:MOST_PAIRED], 2):
        if any(_is_too_far(along(axes[a] / spreads[a] + sign * axes[b] / spreads[b])) for sign in (1, -1)):
            yield _poor_fit(
                f" for {case.outcomes[a]!r} and {case.outcomes[b]!r} together: "
                f"in {treated} they depend on each other in another way than in its counterfactual.",
                "Fit each outcome alone, if their effects are what you need.",
            )
    if not options.standardize and max(spreads) > UNLIKE_SPREADS * min(spreads) > 0:
        wide, narrow = case.outcomes[np.argmax(spreads)], case.outcomes[np.argmin(spreads)]
        yield (
            f"{wide!r} varies {max(spreads) / min(spreads):,.0f} times as much as {narrow!r}, so it all but "
            "decides the weights and W1. `standardize=True` puts the outcomes on one scale."
        )


def inference_notes(plan: FitPlan, comparison: Comparison, *, is_pooled: bool) -> Iterator[str]:
    if names := unreported(comparison.prediction, plan.functionals.statistics, plan.functionals.levels):
        yield (
            f"The estimator's own intervals for {listed(names)} are left out, since this fit does not report "
            "them. `quantiles` and `below` add statistics."
        )
    donors, level = len(comparison.panel.pre[0].donors), plan.options.level
    needed = math.ceil(level / (1 - level) - 1e-9)
    if plan.options.placebo and donors == 1:
        yield (
            "With 1 donor there are no placebo intervals, since no other donor can predict it. If the donor "
            "is a group of places, give `unit` a column that tells them apart."
        )
    elif plan.options.placebo and donors < needed:
        whose = "a single unit's" if is_pooled else "the"
        yield (
            f"With {counted(donors, 'donor')}, {whose} placebo intervals have a level of "
            f"{100 * donors / (donors + 1):.3g}%. The {100 * level:g}% asked for needs {needed:,} donors."
        )
    if not plan.draws:
        return
    if not plan.options.placebo:
        yield (
            "Bootstrap intervals hold sampling error only. They leave out misfit, and shocks that hit a "
            "whole unit, so they are often too narrow. Those of `placebo=True` allow for both."
        )
    design = resampler(comparison)
    if merged := design.merged_strata:
        strata = "1 stratum has" if merged == 1 else f"{merged:,} strata have"
        yield (
            f"{strata} a single sampling unit, which shows no variance. The bootstrap merges such strata "
            "with others of the same unit."
        )
    if design.fixed_cells:
        yield (
            f"The bootstrap sees no sampling error in {counted(int(design.fixed_cells), 'cell')} with a "
            "single cluster. Clusters should be smaller than a unit and period."
        )


def inference_warnings(plan: FitPlan, case: Case) -> Iterator[str]:
    if not plan.draws:
        return
    size = statistics.median(problem.treated.effective_size for problem in case.panel.post)
    if size < SMALL_CELL:
        warning = (
            f"The treated unit has about {size:.0f} effective observations a period, too few for the "
            "bootstrap: its intervals are likely too narrow, most of all in the tails."
        )
        if case.weighted and not plan.source.get("counts"):
            warning += " If the weights count identical rows, give that column as `counts` instead."
        yield warning
    if (draws := plan.options.bootstrap) < ENOUGH_DRAWS:
        yield f"{draws} bootstrap draws give rough intervals. Use {ENOUGH_DRAWS} or more for publication."


def _poor_fit(evidence: str, advice: str) -> PoorFit:
    warning = PoorFit(f"The pre-treatment fit is poor{evidence} {advice}", POOR_FIT)
    warning.advice = advice
    return warning


def _is_too_far(typical: Diagnosis) -> bool:
    return typical.distance > max(BEYOND_CHANCE * typical.noise, NOTABLE_DISTANCE * typical.spread)


def _remedy(plan: FitPlan, case: Case, outcome: int, counterfactuals: Sequence[Sample]) -> str:
    """What the gaps before treatment look like, and what mends that, short of what this fit has tried."""
    cause = _cause(case, outcome, counterfactuals)
    settings, is_alone = plan.chosen.settings, len(case.outcomes) == 1
    follows_recent = settings["estimator"] in ("weighted-did", "synthetic-did")
    is_uncorrected = plan.chosen.solver is not None and not settings["correct"]
    remedies = []
    if is_alone and cause == LASTING and is_uncorrected:
        remedies.append("`estimator='weighted-did'` or `correct=True`, which take out a lasting gap")
    elif is_alone and not follows_recent:
        remedies.append("`estimator='weighted-did'`, which leans on similar donors and recent periods")
    if cause == DRIFTING:
        remedies.append("a later `first` period")
    if cause != LASTING and not (plan.one_row or plan.source.get("covariates")):
        remedies.append("`covariates`, if the mix of people changes")
    if not plan.functionals.values and _logs_may_help(case, outcome):
        remedies.append("`log=True`")
    advice = f"{cause} Try {'; or '.join(remedies) or 'donors that are more like the treated unit'}."
    if plan.options.compare:
        return advice
    return f"{advice} `compare=True` shows which estimator predicts these data best."


def _cause(case: Case, outcome: int, counterfactuals: Sequence[Sample]) -> str:
    """The largest part of the squared gaps at the deciles: their mean over time, their trend, or the rest."""
    gaps = np.array(
        [
            quantiles(marginal(problem.treated, outcome), _DECILES)
            - quantiles(marginal(law, outcome), _DECILES)
            for problem, law in zip(case.panel.pre, counterfactuals, strict=True)
        ]
    )
    lasting = len(gaps) * (gaps.mean(axis=0) ** 2).sum()
    times = np.array(case.times[: len(gaps)]) - np.mean(case.times[: len(gaps)])
    # A line passes through any two periods, so they show no trend.
    drifting = ((times @ gaps) ** 2).sum() / (times @ times) if len(gaps) > 2 else 0.0
    parts = {LASTING: lasting, DRIFTING: drifting, ERRATIC: (gaps**2).sum() - lasting - drifting}
    return max(parts, key=parts.__getitem__)


def _of_support(typical: Diagnosis, treated: str, which: str) -> Iterator[str]:
    if typical.outside > NOTABLE_OUTSIDE + BEYOND_CHANCE * typical.outside_by_chance:
        yield (
            f"{treated} lies outside the donors' support{which}: before treatment, {typical.outside:.1%} "
            "of its mass is beyond the range of all donors, which no weights can reach."
        )
    elif typical.unreachable > max(NOTABLE_UNREACHABLE, BEYOND_CHANCE * typical.unreachable_by_chance):
        yield (
            f"{treated} lies outside what the donors' support allows{which}: before treatment, its CDF "
            f"passes above or below every donor's by {typical.unreachable:.2f}, which no mixture can follow."
        )


def _logs_may_help(case: Case, outcome: int) -> bool:
    """Whether the outcome looks like an income: never negative, wide, and with a long right tail."""
    if case.logged or _NAMED_AS_LOG.search(case.outcomes[outcome]):
        return False
    law = marginal(case.panel.pre[-1].treated, outcome)
    low, middle, high = quantiles(law, np.array([0.1, 0.5, 0.9]))
    return bool(law.points[0, 0] >= 0 and high > 2 * low and high - middle > 1.25 * (middle - low))


def _of_means(plan: FitPlan, case: Case, counterfactuals: Sequence[Sample]) -> Iterator[str]:
    """With one row a cell, a gap is set against how much the units differ."""
    means = np.array([[cell.mass @ cell.points for cell in problem.units] for problem in case.panel.pre])
    gaps = np.abs(means[:, 0] - [law.mass @ law.points for law in counterfactuals]).mean(axis=0)
    spreads = np.abs(means - means.mean(axis=1, keepdims=True)).mean(axis=(0, 1))
    for outcome, (name, gap, spread) in enumerate(zip(case.outcomes, gaps, spreads, strict=True)):
        if gap > LARGE_DISTANCE * spread > 0:
            yield _poor_fit(
                f" for {name!r}: the gap averages {rounded(gap)}, which is {gap / spread:.0%} of "
                "the spread among units. Later gaps may be misfit and not effects.",
                _remedy(plan, case, outcome, counterfactuals),
            )
