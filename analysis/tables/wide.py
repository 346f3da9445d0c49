"""The table for a paper: a row for each cell, with a column for each factor and each method."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from ...experiments.measures.entries import ALL
from ...experiments.measures.registry import COUNTS
from ..grid import factor_text, is_number, unused_name, with_factors
from .naming import period_column, period_name
from .source import Source, by_first_appearance
from .table import Column, Notation, Numeral, Table, estimates, precision

_MOST_ERRORS_BESIDE = 4  # with more columns than this, errors go under their estimates


def wide_table(source: Source, rows: pl.DataFrame, decimals: int | None = None) -> Table:
    """Of these rows of the tidy table. Several measures stand side by side, each over its methods."""
    measures = rows["measure"].unique(maintain_order=True).to_list()
    keys = _row_keys(source, rows, [name for name in ("parameter", "period") if _varies(rows, name)])
    headers = _headers(source, measures)
    columns = []
    for name, header in zip(measures, headers, strict=True):
        part = rows.filter(measure=name)
        places = precision(part["value"].to_list(), part["mcse"].to_list()) if decimals is None else decimals
        if name in COUNTS:
            places = 0
        for method in _methods(source, part):
            found = _aligned(keys, part.filter(method=method))
            column = estimates(method, found["value"].to_list(), found["mcse"].to_list(), places)
            columns.append(replace(column, group=header if len(measures) > 1 else ""))
    notes = [
        *source.naming.notes(rows),
        *source.level_notes(rows),
        *source.versus_notes(),
        _errors_note(rows),
    ]
    return Table(
        _title(source, rows, headers),
        sections=[""] * len(keys),
        labels=_labels(source, keys, measures),
        columns=columns,
        notes=[*notes, *source.results.notes],
        stacked=len(columns) > _MOST_ERRORS_BESIDE,
        label=_latex_label(source, rows, measures),
    )


def wide_frame(source: Source, rows: pl.DataFrame) -> pl.DataFrame:
    """The same at full precision, with the measures one under another.

    After the factors, the parameter, the period and the measure come each method's value, under its name,
    and then METHOD_mcse and METHOD_n.
    """
    keys = _row_keys(source, rows, ["measure", "parameter", "period"]).drop_nulls("measure")
    frame = with_factors(keys, source.results.manifest).drop("cell")
    found = {method: _aligned(keys, rows.filter(method=method)) for method in _methods(source, rows)}
    for part, suffix in (("value", ""), ("mcse", "_mcse"), ("n", "_n")):
        for method, numbers in found.items():
            name = unused_name(method + suffix, "method_", frame.columns)
            frame = frame.with_columns(numbers[part].alias(name))
    return frame


def _headers(source: Source, measures: Sequence[str]) -> list[str]:
    """Short ones for several measures, unless they would be alike or would not say what is scored."""
    short = [source.naming.header(name) for name in measures]
    are_distinct = len(set(short)) == len(short)
    score_curves = any(source.results.measure(name).span for name in measures)
    if len(measures) > 1 and are_distinct and not score_curves:
        return short
    return [source.naming.label(name) for name in measures]


def _varies(rows: pl.DataFrame, name: str) -> bool:
    return rows[name].drop_nulls().n_unique() > 1


def _methods(source: Source, rows: pl.DataFrame) -> list[str]:
    """Those that have these measures, and those that have no results at all, so that they are missed."""
    usable = source.results.pairs.filter(pl.col("ok") + pl.col("unconverged") > 0)
    having, started = set(rows["method"]), set(usable["method"])
    return [method for method in source.methods if method in having or method not in started]


def _row_keys(source: Source, rows: pl.DataFrame, divisions: Sequence[str]) -> pl.DataFrame:
    """Each cell with its divisions. Cells that share their first factors' values stand together."""
    manifest = source.results.manifest
    cells = with_factors(source.pairs.select("cell").unique(maintain_order=True), manifest)
    cells = by_first_appearance(cells, cells.columns[1:]).select("cell")
    found = by_first_appearance(rows.select("cell", *divisions).unique(maintain_order=True), divisions)
    return cells.join(found, on="cell", how="left", maintain_order="left_right")


def _aligned(keys: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    return keys.join(rows, on=keys.columns, how="left", nulls_equal=True, maintain_order="left")


def _labels(source: Source, keys: pl.DataFrame, measures: Sequence[str]) -> list[Column]:
    manifest = source.results.manifest
    settings = {cell.name: cell.settings for cell in manifest.cells}
    labels = [
        Column(factor, [_typed_text(settings[cell][factor]) for cell in keys["cell"]])
        for factor in manifest.axes
    ]
    if "parameter" in keys.columns:
        labels.append(source.naming.parameter_column(keys["parameter"].to_list(), measures))
    if "period" in keys.columns:
        labels.append(period_column(keys["period"].to_list()))
    return labels or [Column("Cell", keys["cell"].to_list())]


def _typed_text(value: Any) -> str:
    return Numeral(factor_text(value)) if is_number(value) else factor_text(value)


def _title(source: Source, rows: pl.DataFrame, headers: Sequence[str]) -> str:
    """It names the parameter and the period, where the table has only one."""
    *first, last = headers
    title = f"{', '.join(first)} and {last}" if first else last
    places = []
    if (parameter := _only(rows, "parameter")) is not None:
        having = rows.filter(parameter=parameter)["measure"].unique().to_list()
        places.append(source.naming.parameter_label(parameter, having))
    if (period := _only(rows, "period")) not in (None, ALL):
        places.append(f"{period_name([period])} {period}")
    title = source.titled(f"{title}: {', '.join(places)}" if places else title)
    is_ours = all(isinstance(header, Notation) for header in headers) and source.versus is None
    return Notation(title) if is_ours else title


def _latex_label(source: Source, rows: pl.DataFrame, measures: Sequence[str]) -> str:
    """Different tables of one run, and those of different runs, can then stand in one paper."""
    parts = [source.results.manifest.name, *measures, _only(rows, "parameter"), source.versus]
    if _varies(rows, "period"):
        parts.append("by-period")
    elif (period := _only(rows, "period")) != ALL:
        parts.append(period)
    return "-".join(filter(None, parts))


def _only(rows: pl.DataFrame, name: str) -> str | None:
    values = rows[name].drop_nulls().unique()
    return values.item() if len(values) == 1 else None


def _errors_note(rows: pl.DataFrame) -> str:
    sizes = sorted(set(rows.drop_nulls("value")["n"])) or [0]
    span = f"{sizes[0]:,}" if len(sizes) == 1 else f"{sizes[0]:,} to {sizes[-1]:,}"
    return f"Monte Carlo standard errors are in parentheses. Replications in each entry: {span}."
