"""What a fit found, in a few plain sentences, and the facts of its case."""

import statistics
from collections.abc import Iterator, Sequence

import polars as pl

from ...common.text import counted, percent
from ...solvers.sample import spread
from ..result import FitResult
from ..staggered.result import PooledResult
from .subject import IS_AVERAGE, Subject, distance_places, subjects
from .wording import counterfactual_name, distance_name, interval_name, methods_in, number, span

_MOST_OUTCOMES = 3
_MOST_NAMED = 5  # units that carry much of a pooled average
_UNEQUAL = 2  # times a unit's equal share
_AVERAGES = {
    "event-times": "over event times, however few units each has",
    "units": "over units, however few treated periods each has",
    "unit-periods": "over all the units' treated periods",
}


def title(fit: FitResult) -> str:
    if isinstance(fit, PooledResult):
        return f"{len(fit.units)} treated units, pooled by event time"
    return f"{fit.case.treated} and its {counterfactual_name(fit)}"


def finding(fit: FitResult) -> Iterator[str]:
    first, *others = subjects(fit)[:_MOST_OUTCOMES]
    yield f"For {_who_and_when(first)}, the {_effect_on_the_mean(first)}."
    for subject in others:
        yield f"The {_effect_on_the_mean(subject)}."
    if isinstance(fit, PooledResult):
        yield from _unequal_shares(fit)
    if not others and first.has_curve:
        yield from _along_the_curve(first)
    yield from _test(fit)
    if first.has("detectable"):
        yield from _detectable(first)
    if "comparison" in fit.tables:
        yield _comparison(first)
    if isinstance(fit, PooledResult):
        yield from _pooled_quality(fit)
    else:
        yield _quality(fit)
    if fit.warnings:
        warnings = "warning" if len(fit.warnings) == 1 else f"{len(fit.warnings)} warnings"
        yield f"Read the {warnings} before you rely on this."


def case_facts(fit: FitResult) -> dict[str, str]:
    case = fit.case
    outcomes = ", ".join(subject.name for subject in subjects(fit))
    if case.weighted:
        outcomes += ", with survey weights"
    if "balance" in fit.tables:
        outcomes += ", at a fixed composition"
    if isinstance(fit, PooledResult):
        starts = list(dict.fromkeys(unit.case.post_periods[0] for unit in fit.units.values()))
        donors = counted(len({donor for unit in fit.units.values() for donor in unit.case.donors}), "donor")
        if fit.settings["not_yet_treated"]:
            donors += ", counting those not yet treated"
        return {
            "Treated units": f"{len(fit.units)}, with {donors}",
            "Outcome": outcomes,
            "Periods": span(fit, max((unit.case.periods for unit in fit.units.values()), key=len)),
            "First treated in": _counted_span(fit, starts, "date"),
            **_pooling_facts(fit),
            **_method_facts(fit),
        }
    phases = {"Fitted on": case.pre_periods, "Gap": case.gap_periods, "Treated in": case.post_periods}
    return {
        "Treated unit": f"{case.treated}, with {counted(len(case.donors), 'donor')}",
        "Outcome": outcomes,
        **{name: _counted_span(fit, periods, "period") for name, periods in phases.items() if periods},
        **_method_facts(fit),
    }


def _who_and_when(subject: Subject) -> str:
    fit, periods = subject.fit, subject.treated_periods
    if not isinstance(fit, PooledResult):
        return f"{fit.case.treated} {'in' if len(periods) == 1 else 'on average over'} {span(fit, periods)}"
    units = counted(len(fit.pooled), "treated unit")
    if len(periods) == 1:
        return f"{units} in their first treated period"
    return f"{units} on average over {len(periods)} periods from their starts"


def _effect_on_the_mean(subject: Subject) -> str:
    """With the leading interval that it has."""
    row, places = subject.rows("effects").filter(IS_AVERAGE, statistic="mean"), subject.places["mean"]
    effect = f"effect on the mean of {subject.name} is {number(row['effect'].item(), places)}"
    methods = methods_in(subject.fit, row)
    if not methods:
        return effect
    lower, upper = (number(row[methods[0].prefix + end].item(), places) for end in ("lower", "upper"))
    return f"{effect} ({interval_name(subject.fit, methods[0], row)}: {lower} to {upper})"


def _unequal_shares(fit: PooledResult) -> Iterator[str]:
    """What each unit carries, where one has over twice its equal share."""
    rows = fit.tables["pool_shares"].filter(pl.col("share") > 0)
    rows = rows.sort("share", descending=True, maintain_order=True)
    heavy = rows.filter(pl.col("share") > (_UNEQUAL + 1e-9) / len(rows))
    if heavy.is_empty():
        return
    named = rows if len(rows) <= _MOST_NAMED else heavy.head(_MOST_NAMED)
    parts = [f"{name} carries {percent(share)}" for name, share in named.iter_rows()]
    if rest := rows["share"][len(named) :].to_list():
        least, most = percent(rest[-1]), percent(rest[0])
        parts.append(f"the other {len(rest)} carry {least if least == most else f'{least} to {most}'} each")
    yield f"They count unequally in this average: {', '.join(parts[:-1])}, and {parts[-1]}."


def _along_the_curve(subject: Subject) -> Iterator[str]:
    """The effects at three quantiles, if the curve has them."""
    shown = subject.rows("quantiles").filter(IS_AVERAGE, pl.col("level").is_in([0.1, 0.5, 0.9]))
    if len(shown) == 3:
        low, middle, high = (number(each, subject.places["mean"]) for each in shown["effect"])
        yield f"The effect is {low} at the 10th percentile, {middle} at the median and {high} at the 90th."


def _test(fit: FitResult) -> Iterator[str]:
    if fit.p_value is None:
        if not fit.settings["placebo"]:
            yield "No placebos were run, so there is no placebo p-value."
    elif fit.p_value_ratio is None:
        yield f"Against sets of donors with the same starts, the p-value for any effect is {fit.p_value:.3f}."
    else:
        units = len(fit.case.donors) + 1
        yield (
            f"With each of the {units:,} units taken as treated, {fit.case.treated} ranks "
            f"{round(fit.p_value * units)} by distance from the counterfactual (p = {fit.p_value:.3f}), and "
            f"{round(fit.p_value_ratio * units)} by that distance over the one before treatment "
            f"(p = {fit.p_value_ratio:.3f})."
        )


def _detectable(subject: Subject) -> Iterator[str]:
    if (smallest := subject.rows("detectable")["detectable"].item()) is not None:
        yield (
            f"The smallest effect on the mean of {subject.name} that would be detected with 80% power is "
            f"{number(smallest, subject.places['mean'])}."
        )


def _comparison(subject: Subject) -> str:
    rows = subject.own("comparison")
    effect = number(rows["effect"][0], subject.places["mean"])
    return (
        f"Of {counted(len(rows), 'estimator')} compared, {rows['estimator'][0]} predicts the untreated units "
        f"best, and it gives an effect of {effect}."
    )


def _pooled_quality(fit: PooledResult) -> Iterator[str]:
    if fit.leads_p_value is not None:
        yield f"The held-out effects before treatment have a joint p-value of {fit.leads_p_value:.3f}."
    if poor := sum(unit.fits_poorly for unit in fit.units.values()):
        yield f"The fit before treatment is poor for {poor} of the {len(fit.units)} units."
    else:
        yield "The fit before treatment shows no sign of being poor for any unit."


def _quality(fit: FitResult) -> str:
    takes_out_the_gap = fit.settings["solver"] is None or fit.settings["correct"]
    if len(fit.case.pre_periods) == 1 and takes_out_the_gap and not fit.fits_poorly:
        return "With a single period to fit on, the fit before treatment cannot be judged."
    distance = statistics.fmean(fit.tables["w1"].filter(phase="pre")["w1"])
    size = statistics.fmean(spread(problem.treated) for problem in fit.case.panel.pre)
    shown = str(number(distance, distance_places(fit)))
    if size and len(fit.case.outcomes) == 1 and not fit.settings["standardize"]:
        shown += f", or {distance / size:.1%} of the outcome's spread"
    verdict = "is poor" if fit.fits_poorly else "shows no sign of being poor"
    name = distance_name(fit).replace("absolute", "the absolute")
    return f"The fit before treatment {verdict}: {name} averages {shown}."


def _counted_span(fit: FitResult, periods: Sequence[str], noun: str) -> str:
    return (
        span(fit, periods) if len(periods) == 1 else f"{span(fit, periods)} ({counted(len(periods), noun)})"
    )


def _pooling_facts(fit: PooledResult) -> dict[str, str]:
    settings, size = fit.settings, "survey weights" if fit.case.weighted else "rows"
    by_size = settings["pool"] == "weights"
    counting = f"by their {size}" if by_size else "equally"
    facts = {
        "Pooled": f"{counted(len(fit.pooled), 'treated unit')}, which count {counting} within an event time",
        "Average": _AVERAGES[settings["average"]],
    }
    if settings["solver_options"].get("donor_weights") == "population":
        facts["Donors"] = f"count by their {size}"
    elif by_size and fit.weights:
        facts["Donors"] = "count by their fitted weights, whatever their size"
    elif by_size and "donor_weights" in settings["solver_options"]:
        facts["Donors"] = (
            "count equally, whatever their size; the estimator's donor_weights=population changes that"
        )
    elif by_size:
        facts["Donors"] = "count as the estimator has them, since only the treated units are weighted"
    return facts


def _method_facts(fit: FitResult) -> dict[str, str]:
    settings = fit.settings
    if settings["solver"] is None:
        return {"Estimator": settings["estimator"]}
    eta = settings["solver_options"].get("eta")
    traits = {
        f"eta = {eta}": eta is not None,
        "weights may be negative": settings["solver_options"].get("simplex") is False,
        "all periods jointly": settings["aggregation"] == "joint",
        "corrected by the gap before treatment": settings["correct"],
    }
    return {"Solver": ", ".join([settings["solver"], *(trait for trait, holds in traits.items() if holds)])}
