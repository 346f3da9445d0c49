"""The report's figures of performance measures: along the grid where there is one, else method by method."""

from collections.abc import Iterator, Sequence

import polars as pl

from ...experiments.measures.entries import ALL, MEAN, QUANTILES
from ...experiments.measures.intervals import AVERAGE, IntervalKind
from ...experiments.measures.measure import weight_name
from ..tables.layouts import further_statistics
from ..tables.levels import shortfall_notice
from ..tables.naming import intervals_name
from ..tables.source import PAIR
from .effects import by_period, by_quantile
from .estimates.arranging import PARAMETER, arrange, axis_dimension
from .style import Chart, file_stem
from .sweeps import convergence, sensitivity
from .values import value_charts
from .view import View, first

_MOST_DONORS = 8
_MOST_OWN = 6
_MOST_STATISTICS = 4

# By score: the end of the figure's name, the start of its title, and its caption.
_SCORES = {
    "coverage": ("coverage", "Coverage", "How often they hold the true effect. Dashes mark their level."),
    "width": ("width", "Width", "In the outcome's units. A band's width is averaged over the quantiles."),
    "rejection": (
        "power",
        "Power",
        "How often they exclude an effect of zero. Where the true effect is zero this is their size, whose "
        "nominal value the dashes mark.",
    ),
}
# By name: the title, the caption and the measures.
_FIGURES = {
    "rmse": (
        "Error of the weights",
        "The root of the weights' average squared error.",
        ("rmse", "period_rmse"),
    ),
    "variance": ("Variance of the weights", "Averaged over donors.", ("variance", "period_variance")),
    "distances": (
        "Fit",
        "Mean distance of the counterfactual, before and after treatment.",
        ("w1", "post_w1"),
    ),
    "coverage": (
        "Bootstrap intervals for weights (sampling error only)",
        "Averaged over donors. Dashes mark their level.",
        ("coverage", "interval_width"),
    ),
    "seconds": ("Cost", "Mean time for one replication.", ("seconds",)),
}


def measure_charts(view: View) -> Iterator[Chart]:
    yield from sensitivity(view)
    yield from convergence(view)
    for kind in view.results.inferences:
        yield from _intervals(view, kind)
    naming, caption = view.source.naming, "The share of replications that reject. Dashes mark the level."
    yield from _chart(view, "rejection", naming.tests_title, caption, _of_mean(view, naming.test_names))
    yield from by_quantile(view)
    yield from by_period(view)
    yield from _effect_errors(view)
    for name, (title, caption, measures) in _FIGURES.items():
        yield from _chart(view, name, title, caption, _of_mean(view, measures))
    yield from _own_measures(view)
    yield from value_charts(view)
    yield from _mean_weights(view)


def _chart(
    view: View, name: str, title: str, caption: str, rows: pl.DataFrame, across: Sequence[str] = ()
) -> Iterator[Chart]:
    if len(rows):
        drawn = arrange(view.source, rows, view.looks, axis_dimension(view.axis), across)
        yield Chart(name, title, f"{caption} {drawn.remarks}", drawn.figure)


def _of_mean(view: View, measures: Sequence[str]) -> pl.DataFrame:
    return view.rows(measures).filter(pl.col("parameter").fill_null(MEAN) == MEAN, period=ALL)


def _intervals(view: View, kind: IntervalKind) -> Iterator[Chart]:
    stem, intervals = file_stem(kind.name), intervals_name(kind)
    for score, (ending, subject, caption) in _SCORES.items():
        rows, omitted = _scores(view, kind, score)
        levels = {pair: view.source.levels(kind.name)[pair] for pair in rows[PAIR].rows()}
        sentences = [caption + omitted, kind.note, *shortfall_notice(view.results, kind, levels)]
        title = f"{subject} of the {intervals}"
        yield from _chart(view, f"{stem}-{ending}", title, " ".join(filter(None, sentences)), rows)
    rows, omitted = _first_statistics(view, f"{kind.name}_se_ratio")
    caption = f"Their mean over the standard deviation of the effect's error, which should be 1.{omitted}"
    yield from _chart(view, f"{stem}-standard-errors", f"The {kind.label} standard errors", caption, rows)


def _scores(view: View, kind: IntervalKind, score: str) -> tuple[pl.DataFrame, str]:
    """Of the mean and the quantile band: for the average over periods, or else for single ones.

    Intervals without curves have their first few statistics instead.
    """
    for start in (AVERAGE, "") if view.source.naming.has_several_treated_periods else ("",):
        rows = view.rows([f"{kind.prefix}{start}{curve}_{score}" for curve in ("mean", "quantile_band")])
        if len(rows):
            return rows, ""
    return _first_statistics(view, f"{kind.name}_{score}")


def _first_statistics(view: View, measure: str) -> tuple[pl.DataFrame, str]:
    """The mean, and then those that the spec asked for."""
    rows = view.rows([measure]).filter(period=ALL)
    found = rows["parameter"].unique(maintain_order=True).to_list()
    ordered = dict.fromkeys([MEAN, *further_statistics(view.source), *found])
    names, omitted = first([name for name in ordered if name in found], _MOST_STATISTICS, "statistics")
    return rows.filter(pl.col("parameter").is_in(names)), omitted


def _effect_errors(view: View) -> Iterator[Chart]:
    further, omitted = first(further_statistics(view.source), _MOST_STATISTICS, "further statistics")
    names = [MEAN, QUANTILES, *further]
    rows = view.rows(["effect_rmse"]).filter(pl.col("parameter").is_in(names), period=ALL)
    caption = f"The root of the mean squared error. The nine deciles are pooled.{omitted}"
    return _chart(view, "effect-rmse", "Error of the effects", caption, rows)


def _own_measures(view: View) -> Iterator[Chart]:
    rows = view.rows(view.results.own_measures)
    keys = rows["measure", "parameter"].unique(maintain_order=True)
    _, omitted = first(keys["measure"].to_list(), _MOST_OWN, "measures")
    rows = rows.join(
        keys.head(_MOST_OWN), on=keys.columns, how="semi", nulls_equal=True, maintain_order="left"
    )
    return _chart(view, "own-measures", "Your own measures", f"Their means.{omitted}", rows)


def _mean_weights(view: View) -> Iterator[Chart]:
    for cell in view.featured("mean_weight")[-1:]:
        line = view.line_through(cell)
        donors, omitted = first([weight_name(j) for j in range(view.donors(cell))], _MOST_DONORS, "donors")
        rows = view.rows(["mean_weight"]).filter(
            pl.col("cell").is_in([each.name for each in line.cells]),
            pl.col("parameter").is_in(donors),
            period=ALL,
        )
        caption = "Each donor's aggregated weight, averaged over replications"
        caption += f", at {line.label}." if line.label else "."
        if view.methods("bias"):
            caption += " Dashes mark the true weight."
        yield from _chart(view, "mean-weights", "Mean weights", caption + omitted, rows, [PARAMETER])
