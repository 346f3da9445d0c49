"""The errors of the estimated effects: quantile by quantile, and period by period."""

from collections.abc import Iterator, Sequence

import polars as pl

from ...experiments.measures.entries import ALL, MEAN
from ..grid import CELL, is_number, spread
from .axes import quantile_level
from .estimates.arranging import MEASURE, PARAMETER, PERIOD, arrange
from .style import Chart
from .view import View

_ERRORS = ("effect_bias", "effect_rmse")
_MOST_CELLS = 8


def by_quantile(view: View) -> Iterator[Chart]:
    rows = _rows(view, _ERRORS).filter(period=ALL)
    quantiles = [name for name in rows["parameter"].unique() if quantile_level(name) is not None]
    rows = rows.filter(pl.col("parameter").is_in(quantiles))
    if len(rows):
        drawn = arrange(view.source, rows, view.looks, PARAMETER, [MEASURE], share_scales=False)
        caption = (
            "The estimated effect on each quantile against the true one, on average over the treated periods."
        )
        yield Chart(
            "effects", "Bias and RMSE by quantile", f"{caption}{_fixed(view)} {drawn.remarks}", drawn.figure
        )


def by_period(view: View) -> Iterator[Chart]:
    """Where a spec scores each treated period, or each event time."""
    by = "by event time" if view.results.by_event_time else "by period"
    coverage = [
        each.name for each in view.results.measures if each.is_by_statistic and each.score == "coverage"
    ]
    for name, title, caption, measures in (
        ("effects-by-period", f"Bias and RMSE {by}", "Of the effect on the mean.", _ERRORS),
        ("coverage-by-period", f"Coverage {by}", "Of the intervals for the effect on the mean.", coverage),
    ):
        rows = _rows(view, measures).filter(pl.col("period") != ALL, parameter=MEAN)
        if rows["period"].n_unique() > 1:
            drawn = arrange(view.source, rows, view.looks, PERIOD, [MEASURE], share_scales=False)
            yield Chart(name, title, f"{caption}{_fixed(view)} {drawn.remarks}", drawn.figure)


def _fixed(view: View) -> str:
    """A sentence with the factors that these figures hold fixed, if there are any."""
    line = view.line_through(view.featured("effect_rmse")[0])
    return f" All panels have {line.label}." if line.label else ""


def _rows(view: View, measures: Sequence[str]) -> pl.DataFrame:
    """At each end of a numeric factor, or at each value of a factor in words."""
    cells = view.featured("effect_rmse")
    if cells and view.axis is not None and (view.axis == CELL or not is_number(cells[0].settings[view.axis])):
        having = set(view.source.tidy.filter(measure="effect_rmse")["cell"])
        cells = spread(
            [cell for cell in view.line_through(cells[0]).cells if cell.name in having], _MOST_CELLS
        )
    return view.rows(measures).filter(pl.col("cell").is_in([cell.name for cell in cells]))
