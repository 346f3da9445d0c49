"""From stored rows to the tidy table: every measure, for each cell, method, period and parameter."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ...common.errors import SettingError
from ...experiments.measures.columns import Columns
from ...experiments.measures.entries import ALL, period_order
from ...experiments.measures.measure import Measure, Place
from ...experiments.measures.monte_carlo import Ints, Summary
from ...experiments.measures.registry import COUNTS, DIFFERENCE, INFERENCE_FAILED
from ...experiments.measures.summaries import Rows, on_common_replications, size_lines, summaries
from ..results import Results
from .batch import Batch

__all__ = ["ALL", "named_as_differences", "performance"]


class _Part(NamedTuple):
    measure: str
    place: Place
    summary: Summary


def performance(
    results: Results, alpha: float = 0.05, versus: str | None = None, *, by_period: bool = True
) -> pl.DataFrame:
    """Columns cell, method, period, parameter, measure, value, mcse and n. With `versus`, differences.

    `by_period` gives the weights and distances of single fitted periods too.
    """
    if not 0 < alpha < 1:
        raise SettingError("alpha", f"a test's level, such as 0.05, must lie between 0 and 1, not {alpha}.")
    references = None if versus is None else results.references(versus)
    slopes = [each for each in results.measures if each.summary == "slope"]
    measures = [each for each in results.measures if each.summary != "slope"]
    parts: list[_Part] = []
    for pairs, sides in _sides(results.batches, references):
        for measure in measures:
            found = summaries(measure, pairs, [[side] for side in sides], alpha, fitted=by_period)
            parts += [_Part(measure.name, *each) for each in found]
    parts += [*_slopes(results, slopes, alpha, versus), *_counts(results)]
    return _frame(results, parts)


def named_as_differences(tidy: pl.DataFrame) -> pl.DataFrame:
    measure = pl.col("measure")
    return tidy.with_columns(pl.when(measure.is_in(COUNTS)).then(measure).otherwise(measure + DIFFERENCE))


def _sides(batches: Sequence[Batch], references: Ints | None) -> Iterator[tuple[Ints, list[Columns]]]:
    """Each batch's pairs and columns; or its rows beside the reference method's for the same replications."""
    if references is None:
        yield from ((batch.pairs, [batch.columns]) for batch in batches)
        return
    span = max((int(batch.replications.max()) + 1 for batch in batches), default=0)
    with_references = [batch for batch in batches if np.isin(batch.pairs, references).any()]
    for batch, other in itertools.product(batches, with_references):
        wanted = references[batch.pairs] * span + batch.replications
        keys = other.pairs * span + other.replications
        places = keys.searchsorted(wanted).clip(max=len(keys) - 1)
        if len(rows := np.flatnonzero(keys[places] == wanted)):
            yield batch.pairs[rows], [batch.take(rows).columns, other.take(places[rows]).columns]


def _slopes(
    results: Results, measures: Sequence[Measure], alpha: float, versus: str | None
) -> Iterator[_Part]:
    """A slope belongs to a line of cells, and stands in each of them."""
    manifest = results.manifest
    numbers = {(cell, method): pair for pair, cell, method in results.pairs["pair", "cell", "method"].rows()}
    for line in size_lines({cell.name: cell.settings for cell in manifest.cells}, manifest.axes):
        stored = {cell: results.rows(cell) for cell in line} if len(line) > 1 else {}
        for measure, method in itertools.product(measures, manifest.methods if stored else []):
            compared = [method.name] if versus is None else [method.name, versus]
            cells = [
                cell
                for cell, rows in stored.items()
                if all(name in rows and measure.inputs(rows[name].columns) for name in compared)
            ]
            sizes = [line[cell] for cell in cells]
            if method.name == versus or len(set(sizes)) < 2:
                continue
            batches = [[stored[cell][name] for cell in cells] for name in compared]
            sides = [[Rows(each.replications, each.columns) for each in side] for side in batches]
            pairs = np.array([numbers[cell, method.name] for cell in cells])
            for place, (_, value, mcse, n) in on_common_replications(measure, sides, alpha, sizes):
                if np.isfinite(value).any():
                    each = np.zeros_like(pairs)
                    summary = Summary(pairs, value[each], mcse[each], n[each])
                    yield _Part(measure.name, place, summary)


def _counts(results: Results) -> Iterator[_Part]:
    for name in COUNTS:
        # Most methods have no inference that could fail.
        pairs = results.pairs.filter(pl.col(name) > 0) if name == INFERENCE_FAILED else results.pairs
        stored = (pairs["ok"] + pairs["unconverged"] + pairs["failed"]).to_numpy()
        values, errors = pairs[name].to_numpy().astype(np.float64), np.full(len(pairs), np.nan)
        yield _Part(name, Place(ALL, None), Summary(pairs["pair"].to_numpy(), values, errors, stored))


def _frame(results: Results, parts: Sequence[_Part]) -> pl.DataFrame:
    names = pl.DataFrame(
        [(part.measure, *part.place, period_order(part.place.period)) for part in parts],
        {"measure": str, "period": str, "parameter": str, "period_order": pl.Int64},
        orient="row",
    )
    columns = map(np.concatenate, zip(*(part.summary for part in parts), strict=True))
    numbers = pl.DataFrame(dict(zip(Summary._fields, columns, strict=True)), nan_to_null=True)
    order = pl.Enum([*(measure.name for measure in results.measures), *COUNTS])
    return (
        numbers.hstack(names[np.arange(len(parts)).repeat([len(part.summary.n) for part in parts])])
        .join(
            results.pairs["pair", "cell", "method"], left_on="groups", right_on="pair", maintain_order="left"
        )
        .sort("groups", "period_order", pl.col("measure").cast(order), maintain_order=True)
        .select("cell", "method", "period", "parameter", "measure", "value", "mcse", "n")
    )
