"""A method's fit to a draw, scored against the truth behind it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...common.text import listed
from ...common.warnings import warn
from ...experiments.designs.design import Draw
from ...experiments.measures.entries import ALL, EFFECT, TRUE_EFFECT, VALUES, Entry, event_time_label
from ...experiments.measures.intervals import LEADS
from ...experiments.plugins.own_measures import Result
from ...experiments.spec.method import Method
from ...solvers import Placebo
from ...solvers.effects.comparison import Compared, Comparison
from ...solvers.effects.functionals import Laws
from ...solvers.effects.statistics import evaluate
from ...solvers.estimators.status import worst_status
from ...solvers.inference.own import unreported
from ...solvers.problem import SolveStatus
from ...solvers.sample import Floats, Sample, marginal
from ...solvers.solver import Device
from ..store.rows import NAMED, SCHEMA, Row
from .coverage import curve_scores, interval_numbers, spans_curves
from .distances import distance_columns
from .estimating import FittedDraw, fit_draws

UnitLaws = Sequence[Sequence[Laws]]  # of each treated unit, in each of its comparison's periods


def fit_and_score(method: Method, draws: list[Draw], seeds: list[int], device: Device) -> list[Row]:
    fits = fit_draws(method, draws, seeds, device)
    return [score_fit(method, draw, fit) for draw, fit in zip(draws, fits, strict=True)]


def score_fit(method: Method, draw: Draw, fit: FittedDraw) -> Row:
    """The draw's row, without the columns that say whose it is."""
    status, message = _status(fit)
    row: Row = {"status": status, "message": message or None, "seconds": fit.seconds}
    if status == "failed":
        return row

    subject, periods = fit.subject, _scored_periods(method, draw, fit.subject)
    truth = _true_laws(draw, subject)
    estimated = [subject.laws_of(each) for each in subject.comparisons]
    named = dict(_effects(EFFECT, subject, estimated, periods))
    if truth:
        named.update(_effects(TRUE_EFFECT, subject, truth, periods))
    named.update(_intervals(fit, truth, periods))
    named.update((Entry(VALUES, name), value) for name, value in _values(method, subject).items())
    _warn_of_unscored_intervals(method, subject)
    row |= _inference_columns(fit)
    if isinstance(subject, Comparison):
        row |= _weight_columns(draw, subject)
        row |= distance_columns(method, subject, [law for laws in truth for _, law in laws])
    if method.measures:
        result = _result(method, fit, named)
        for measure in method.measures:
            named |= measure.of(draw, result)
    return row | {NAMED: named}


def _status(fit: FittedDraw) -> tuple[SolveStatus, str]:
    """A refit that did not converge counts against the row. One that failed costs only its own columns."""
    estimates = [each.estimate for each in fit.subject.comparisons]
    for finding in fit.findings.values():
        if finding.status == "unconverged":
            return finding.status, finding.message
    if len(estimates) == 1:
        return estimates[0].status, estimates[0].message
    return worst_status(estimates, [f"treated unit {number + 1}" for number in range(len(estimates))])


def _scored_periods(method: Method, draw: Draw, subject: Compared) -> dict[str, int]:
    """Their labels, each with its row among the subject's effects."""
    rows = {ALL: -1}
    for row, period in enumerate(subject.periods):
        if draw.also_treated and period >= 0:
            rows[event_time_label(period)] = row
        elif not draw.also_treated and method.scored.by_period:
            rows[str(draw.absent_periods + period + 1)] = row
    return rows


def _true_laws(draw: Draw, subject: Compared) -> UnitLaws:
    """With and without treatment. Empty if the design does not know them."""
    found = []
    for unit, comparison in zip(draw.units, subject.comparisons, strict=True):
        if unit.untreated_law is not None:
            untreated = list(map(unit.untreated_law, comparison.periods))
            treated = map(unit.treated_law, comparison.periods) if unit.treated_law else untreated
            found.append(list(map(Laws, treated, untreated)))
    return found


def _effects(
    entry: Entry, subject: Compared, laws: UnitLaws, periods: Mapping[str, int]
) -> Iterator[tuple[Entry, float]]:
    """On each statistic of the first outcome, had the treated units these laws."""
    functionals = subject.functionals
    if isinstance(subject, Comparison):  # the statistics alone, since whole curves would slow quick solvers

        def of(law: Sample) -> Floats:
            return evaluate(functionals.statistics, marginal(law, 0), logged=functionals.logged)

        by_period = [of(observed) - of(counterfactual) for observed, counterfactual in laws[0]]
        effects = np.array([*by_period, np.mean(by_period, axis=0)])
    else:
        places = [functionals.place(each.name) for each in functionals.statistics]
        effects = np.subtract(*subject.features_of(laws))[:, 0, places]
    for period, row in periods.items():
        for statistic, effect in zip(functionals.statistics, effects[row].tolist(), strict=True):
            yield entry.at(statistic.name, period), effect


def _intervals(fit: FittedDraw, truth: UnitLaws, periods: Mapping[str, int]) -> Iterator[tuple[Entry, float]]:
    subject, functionals, true_curves = fit.subject, fit.subject.functionals, None
    for inference, finding in fit.findings.items():
        if LEADS in finding.columns:
            yield Entry(inference.name, LEADS), finding.columns[LEADS]
        if finding.bounds is None:
            continue
        yield from interval_numbers(inference.name, finding.bounds, functionals, periods)
        if spans_curves(finding.bounds, functionals):
            if truth and true_curves is None:
                true_curves = np.subtract(*subject.features_of(truth))
            scores = curve_scores(finding.bounds, true_curves, functionals, subject.treated_periods)
            yield from ((Entry(inference.name, name), score) for name, score in scores.items())


def _values(method: Method, subject: Compared) -> dict[str, float]:
    """The estimator's named values, each averaged over the treated units that have it."""
    by_name: dict[str, list[float]] = {}
    for prediction in (each.prediction for each in subject.comparisons):
        for name, value in prediction.values.items():
            by_name.setdefault(name, []).append(value)
    return {name: sum(values) / len(values) for name, values in by_name.items()}


def _warn_of_unscored_intervals(method: Method, subject: Compared) -> None:
    prediction, *others = (each.prediction for each in subject.comparisons)
    if others and any(each.standard_errors or each.intervals for each in (prediction, *others)):
        warn(
            f"method {method.family!r}: its own intervals are not scored with several treated units, "
            "since they do not say how the units' errors covary. Add `placebo: true`."
        )
    elif names := unreported(prediction, subject.functionals.statistics):
        warn(
            f"method {method.family!r}: its own intervals for {listed(names)} are not scored, since the "
            "spec's `effects` does not ask for them."
        )


def _inference_columns(fit: FittedDraw) -> Row:
    row: Row = {}
    failures = []
    for inference, finding in fit.findings.items():
        row |= {name: value for name, value in finding.columns.items() if name in SCHEMA.names}
        if finding.status == "failed":
            failures.append(f"{inference.title}: {finding.message}")
    return row | {"inference_failure": "; ".join(failures) or None}


def _weight_columns(draw: Draw, comparison: Comparison) -> Row:
    if comparison.weights is None:
        return {}
    row: Row = {"weights": comparison.weights, "true_weights": draw.true_weights}
    if solutions := comparison.estimate.solutions:
        row["period_weights"] = [solution.weights for solution in solutions]
        row["losses"] = [solution.losses.astype(np.float32) for solution in solutions]
    return row


def _result(method: Method, fit: FittedDraw, named: Mapping[Entry, float]) -> Result:
    def averages(entry: Entry) -> dict[str, float]:
        return {name: named[entry.at(name)] for name in method.scored.names if entry.at(name) in named}

    subject = fit.subject
    treated = list(zip(subject.periods, subject.laws, strict=True))[-subject.treated_periods :]
    details = (each.detail for each in fit.findings.values() if each.status != "failed")
    return Result(
        counterfactuals={period: laws.counterfactual for period, laws in treated},
        weights=subject.weights if isinstance(subject, Comparison) else None,
        effects=averages(EFFECT),
        true_effects=averages(TRUE_EFFECT) or None,
        placebo=next((each for each in details if isinstance(each, Placebo)), None),
        method=method.name,
        settings=method.settings,
        values={entry.name: value for entry, value in named.items() if entry.source == VALUES},
    )
