"""Tables of effects: a row for each statistic, period or unit, with the intervals of every method."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import polars as pl

from ...analysis.tables.table import Column, Table, counts
from ...common.text import percent
from ...solvers.inference.method import Inference
from ..result import FitResult
from .subject import IS_AVERAGE, SHARE_PLACES, Subject
from .wording import (
    P_VALUE_PLACES,
    has_values,
    interval,
    level_of,
    levels_in,
    methods_in,
    number,
    period_name,
    span,
)

_USUAL_LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)
_MOST_LEVELS = 9
_MOST_PERIODS = 12  # past which only the mean is shown for each
_IS_MEAN = pl.col("statistic") == "mean"
_EVENT_TIME = (
    "Event time 0 is a unit's first treated period. Each one before it is predicted without its own data."
)


def effect_tables(subject: Subject) -> Iterator[Table]:
    yield from _on_average(subject)
    yield _mean_by_period(subject)
    yield from _by_treated_period(subject)
    if "start_effects" in subject.fit.tables:
        yield from _by_start(subject)
    if subject.is_pooled:
        yield from _by_unit(subject)


def check_tables(subject: Subject) -> Iterator[Table]:
    backdated, left_out = replace(subject, check="backdated_"), replace(subject, check="leave_one_out_")
    if backdated.has("effects"):
        yield from _backdated(backdated)
    if left_out.has("effects"):
        yield _left_out(subject, left_out)


def interval_columns(fit: FitResult, method: Inference, rows: pl.DataFrame) -> list[Column]:
    """A method's intervals, with its standard errors and p-values if it has any. `rows` have `places`."""
    prefix, places = method.prefix, rows["places"]
    columns = []
    if has_values(rows, f"{prefix}standard_error"):
        columns.append(Column("Std. error", list(map(number, rows[f"{prefix}standard_error"], places))))
    ends = list(map(interval, rows[f"{prefix}lower"], rows[f"{prefix}upper"], places))
    columns.append(Column(f"{level_of(fit, method, rows)} {method.label}", ends))
    if has_values(rows, f"{prefix}p_value"):
        columns.append(Column("p", [number(each, P_VALUE_PLACES) for each in rows[f"{prefix}p_value"]]))
    return [replace(column, attached=True) for column in columns]


def _on_average(subject: Subject) -> Iterator[Table]:
    rows = _statistic_rows(subject).filter(IS_AVERAGE)
    statistics = subject.fit.statistics
    undefined = subject.rows("effects").filter(pl.col("effect").is_null())["statistic"]
    notes = [
        each.needs
        for name, each in statistics.items()
        if each.needs and name in undefined and name in subject.statistics
    ]
    unlogged = any(each.before_log and name in rows["statistic"] for name, each in statistics.items())
    if subject.fit.case.logged and unlogged:
        notes.append(
            "The mean and quantiles are of the log. Shares and inequality are of the outcome itself."
        )
    rows = rows.with_columns(section=pl.lit(_averaged_over(subject)))
    return _tables(
        subject, "effects", subject.titled(f"effects on {subject.name}"), rows, {"Statistic": "label"}, *notes
    )


def _mean_by_period(subject: Subject) -> Table:
    """With the leading intervals alone."""
    rows = _statistic_rows(subject).filter(~IS_AVERAGE, _IS_MEAN)
    title = subject.titled(f"effects on the mean of {subject.name}")
    if subject.is_pooled:
        labels = {"Event time": "event_time", "Units": "units"}
        return next(_tables(subject, "means", title, rows, labels, _EVENT_TIME))
    names = [period_name(subject.fit, period) for period in rows["period"]]
    sections = pl.col("phase").replace({"pre": "Fitted", "gap": "Gap", "post": "Treated"})
    rows = rows.with_columns(name=pl.Series(names), section=sections)
    note = "The estimator learnt from the fitted periods, so their gaps can understate its error."
    return next(_tables(subject, "means", title, rows, {subject.time_name: "name"}, note))


def _by_treated_period(subject: Subject) -> Iterator[Table]:
    periods = subject.treated_periods
    rows = _statistic_rows(subject).filter(pl.col("period").is_in(periods))
    if 1 < len(periods) <= _MOST_PERIODS and len(rows) > len(periods):
        rows = rows.sort(pl.col("period").cast(pl.Enum(periods)), maintain_order=True)
        rows = rows.with_columns(section=pl.Series(map(subject.period_name, rows["period"])))
        title = subject.titled(f"effects on {subject.name}, in each treated period")
        yield from _tables(subject, "periods", title, rows, {"Statistic": "label"})


def _by_start(subject: Subject) -> Iterator[Table]:
    rows = subject.own("start_effects").filter(_IS_MEAN)
    names = [period_name(subject.fit, period) for period in rows["start"]]
    rows = rows.with_columns(start=pl.Series(names), places=subject.places["mean"])
    title = f"Average effects on the mean of {subject.name}, by start"
    return _tables(subject, "starts", title, rows, {"Start": "start", "Units": "units"})


def _by_unit(subject: Subject) -> Iterator[Table]:
    rows = subject.own("effects").filter(IS_AVERAGE, _IS_MEAN).with_columns(places=subject.places["mean"])
    title = f"Each unit's average effect on the mean of {subject.name}"
    return _tables(subject, "units", title, rows, {"Unit": "treated"})


def _backdated(subject: Subject) -> Iterator[Table]:
    rows = _statistic_rows(subject).filter(IS_AVERAGE).with_columns(section=pl.lit(_averaged_over(subject)))
    title = subject.titled(f"effects on {subject.name}, had treatment begun {backdated_start(subject)}")
    note = "Nothing was treated in the backdated periods, so their effects should be near zero."
    return _tables(subject, "backdated", title, rows, {"Statistic": "label"}, note)


def backdated_start(subject: Subject) -> str:
    """When the backdated treatment begins, as in "in 2014"."""
    return "earlier" if subject.is_pooled else f"in {subject.period_name(subject.treated_periods[0])}"


def _left_out(subject: Subject, left_out: Subject) -> Table:
    own = _statistic_rows(subject).filter(IS_AVERAGE)
    own = own.filter(~pl.col("statistic").is_in(subject.bins).fill_null(False))
    others = _statistic_rows(left_out).filter(IS_AVERAGE)
    donors = others["left_out"].unique(maintain_order=True).to_list()
    columns = []
    for row in own.iter_rows(named=True):
        without = dict(others.filter(label=row["label"]).select("left_out", "effect").iter_rows())
        effects = [row["effect"], *map(without.get, donors)]
        header = row["label"].replace("Quantile ", "Q ").replace("Share below ", "Below ")
        columns.append(Column(header, [number(effect, row["places"]) for effect in effects]))
    return Table(
        f"Average effects on {subject.name}, without each main donor",
        [""] * (1 + len(donors)),
        [Column("Left out", ["No donor", *donors])],
        columns,
        label=subject.numbered("leave-one-out"),
    )


def _averaged_over(subject: Subject) -> str:
    periods = subject.treated_periods
    if len(periods) == 1:
        return subject.period_name(periods[0])
    if subject.is_pooled:
        return f"Average over event times {periods[0]} to {periods[-1]}"
    return f"Average over {span(subject.fit, periods)}"


def _statistic_rows(subject: Subject) -> pl.DataFrame:
    """The statistics, with the shares or a few quantiles. Each row has its `label` and decimal `places`."""
    labels = {name: subject.fit.statistics[name].label for name in subject.statistics}
    name = pl.col("statistic")
    rows = subject.rows("effects").filter(name.is_in(labels), pl.col("effect").count().over(name) > 0)
    parts = [rows.with_columns(label=name.replace(labels), places=name.replace_strict(subject.places))]
    if subject.has("shares"):
        shares = subject.rows("shares")
        names = [f"Share of {subject.value_name(value)}" for value in shares["value"]]
        parts.append(shares.with_columns(label=pl.Series(names), places=SHARE_PLACES))
    elif subject.has("quantiles"):
        curve = subject.rows("quantiles")
        curve = curve.filter(pl.col("level").is_in(_shown_levels(curve)))
        parts.append(
            curve.with_columns(label=pl.format("Quantile {}", "level"), places=subject.places["mean"])
        )
    return pl.concat(parts, how="diagonal_relaxed")


def _shown_levels(curve: pl.DataFrame) -> list[float]:
    levels: list[float] = curve["level"].unique().sort().to_list()
    if len(levels) <= _MOST_LEVELS:
        return levels
    return [min(levels, key=lambda level: abs(level - usual)) for usual in _USUAL_LEVELS]


def _tables(
    subject: Subject, name: str, title: str, rows: pl.DataFrame, labels: Mapping[str, str], *notes: str
) -> Iterator[Table]:
    """The effects with the leading method's intervals, and then a table for each other method's.

    `labels` gives the column of `rows` for each header on the left. A column `section` groups the rows.
    """
    fit = subject.fit

    def table(rows: pl.DataFrame, values: list[str], method: Inference | None) -> Table:
        columns = [
            Column(each.capitalize(), list(map(number, rows[each], rows["places"]))) for each in values
        ]
        return Table(
            title,
            rows["section"].to_list() if "section" in rows.columns else [""] * len(rows),
            [_label_column(header, rows[column]) for header, column in labels.items()],
            columns + (interval_columns(fit, method, rows) if method else []),
            _method_notes(method, rows) if method else [],
            label=subject.numbered(name),
            section_header=subject.time_name,
        )

    methods = methods_in(fit, rows)
    main = table(rows, ["observed", "counterfactual", "effect"], methods[0] if methods else None)
    meaning = "An effect is the observed value less the counterfactual one."
    yield replace(main, notes=[*notes, meaning, *main.notes])
    for method in methods[1:]:
        other = table(rows.filter(pl.col(f"{method.prefix}lower").is_not_null()), ["effect"], method)
        ending = method.covers or f"{method.label} intervals"
        yield replace(other, title=f"{title}: {ending}", label=f"{main.label}-{method.name}")


def _label_column(header: str, values: pl.Series) -> Column:
    return (counts if values.dtype.is_integer() else Column)(header, values.to_list())


def _method_notes(method: Inference, rows: pl.DataFrame) -> list[str]:
    notes, levels = [method.note] if method.note else [], levels_in(method, rows)
    if len(set(levels)) > 1:
        notes.append(
            f"The intervals' levels run from {percent(min(levels))} to {percent(max(levels))}, since more "
            "refits stand behind some rows than others."
        )
    return notes
