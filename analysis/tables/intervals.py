"""The tables of each kind of interval that a run has: coverage, width and power."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from ...common.text import capitalised, percent
from ...experiments.measures.entries import ALL
from ...experiments.measures.intervals import AVERAGE, IntervalKind, curve_measures, statistic_measures
from .levels import shortfall_notice
from .naming import intervals_name, period_name
from .source import PAIR, Pick, Source
from .table import Column, Numeral, Table

_MAIN_SCORES = {
    "mean_coverage": "Coverage",
    "mean_width": "Width",
    "mean_rejection": "Excludes 0",
    "quantile_band_coverage": "Quantile band",
}
_MAIN_NOTE = (
    "Coverage, width and the share that excludes 0 are those of the interval for the effect on the mean. "
    "The quantile band's is its coverage. `--layout intervals` has the other statistics."
)


def main_scores(source: Source, kind: IntervalKind) -> list[Table]:
    """For the summary: at most two tables, however many statistics and periods there are."""
    tables = []
    for start, span in _spans(source).items():
        picks = [Pick(kind.prefix + start + score, header=header) for score, header in _MAIN_SCORES.items()]
        rows = source.rows(*(pick.measure for pick in picks))
        tables += _table(source, kind, f"coverage, width and power{span}", rows, picks, [_MAIN_NOTE])
    if tables:
        return tables
    # Intervals without curves are shown for the first statistic that has them, which is usually the mean.
    names = [each.name for each in statistic_measures(kind) if each.score or each.summary == "ratio"]
    found = source.tidy.filter(pl.col("measure").is_in(names), period=ALL)
    if found.is_empty():
        return []
    statistic = found["parameter"][0]
    subject = f"coverage, width and power (effect on: {source.naming.parameter_label(statistic, names)})"
    notes = ["`--layout intervals` has the other statistics."] if found["parameter"].n_unique() > 1 else []
    return _table(
        source, kind, subject, source.rows(*names), [Pick(name, statistic) for name in names], notes
    )


def all_scores(source: Source, kind: IntervalKind) -> list[Table]:
    names = [measure.name for measure in statistic_measures(kind)]
    rows = source.rows(*names, by=["parameter"])
    tables = _table(source, kind, "each statistic", rows, names)
    rows = source.rows(*names, by=["parameter", "period"]).filter(pl.col("period") != ALL)
    tables += _table(source, kind, f"each statistic, by {period_name(rows['period']).lower()}", rows, names)
    for start, span in _spans(source).items():
        curves = [each for each in curve_measures(kind) if (each.span == "average") == (start == AVERAGE)]
        for subject, is_coverage in (("coverage", True), ("width and power", False)):
            names = [each.name for each in curves if (each.score == "coverage") == is_coverage]
            tables += _table(source, kind, subject + span, source.rows(*names), names)
    return tables


def _spans(source: Source) -> dict[str, str]:
    """From how the names of curves' scores start, to how their table's title ends."""
    if not source.naming.has_several_treated_periods:
        return {"": ""}
    return {AVERAGE: " for the average over periods", "": " for single periods"}


def _table(
    source: Source,
    kind: IntervalKind,
    subject: str,
    rows: pl.DataFrame,
    picks: Sequence[Pick | str],
    notes: Sequence[str] = (),
) -> list[Table]:
    """The title gives the level where there is one, and a column where cells or methods differ in it."""
    pairs = rows[PAIR].rows()
    levels = {pair: source.levels(kind.name)[pair] for pair in pairs}
    texts = [Numeral(percent(levels[pair])) for pair in pairs]
    name = f"{kind.label} ({kind.covers})" if kind.covers else intervals_name(kind)
    title = capitalised(_with_level(name, texts[0]) if len(set(texts)) == 1 else name)
    notes = [*notes, *shortfall_notice(source.results, kind, levels)]
    tables = source.table(f"{title}: {subject}", rows, picks, notes)
    if len(set(texts)) == 1:
        return tables
    return [replace(table, columns=[Column("Level", texts), *table.columns]) for table in tables]


def _with_level(name: str, level: str) -> str:
    """Such as "95% placebo intervals", and "estimator's own 95% intervals"."""
    if "'s " in name:
        return name.replace(" intervals", f" {level} intervals")
    return f"{level} {name}"
