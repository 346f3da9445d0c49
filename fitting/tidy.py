"""A fit's arrays as tidy tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from ..microdata import Case
from ..solvers import Placebo
from ..solvers.effects.comparison import Compared, Comparison
from ..solvers.effects.effects import Effects
from ..solvers.effects.event_study import EventStudy
from ..solvers.effects.functionals import Places
from ..solvers.sample import Floats
from .estimation import Findings
from .plan import FitPlan
from .result import AVERAGE

Tables = dict[str, pl.DataFrame]


def estimate_tables(case: Case, comparison: Comparison, findings: Findings) -> Tables:
    """What the estimator learnt: weights of donors and of periods, and values of its own."""
    estimate, prediction, tables = comparison.estimate, comparison.prediction, {}
    donors, periods = pl.DataFrame({"donor": case.donors}), pl.DataFrame({"period": case.pre_periods})
    if comparison.weights is not None:
        columns = {"weight": comparison.weights}
        if (lower := first_column(findings, "weights_lower")) is not None:
            columns |= {"lower": lower, "upper": first_column(findings, "weights_upper")}
        tables["weights"] = long_table([donors], columns)
    if not estimate.joint and len(estimate.solutions) == len(case.pre_periods):
        tables["period_weights"] = long_table([periods, donors], {"weight": estimate.period_weights})
    if prediction.time_weights is not None:
        tables["time_weights"] = long_table([periods], {"weight": prediction.time_weights})
    if prediction.values:
        names = pl.DataFrame({"name": list(prediction.values)})
        tables["values"] = long_table([names], {"value": list(prediction.values.values())})
    return tables


def distance_table(case: Case, distances: Floats, test: Placebo | None) -> Tables:
    sizes = [problem.treated.size for problem in case.problems]
    columns: dict[str, Any] = {"w1": distances, "n": sizes}
    if test is not None:
        untreated = np.full(len(sizes) - len(case.post_periods), np.nan)
        columns["p_value"] = np.concatenate((untreated, test.period_p_values))
        columns["p_value_ratio"] = np.concatenate((untreated, test.period_p_values_ratio))
    return {"w1": long_table([_period_axis(case)], columns)}


def placebo_tables(case: Case, test: Placebo) -> Tables:
    units = pl.DataFrame({"unit": (case.treated, *case.donors)})
    means = {"pre_w1": test.pre_distances, "post_w1": test.distances, "ratio": test.ratios}
    return {
        "placebo": long_table([units], means),
        "placebo_paths": long_table([units, _period_axis(case)], {"w1": test.paths.T}),
    }


def detectable_table(case: Case, findings: Findings) -> Tables:
    if (detectable := first_column(findings, "detectable")) is None:
        return {}
    return {"detectable": long_table([pl.DataFrame({"outcome": case.outcomes})], {"detectable": detectable})}


def first_column(findings: Findings, name: str) -> Any:
    """From the leading method that gives it. None if none does."""
    return next((each.columns[name] for each in findings.values() if name in each.columns), None)


def effect_tables(
    plan: FitPlan, case: Case, subject: Compared, findings: Findings, effects: Effects | None = None
) -> Tables:
    """effects, quantiles, cdfs, and for a discrete outcome shares. A pool's names start with "event_".

    Args:
        plan: Says which tables suit the data.
        case: Names the outcomes, and one unit's periods.
        subject: Whose effects they are.
        findings: Each method's intervals get columns under its prefix.
        effects: Those of a refit, in place of the subject's own.
    """
    effects = effects or subject.effects(
        {method.name: each.bounds for method, each in findings.items() if each.bounds}
    )
    if not isinstance(subject, EventStudy):
        periods = pl.concat([_period_axis(case), pl.DataFrame({"period": AVERAGE, "phase": "post"})])
        return _effect_tables(plan, effects, case.outcomes, periods)
    tables = _effect_tables(plan, effects, case.outcomes, _event_axis(subject))
    # Placebo sets are not read at their own points, so their CDFs cannot be compared.
    return {f"event_{name}": table for name, table in tables.items() if name != "cdfs"}


def _effect_tables(plan: FitPlan, effects: Effects, outcomes: Sequence[str], periods: pl.DataFrame) -> Tables:
    functionals, prefixes = effects.functionals, {method.name: method.prefix for method in plan.inferences}
    columns = {
        "observed": effects.observed,
        "counterfactual": effects.counterfactual,
        "effect": effects.values,
    }
    band_columns = set()
    for name, bounds in effects.intervals.items():
        columns |= {prefixes[name] + key: values for key, values in bounds.columns.items()}
        band_columns |= {prefixes[name] + key for key in bounds.columns if key.startswith("band_")}
    pointwise = {name: each for name, each in columns.items() if name not in band_columns}

    def table(labels: Mapping[str, Any], places: Places, arrays: Mapping[str, Floats]) -> pl.DataFrame:
        axes = [pl.DataFrame({"outcome": outcomes}), periods, pl.DataFrame(dict(labels))]
        return long_table(axes, {name: each[..., places].swapaxes(0, 1) for name, each in arrays.items()})

    names = list(plan.statistics)
    tables = {
        "effects": table({"statistic": names}, np.array(list(map(functionals.place, names))), pointwise)
    }
    if plan.one_row:
        return tables
    levels = {"level": functionals.levels}
    tables["quantiles"] = table(levels, functionals.quantiles.asked, columns)
    points = np.full_like(effects.observed, np.nan)
    points[..., functionals.cdfs.whole] = effects.points
    cdfs = table(levels, functionals.cdfs.asked, {"value": points} | columns).drop("level")
    tables["cdfs"] = cdfs.unique(["outcome", *periods.columns, "value"], keep="first", maintain_order=True)
    if functionals.values:
        tables["shares"] = table({"value": functionals.values}, functionals.shares, pointwise)
    return tables


def _period_axis(case: Case) -> pl.DataFrame:
    phases = {"pre": case.pre_periods, "gap": case.gap_periods, "post": case.post_periods}
    rows = [(period, phase) for phase, periods in phases.items() for period in periods]
    return pl.DataFrame(rows, schema=["period", "phase"], orient="row")


def _event_axis(study: EventStudy) -> pl.DataFrame:
    counting = study.shares > 0
    return pl.DataFrame(
        {
            "event_time": [*study.periods, None],
            "period": [*map(str, study.periods), AVERAGE],
            "phase": [*("pre" if time < 0 else "post" for time in study.periods), "post"],
            "units": [*counting.sum(axis=1), counting.any(axis=0).sum()],
        }
    )


def stacked(column: str, by_label: Mapping[str, Mapping[str, pl.DataFrame]]) -> Tables:
    """The tables of one name as one, with each part's label in a first column."""
    names = dict.fromkeys(name for tables in by_label.values() for name in tables)
    return {
        name: pl.concat(
            (
                tables[name].select(pl.lit(label).alias(column), pl.all())
                for label, tables in by_label.items()
                if name in tables
            ),
            how="diagonal",
        )
        for name in names
    }


def long_table(axes: Sequence[pl.DataFrame], columns: Mapping[str, Any]) -> pl.DataFrame:
    """A row for each entry of the arrays, labelled by a row from each of the `axes`. NaN becomes null."""
    places = np.indices([len(axis) for axis in axes]).reshape(len(axes), -1)
    labels = [column for axis, place in zip(axes, places, strict=True) for column in axis[place]]
    values = [pl.Series(name, np.ravel(each), nan_to_null=True) for name, each in columns.items()]
    return pl.DataFrame([*labels, *values])
