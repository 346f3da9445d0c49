"""Arrangements of the tidy table for people."""

from collections.abc import Callable
from dataclasses import replace

import polars as pl

from ...common.text import listed
from ...experiments.measures.entries import ALL, DECILE_EFFECTS, MEAN, QUANTILES, event_time_label
from ...experiments.measures.summaries import SAMPLE_SIZE
from ..grid import setting_text, slices, spread
from .intervals import all_scores, main_scores
from .naming import is_event_time, period_name
from .source import PAIR, Pick, Source
from .table import ABSENT, Column, Notation, Table

MOST_IN_SUMMARY = 4  # columns of a table whose measures the user chose: one terminal's width

_USUAL_STATISTICS = (MEAN, "gini", "p90_p10", *DECILE_EFFECTS, QUANTILES)
_ACCURACY = ("mean_weight", "bias", "variance", "rmse")
_EFFECTS = ("effect_bias", "effect_variance", "effect_rmse")
_FIT = ("objective", "w1", "w2")
_NO_WEIGHTS = "No stored row has weights."


def summary(source: Source) -> list[Table]:
    """A few short tables, however many measures, statistics and periods the run has."""
    source = source.without_repeats()

    def table(title: str, *measures: str) -> list[Table]:
        return source.table(title, source.rows(*measures), measures)

    scored = source.rows("effect_rmse", "rmse") if source.has("effect_rmse") else source.rows()
    subject = "the effects and the weights" if source.has("rmse") else "the effects"
    weights = ("abs_bias", "variance", "rmse") if source.has("rmse") else ("variance", "period_variance")
    return [
        *source.table(f"RMSE of {subject}", scored, _compared("rmse")),
        *_further_statistics(source),
        *_effects_by_period(source),
        *table("Aggregated weights, averaged over donors", *weights),
        *source.table("Fit and cost", source.pairs, ["period_rmse", "post_w1", "seconds"]),
        *users_numbers(source, MOST_IN_SUMMARY),
        *(each for kind in source.results.inferences for each in main_scores(source, kind)),
        *table(f"{source.naming.tests_title} at level {source.alpha:g}", *source.naming.test_names),
        *table("Bootstrap intervals (sampling error only) for the weights", "coverage", "interval_width"),
        *_slopes(source),
    ]


def effects(source: Source) -> list[Table]:
    title = "Estimated effects against the true ones"
    tables = source.table(title, source.rows(*_EFFECTS, by=["parameter"]), _EFFECTS)
    rows = source.rows(*_EFFECTS, by=["parameter", "period"]).filter(pl.col("period") != ALL)
    tables += source.table(f"{title}, by {period_name(rows['period']).lower()}", rows, _EFFECTS)
    return tables or source.table(title, source.pairs, [], ["No stored row has true effects."])


def intervals(source: Source) -> list[Table]:
    tables = [table for kind in source.results.inferences for table in all_scores(source, kind)]
    return tables or source.table("Intervals", source.pairs, [], ["No stored row has intervals for effects."])


def weights(source: Source) -> list[Table]:
    rows = source.rows("variance", by=["parameter"])
    tables = source.table("Aggregated weights", rows, _ACCURACY)
    if source.has("rmse"):
        others = ("empirical_se", "mse", "period_rmse", "coverage")
        tables += source.table("Further measures of each weight", rows, others)
    return tables or source.table("Aggregated weights", source.pairs, [], [_NO_WEIGHTS])


def periods(source: Source) -> list[Table]:
    tables = [
        *source.table("Weights by period", source.rows("variance", by=["period", "parameter"]), _ACCURACY),
        *source.table("Fit by period", source.rows(*_FIT, by=["period"]), _FIT),
    ]
    return tables or source.table("Weights by period", source.pairs, [], [_NO_WEIGHTS])


def paper(source: Source) -> list[Table]:
    """Tables E1 to E3 of Liu (2026): a table a cell, and a row for each period and method."""
    tables, title = [], "Distances and weights by period"
    several = len(source.results.manifest.cells) > 1
    fitted = source.tidy.filter(pl.col("period") != ALL, pl.col("measure").is_in([*_ACCURACY, *_FIT]))
    for (cell,), tidy in fitted.partition_by("cell", as_dict=True).items():
        part = replace(source, tidy=tidy)
        rows = part.rows("variance", "w1", by=["period"]).select("cell", "period", "method")
        centre = "bias" if part.has("bias") else "mean_weight"
        picks = [Pick("w2"), Pick("w1")]
        for name in tidy.filter(measure="mean_weight")["parameter"].unique(maintain_order=True):
            picks += [
                Pick(centre, name, Notation(f"{source.naming.header(centre)} {name}")),
                Pick("variance", name, Notation(f"Var. {name}")),
            ]
        rows = rows.sort(pl.col("period").cast(pl.Int64), maintain_order=True)
        tables += [
            replace(each, sections=[""] * len(rows), stacked=True)
            for each in part.table(f"{title}: {cell}" if several else title, rows, picks)
        ]
    return tables or source.table(title, source.pairs, [], [_NO_WEIGHTS])


def settings(source: Source) -> list[Table]:
    """Table D1 of Liu (2026): every method beside the settings that some method's grid varies."""
    methods = {method.name: method for method in source.results.manifest.methods}
    shown = [methods[name] for name in source.pairs["method"]]
    labels = [Column("Method", [method.family for method in shown])]
    for key in dict.fromkeys(key for method in methods.values() for key in method.varied):
        labels.append(Column(key, [setting_text(method.settings.get(key, ABSENT)) for method in shown]))
    accuracy = ("rmse", "period_rmse") if source.has("rmse") else ("variance", "post_w1")
    picks: list[Pick | str] = [*accuracy, Pick("effect_rmse", QUANTILES, "Effect RMSE"), "seconds"]
    tables = source.table("Accuracy and cost by setting", source.pairs, picks)
    return [replace(table, labels=labels, nested=False) for table in tables]


LAYOUTS: dict[str, Callable[[Source], list[Table]]] = {
    layout.__name__: layout for layout in (summary, effects, intervals, weights, periods, paper, settings)
}
BY_PERIOD = ("periods", "paper")


def further_statistics(source: Source) -> list[str]:
    """Those that the spec asked for, besides the ones that every run has."""
    names = source.tidy.filter(measure="effect_rmse")["parameter"].unique(maintain_order=True)
    return [name for name in names if name not in _USUAL_STATISTICS]


def users_numbers(source: Source, most: int | None = None) -> list[Table]:
    """The means of a user's own measures and of an estimator's values, or of the first few of each."""
    tables = []
    for title, names in (
        ("Your own measures", source.results.own_measures),
        ("Means of the estimators' values", source.results.values),
    ):
        found = source.tidy.filter(pl.col("measure").is_in(names))
        found = found.sort(pl.col("measure").cast(pl.Enum(names)), maintain_order=True)
        picks = [
            Pick(name) if key is None else Pick(name, key, f"{name}: {key}")
            for name, key in found["measure", "parameter"].unique(maintain_order=True).rows()
        ]
        shown = picks[:most]
        others = list(dict.fromkeys(pick.measure for pick in picks[len(shown) :]))
        notes = [f"{title} go on with {listed(others, 3)}, which `--measure` shows."] if others else []
        tables += source.table(title, source.rows(*names), shown, notes)
    return tables


def _further_statistics(source: Source) -> list[Table]:
    names = further_statistics(source)
    if not names:
        return []
    picks = [
        Pick("effect_rmse", name, source.naming.parameter_label(name, ["effect_rmse"]))
        for name in names[:MOST_IN_SUMMARY]
    ]
    notes = (
        [f"`--layout effects` has all {len(names):,} further statistics."] if len(picks) < len(names) else []
    )
    return source.table("RMSE of the effects on further statistics", source.rows("effect_rmse"), picks, notes)


def _effects_by_period(source: Source) -> list[Table]:
    """By the time since treatment began, which cells share even if their fitted periods differ."""
    tidy = source.tidy.filter(pl.col("period") != ALL, measure="effect_rmse", parameter=MEAN)
    fitted = {cell.name: cell.settings["periods"] for cell in source.results.manifest.cells}
    times = [
        int(period) if is_event_time(period) else int(period) - fitted[cell] - 1
        for cell, period in tidy["cell", "period"].rows()
    ]
    if len(distinct := sorted(set(times))) < 2:
        return []
    shown = spread(distinct, MOST_IN_SUMMARY)
    picks = [
        Pick("effect_rmse", header=f"Event time {time}", period=event_time_label(time)) for time in shown
    ]
    notes = [f"`--layout effects` has all {len(distinct):,} treated periods."] if shown != distinct else []
    by_time = replace(source, tidy=tidy.with_columns(period=pl.Series(map(event_time_label, times))))
    return by_time.table(
        "RMSE of the effect on the mean, by event time", source.rows("effect_rmse"), picks, notes
    )


def _compared(measure: str) -> list[Pick]:
    return [
        Pick(f"effect_{measure}", MEAN, "Mean effect"),
        Pick(f"effect_{measure}", QUANTILES, "Quantile effects"),
        Pick(measure, MEAN, "Weights"),
    ]


def _slopes(source: Source) -> list[Table]:
    """The tidy table repeats a slope in each cell of its line. Here the first stands for them all."""
    picks = _compared("rmse_slope")
    tidy = source.tidy.filter(pl.col("measure").is_in([pick.measure for pick in picks]))
    if tidy.is_empty():
        return []
    manifest = source.results.manifest
    lines, shown = slices(manifest.cells, manifest.axes, SAMPLE_SIZE), set(tidy["cell"])
    firsts, labels = dict[str, str](), dict[str, str]()
    for line in lines:
        cells = [cell.name for cell in line.cells if cell.name in shown]
        if cells:  # a shard or a partial run may lack a whole line
            firsts |= dict.fromkeys(cells, cells[0])
            labels |= dict.fromkeys(cells, line.label)
    tidy = tidy.with_columns(pl.col("cell").replace(firsts))
    part = replace(source, tidy=tidy.unique([*PAIR, "measure", "parameter"], maintain_order=True))
    rows = source.pairs.join(part.tidy, on=PAIR, how="semi", maintain_order="left")
    tables = part.table("Slope of log RMSE on log sample size", rows, picks, with_counts=False)
    return [replace(table, sections=[labels[cell] for cell in rows["cell"]]) for table in tables]
