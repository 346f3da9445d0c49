"""A fit's tables in their order, and those that are not of effects: weights, distances and tests."""

from collections.abc import Iterator, Sequence

import polars as pl

from ...analysis.tables.table import ABSENT, Column, Notation, Table, counts
from ...common.text import capitalised, counted
from ..result import FitResult
from ..staggered.result import PooledResult
from .effect_tables import check_tables, effect_tables, interval_columns
from .subject import SHARE_PLACES, Subject, distance_places, subjects
from .wording import (
    P_VALUE_PLACES,
    WEIGHT_PLACES,
    decimals,
    distance_name,
    main_weights,
    methods_in,
    number,
    period_name,
    time_name,
)

_PHASES = {"pre": "fitted", "gap": "gap", "post": "treated"}
_LARGEST_WEIGHTS = 2  # named for each of several treated units


def fit_tables(fit: FitResult) -> Iterator[Table]:
    for subject in subjects(fit):
        if "comparison" in fit.tables:
            yield _comparison(subject)
        yield from effect_tables(subject)
        yield from check_tables(subject)
    if "balance" in fit.tables:
        yield _balance(fit)
    if isinstance(fit, PooledResult):
        yield _units(fit)
        return
    layouts = {
        "placebo": _placebo,
        "weights": _weights,
        "time_weights": _time_weights,
        "values": _values,
        "w1": _distances,
    }
    yield from (layout(fit) for name, layout in layouts.items() if name in fit.tables)


def _comparison(subject: Subject) -> Table:
    fit, places = subject.fit, subject.places["mean"]
    rows = subject.own("comparison").with_columns(places=places)
    columns = [
        _numbers("Error", rows["prediction_error"], SHARE_PLACES if subject.has("shares") else places),
        _numbers("Effect", rows["effect"], places),
    ]
    for method in methods_in(fit, rows):
        columns += interval_columns(fit, method, rows)
    columns.append(_numbers("Detectable", rows["detectable"], places))
    return _table(
        subject.numbered("comparison"),
        f"Each estimator's effect on the mean of {subject.name}",
        [Column("Estimator", rows["estimator"].to_list())],
        columns,
        "Estimators are ordered by their root mean squared error in predicting the untreated units.",
        "Detectable is the smallest effect on the mean that would be found with 80% power.",
    )


def _balance(fit: FitResult) -> Table:
    rows = fit.tables["balance"]
    is_treated = pl.col("unit").is_in(
        list(fit.units) if isinstance(fit, PooledResult) else [fit.case.treated]
    )
    groups = {"Treated": is_treated, "Donors": ~is_treated}
    largest = rows.group_by("covariate", maintain_order=True).agg(
        pl.col(f"gap_{when}").filter(members).abs().max().alias(f"{group} {when}")
        for group, members in groups.items()
        for when in ("before", "after")
    )
    columns = [
        Column(when.capitalize(), [number(gap, 3) for gap in largest[f"{group} {when}"]], group=group)
        for group in groups
        for when in ("before", "after")
    ]
    kept = rows.select((pl.col("rows_after") / pl.col("rows_before")).min()).item()
    return _table(
        "balance",
        "Balance of the covariates, before and after reweighting",
        [Column("Covariate", largest["covariate"].to_list())],
        columns,
        "A gap is the most by which a period's mean of a covariate differs from its unit's mean over the "
        "fitted periods, in standard deviations.",
        f"Every cell keeps at least {int(100 * kept)}% of its effective rows.",
    )


def _placebo(fit: FitResult) -> Table:
    units, p_values = fit.tables["placebo"], [fit.p_value, fit.p_value_ratio]
    own = [number(units["post_w1"][0], distance_places(fit)), number(units["ratio"][0], 2)]
    ranks = [ABSENT if p is None else f"{round(p * len(units))} of {len(units)}" for p in p_values]
    names = [Notation(f"Mean {distance_name(fit)} after treatment"), "Its ratio to that before"]
    return _table(
        "placebo",
        "Placebo test",
        [Column("Statistic", names)],
        [Column("Treated unit", own), Column("Rank", ranks), _numbers("p-value", p_values, P_VALUE_PLACES)],
        f"The least p-value that {len(units)} units allow is {1 / len(units):.3f}.",
    )


def _weights(fit: FitResult) -> Table:
    rows, rest = main_weights(fit.tables["weights"])
    return _weight_table(fit, "donor", rows, rest, label="weights", title="Donor weights")


def _time_weights(fit: FitResult) -> Table:
    every = fit.tables["time_weights"]
    main, rest = main_weights(every)
    rows = every.filter(pl.col("period").is_in(main["period"].to_list()))  # in the order of time
    rows = rows.with_columns(period=pl.Series(period_name(fit, each) for each in rows["period"]))
    return _weight_table(
        fit, "period", rows, rest, label="time-weights", title="Weights of the fitted periods"
    )


def _weight_table(
    fit: FitResult, noun: str, rows: pl.DataFrame, rest: pl.Series, *, label: str, title: str
) -> Table:
    """`noun` is "donor" or "period", and names the rows' first column. The `rest` share one last row."""
    if len(rest):
        others = pl.DataFrame({noun: counted(len(rest), f"other {noun}"), "weight": rest.sum()})
        rows = pl.concat([rows, others], how="diagonal")
    rows = rows.with_columns(places=WEIGHT_PLACES)
    columns = [_numbers("Weight", rows["weight"], WEIGHT_PLACES)]
    for method in methods_in(fit, rows):
        columns += interval_columns(fit, method, rows)
    header = time_name(fit) if noun == "period" else "Donor"
    return _table(label, title, [Column(header, rows[noun].to_list())], columns)


def _values(fit: FitResult) -> Table:
    rows = fit.tables["values"]
    values = Column("Value", [number(value, decimals(value, 4)) for value in rows["value"]])
    return _table("values", "The estimator's own values", [Column("Name", rows["name"].to_list())], [values])


def _distances(fit: FitResult) -> Table:
    rows = fit.tables["w1"]
    labels = [
        Column(time_name(fit), [period_name(fit, period) for period in rows["period"]]),
        Column("", rows["phase"].replace(_PHASES).to_list()),
    ]
    distances = _numbers(Notation(capitalised(distance_name(fit))), rows["w1"], distance_places(fit))
    columns = [counts("Rows", rows["n"].to_list()), distances]
    for name, header in (("p_value", "p by distance"), ("p_value_ratio", "p by ratio")):
        if name in rows.columns:
            columns.append(_numbers(header, rows[name], P_VALUE_PLACES))
    return _table("distances", "Distance from the counterfactual", labels, columns)


def _units(fit: PooledResult) -> Table:
    units, shares = fit.units.values(), dict(fit.tables["pool_shares"].iter_rows())
    labels = [
        Column("Unit", list(fit.units)),
        Column("Start", [period_name(fit, unit.case.post_periods[0]) for unit in units]),
    ]
    columns = [
        _numbers("Share", [shares[name] for name in fit.units], WEIGHT_PLACES),
        Column("Poor fit", ["yes" if unit.fits_poorly else "no" for unit in units]),
    ]
    for table, header in (("weights", "Largest weights"), ("time_weights", "Periods that weigh most")):
        if table in fit.tables:
            columns.append(Column(header, [_largest_weights(unit, table) for unit in units]))
    if "values" in fit.tables:
        for (name,), rows in fit.tables["values"].group_by("name", maintain_order=True):
            values = dict(rows.select("treated", "value").iter_rows())
            places = decimals(max(map(abs, rows["value"].drop_nulls()), default=0), 4)
            columns.append(_numbers(str(name), [values.get(unit) for unit in fit.units], places))
    note = "A unit's share is what it carries of the pooled average."
    return _table("fits", "Each unit's fit", labels, columns, note)


def _largest_weights(unit: FitResult, table: str) -> str:
    rows = main_weights(unit.tables[table])[0].head(_LARGEST_WEIGHTS)
    names = rows["donor"] if table == "weights" else [period_name(unit, each) for each in rows["period"]]
    weights = (number(weight, WEIGHT_PLACES) for weight in rows["weight"])
    return ", ".join(f"{name} ({weight})" for name, weight in zip(names, weights, strict=True))


def _table(label: str, title: str, labels: Sequence[Column], columns: Sequence[Column], *notes: str) -> Table:
    return Table(title, [""] * len(labels[0].texts), labels, columns, notes, label=label)


def _numbers(header: str, values: pl.Series | Sequence[float | None], places: int) -> Column:
    return Column(header, [number(value, places) for value in values])
