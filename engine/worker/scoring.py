"""A method's fit to a draw, scored against the truth behind it."""

import time
from dataclasses import replace

import numpy as np

from ...experiments.designs.design import Draw
from ...experiments.measures.entries import DECILES, EFFECT, TRUE_EFFECT, Entry
from ...experiments.measures.positional import STATISTICS as EFFECTS
from ...experiments.plugins.own_measures import Result
from ...experiments.spec.method import Method
from ...solvers import Estimate, Panel, wasserstein
from ...solvers.estimators.comparison import Comparison
from ...solvers.estimators.effects import Pair, quantiles, summaries
from ...solvers.sample import Floats, Sample, marginal
from ...solvers.solver import Device
from ..store.rows import NAMED, Row
from .coverage import interval_scores
from .estimating import FittedDraw, compare, fit_draws

_DECILES = np.array(DECILES)


def fit_and_score(method: Method, draws: list[Draw], seeds: list[int], device: Device) -> list[Row]:
    fits = fit_draws(method, draws, seeds, device)
    return [score_fit(method, draw, fit) for draw, fit in zip(draws, fits, strict=True)]


def score_fit(method: Method, draw: Draw, fit: FittedDraw) -> Row:
    """The draw's row, without the columns that say whose it is."""
    parts = [each for each in (fit.intervals, fit.placebo) if each is not None and each.status != "ok"]
    worst = parts[0] if parts else fit.estimate
    row: Row = {"status": worst.status, "message": worst.message or None, "seconds": fit.seconds}
    if worst.status == "failed":
        return row

    started, comparison = time.perf_counter(), compare(method, draw, fit.estimate)
    pairs = comparison.pairs  # all the work of an estimator without weights
    row["seconds"] += time.perf_counter() - started
    truth = _true_pairs(draw, comparison)
    effects, true_effects = _effects(pairs, draw.logged), _effects(truth, draw.logged)
    named = row[NAMED] = {EFFECT.at(name): value for name, value in _by_name(effects).items()}
    named |= {TRUE_EFFECT.at(name): value for name, value in _by_name(true_effects).items()}
    row |= _weight_columns(draw, fit.estimate) | _distance_columns(method, comparison, truth)
    row |= _inference_columns(method, comparison, fit, truth, named)
    if method.measures:
        laws, weights = comparison.counterfactuals, fit.estimate.weights
        result = Result(
            laws,
            weights,
            _by_name(effects),
            _by_name(true_effects) or None,
            fit.placebo,
            method.name,
            method.settings,
        )
        for measure in method.measures:
            named |= measure.of(draw, result)
    return row


def _true_pairs(draw: Draw, comparison: Comparison) -> list[Pair]:
    """The treated unit's laws with and without treatment in each treated period, if the design knows them."""
    if draw.untreated_law is None:
        return []
    laws = {period: draw.untreated_law(period) for period in comparison.periods}
    return [(draw.treated_law(period) if draw.treated_law else law, law) for period, law in laws.items()]


def _effects(pairs: list[Pair], logged: bool) -> Floats | None:
    """`EFFECTS`. A comparison's own have ten times as many levels, which would slow the quick solvers."""

    def features(law: Sample) -> Floats:
        first = marginal(law, 0)
        return np.concatenate((summaries(first, logged), quantiles(first, _DECILES)))

    return np.mean([features(one) - features(other) for one, other in pairs], axis=0) if pairs else None


def _by_name(effects: Floats | None) -> dict[str, float]:
    return {} if effects is None else dict(zip(EFFECTS, effects.tolist(), strict=True))


def _weight_columns(draw: Draw, estimate: Estimate) -> Row:
    if estimate.weights is None:
        return {}
    row: Row = {"weights": estimate.weights, "true_weights": draw.true_weights}
    if solutions := estimate.solutions:
        row["period_weights"] = [solution.weights for solution in solutions]
        row["losses"] = [solution.losses.astype(np.float32) for solution in solutions]
        row["objective"] = [solution.objective for solution in solutions]
    return row


def _distance_columns(method: Method, comparison: Comparison, truth: list[Pair]) -> Row:
    """A fitted period is judged by its own weights where it has some, and else by its counterfactual."""
    solver, solutions, pre = method.solver, comparison.estimate.solutions, comparison.panel.pre
    if solver is not None and len(solutions) == len(pre):
        own = zip(solutions, pre, strict=True)
        fitted = [
            (each.treated, solver.counterfactual(solution.weights, each.donors)) for solution, each in own
        ]
    else:
        fitted = replace(comparison, panel=Panel(pre), with_fitted=True).pairs
    later = zip(comparison.counterfactuals.values(), truth, strict=False)
    post = [wasserstein(law, untreated) for law, (_, untreated) in later]
    return {
        "w1": [wasserstein(law, observed) for observed, law in fitted],
        "w2": [wasserstein(law, observed, order=2) for observed, law in fitted],
        "post_w1": sum(post) / len(post) if post else None,
    }


def _inference_columns(
    method: Method, comparison: Comparison, fit: FittedDraw, truth: list[Pair], named: dict[Entry, float]
) -> Row:
    row: Row = {"inference_failure": fit.inference_failure}
    functionals, bands = comparison.functionals, {}
    if (intervals := fit.intervals) is not None:
        if "bootstrap" in method.offers:
            row.update(weights_lower=intervals.lower, weights_upper=intervals.upper)
        if intervals.effects is not None:
            bands["bootstrap"] = intervals.effects
    if (test := fit.placebo) is not None:
        row.update(p_value=test.p_value, p_value_ratio=test.p_value_ratio)
        if test.effects is not None:
            bands["placebo"] = test.effects.bands
            named[Entry("placebo", "level")] = test.effects.levels[-1, 0, functionals.summaries.start]
    curves = np.subtract(*comparison.features_of(truth)) if bands and truth else None
    for kind, found in bands.items():
        named |= {
            Entry(kind, name): score for name, score in interval_scores(found, curves, functionals).items()
        }
    return row
