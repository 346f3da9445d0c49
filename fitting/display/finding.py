"""What a fit found, in a few plain sentences, and the facts of its case."""

import statistics
from collections.abc import Iterator, Sequence

import polars as pl

from ...common.text import counted
from ...common.warnings import kind_of
from ...solvers.sample import spread
from ..result import AVERAGE, POOR_FIT, Fit
from .wording import (
    SAMPLING_ONLY,
    decimals,
    distance_name,
    number,
    outcome_name,
    percent,
    placebo_level,
    span,
)

MOST_OUTCOMES = 3


def finding(fit: Fit) -> Iterator[str]:
    case = fit.case
    when = f"in {span(case.post_periods)}"
    when = when if len(case.post_periods) == 1 else f"on average over {span(case.post_periods)}"
    for place, outcome in enumerate(case.outcomes[:MOST_OUTCOMES]):
        row = fit.tables["effects"].filter(outcome=outcome, period=AVERAGE, statistic="mean")
        subject = f"the effect on the mean of {outcome_name(fit, outcome)}"
        subject = subject.replace("the", "The", 1) if place else f"For {case.treated} {when}, {subject}"
        yield f"{subject} is {effect_with_interval(row, fit.settings['level'])}."
    if len(case.outcomes) == 1 and "quantiles" in fit.tables and "shares" not in fit.tables:
        yield from along_the_curve(fit.tables["quantiles"].filter(period=AVERAGE))
    if fit.p_value is not None and fit.p_value_ratio is not None:
        units = len(case.donors) + 1
        yield (
            f"With each of the {units:,} units taken as treated, {case.treated} ranks "
            f"{round(fit.p_value * units)} by distance from the counterfactual (p = {fit.p_value:.3f}), and "
            f"{round(fit.p_value_ratio * units)} by that distance over the one before treatment "
            f"(p = {fit.p_value_ratio:.3f})."
        )
    elif not fit.settings["placebo"]:
        yield "No placebos were run, so there is no p-value."
    yield _quality(fit)
    yield from caution(fit)


def caution(fit: Fit) -> Iterator[str]:
    if fit.warnings:
        yield f"Read the {counted(len(fit.warnings), 'warning')} before you rely on this.".replace(" 1 ", " ")


def effect_with_interval(row: pl.DataFrame, level: float) -> str:
    """One row's effect, with the best interval that it has."""
    values = row.row(0, named=True)
    prefix = next((each for each in ("placebo_", "") if values.get(f"{each}lower") is not None), None)
    ends = [] if prefix is None else [values[f"{prefix}lower"], values[f"{prefix}upper"]]
    size = max(abs(each) for each in (values["effect"], *ends, 1e-4 * values["observed"]))
    effect, *bounds = (number(each, decimals(size, 3)) for each in (values["effect"], *ends))
    if prefix is None:
        return effect
    if prefix:
        return f"{effect} ({placebo_level(row)} placebo interval: {bounds[0]} to {bounds[1]})"
    return f"{effect} ({percent(level)} interval for {SAMPLING_ONLY}: {bounds[0]} to {bounds[1]})"


def along_the_curve(curve: pl.DataFrame) -> Iterator[str]:
    """The effects at three quantiles, if the curve has them."""
    shown = curve.filter(pl.col("level").is_in([0.1, 0.5, 0.9]))
    if len(shown) == 3:
        size = max(*shown["effect"].abs(), *(1e-4 * shown["observed"].abs()))
        low, middle, high = (number(each, decimals(size, 3)) for each in shown["effect"])
        yield f"The effect is {low} at the 10th percentile, {middle} at the median and {high} at the 90th."


def case_facts(fit: Fit) -> dict[str, str]:
    def periods(labels: Sequence[str]) -> str:
        return span(labels) + f" ({len(labels)} periods)" * (len(labels) > 1)

    case = fit.case
    outcomes = ", ".join(outcome_name(fit, each) for each in case.outcomes)
    return {
        "Treated unit": f"{case.treated}, with {counted(len(case.donors), 'donor')}",
        "Outcome": outcomes + ", with survey weights" * case.weighted,
        "Fitted on": periods(case.pre_periods),
        **({"Gap": periods(case.gap_periods)} if case.gap_periods else {}),
        "Treated in": periods(case.post_periods),
        **method_facts(fit),
    }


def method_facts(fit: Fit) -> dict[str, str]:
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


def _quality(fit: Fit) -> str:
    distance = statistics.fmean(fit.tables["w1"].filter(phase="pre")["w1"])
    size = statistics.fmean(spread(problem.treated) for problem in fit.case.panel.pre)
    share = ""
    if size and len(fit.case.outcomes) == 1 and not fit.settings["standardize"]:
        share = f", or {distance / size:.1%} of the outcome's spread"
    is_poor = any(kind_of(each) == POOR_FIT for each in fit.warnings)
    verdict = "is poor" if is_poor else "shows no sign of being poor"
    name = distance_name(fit).replace("absolute", "the absolute")
    shown = number(distance, decimals(distance, 3)) if distance else "0"
    return f"The fit before treatment {verdict}: {name} averages {shown}{share}."
