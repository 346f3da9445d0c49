"""A method's fit to a draw, scored against the truth behind it."""

import numpy as np

from ...experiments.designs.design import Draw
from ...experiments.measures.entries import DECILES, EFFECT, TRUE_EFFECT, Entry
from ...experiments.plugins.own_measures import Result
from ...experiments.spec.method import Method
from ...solvers import Placebo
from ...solvers.effects.comparison import Comparison
from ...solvers.effects.functionals import Laws
from ...solvers.effects.statistics import STATISTICS, evaluate, quantile
from ...solvers.sample import Floats, Sample, marginal
from ...solvers.solver import Device
from ..store.rows import NAMED, SCHEMA, Row
from .coverage import interval_scores
from .distances import distance_columns
from .estimating import FittedDraw, fit_draws

_DECILES = [quantile(level) for level in DECILES]


def fit_and_score(method: Method, draws: list[Draw], seeds: list[int], device: Device) -> list[Row]:
    fits = fit_draws(method, draws, seeds, device)
    return [score_fit(method, draw, fit) for draw, fit in zip(draws, fits, strict=True)]


def score_fit(method: Method, draw: Draw, fit: FittedDraw) -> Row:
    """The draw's row, without the columns that say whose it is."""
    unconverged = (each for each in fit.findings.values() if each.status == "unconverged")
    worst = next(unconverged, None) or fit.estimate
    row: Row = {"status": worst.status, "message": worst.message or None, "seconds": fit.seconds}
    if worst.status == "failed":
        return row

    comparison = fit.comparison
    truth = _true_laws(draw, comparison)
    effects, true_effects = _effects(comparison.laws, draw.logged), _effects(truth, draw.logged)
    named = row[NAMED] = {EFFECT.at(name): value for name, value in effects.items()}
    named |= {TRUE_EFFECT.at(name): value for name, value in true_effects.items()}
    row |= _weight_columns(draw, comparison) | distance_columns(
        method, comparison, [each.counterfactual for each in truth]
    )
    row |= _inference_columns(fit, truth, named)
    if method.measures:
        laws, weights = comparison.counterfactuals, comparison.weights
        details = (each.detail for each in fit.findings.values() if each.status != "failed")
        result = Result(
            laws,
            weights,
            effects,
            true_effects or None,
            next((each for each in details if isinstance(each, Placebo)), None),
            method.name,
            method.settings,
        )
        for measure in method.measures:
            named |= measure.of(draw, result)
    return row


def _true_laws(draw: Draw, comparison: Comparison) -> list[Laws]:
    """The treated unit's laws with and without treatment in each treated period, if the design knows them."""
    if draw.untreated_law is None:
        return []
    laws = {period: draw.untreated_law(period) for period in comparison.periods}
    return [Laws(draw.treated_law(period) if draw.treated_law else law, law) for period, law in laws.items()]


def _effects(laws: list[Laws], logged: bool) -> dict[str, float]:
    """A comparison's own have ten times as many levels, which would slow the quick solvers."""
    statistics = [*STATISTICS.values(), *_DECILES]

    def features(law: Sample) -> Floats:
        return evaluate(statistics, marginal(law, 0), logged=logged)

    if not laws:
        return {}
    effects = np.mean([features(one) - features(other) for one, other in laws], axis=0)
    return {each.name: effect for each, effect in zip(statistics, effects.tolist(), strict=True)}


def _weight_columns(draw: Draw, comparison: Comparison) -> Row:
    if comparison.weights is None:
        return {}
    row: Row = {"weights": comparison.weights, "true_weights": draw.true_weights}
    if solutions := comparison.estimate.solutions:
        row["period_weights"] = [solution.weights for solution in solutions]
        row["losses"] = [solution.losses.astype(np.float32) for solution in solutions]
    return row


def _inference_columns(fit: FittedDraw, truth: list[Laws], named: dict[Entry, float]) -> Row:
    comparison, findings = fit.comparison, fit.findings.items()
    failures = [f"{method.title}: {each.message}" for method, each in findings if each.status == "failed"]
    row: Row = {"inference_failure": "; ".join(failures) or None}
    bounded = {method.name: each.bounds for method, each in findings if each.bounds}
    curves = np.subtract(*comparison.features_of([truth])) if bounded and truth else None
    for _, finding in findings:
        row |= {name: value for name, value in finding.columns.items() if name in SCHEMA.names}
    for kind, bounds in bounded.items():
        if bounds.level is not None:
            named[Entry(kind, "level")] = bounds.level[-1, 0, comparison.functionals.mean]
        if bounds.band_lower is not None:
            scores = interval_scores(bounds, curves, comparison.functionals)
            named |= {Entry(kind, name): score for name, score in scores.items()}
    return row
