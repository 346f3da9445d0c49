"""The level that each method's intervals have, which their coverage and size are read against."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ...common.text import percent
from ...engine.store.rows import Pair
from ...experiments.measures.entries import Entry
from ...experiments.measures.intervals import LEVEL, PLACEBO, IntervalKind
from ...experiments.procedure import level_of
from ..results import Results

_DIGITS = 9  # so that a mean of equal levels is that level


def levels_of(results: Results, kind: str) -> dict[Pair, float]:
    """By cell and method: the mean level that the rows store for these intervals, or else the method's."""
    stored: dict[int, float] = {}
    for batch in results.batches:
        if (column := batch.columns.get(Entry(kind, LEVEL))) is not None:
            known = ~np.isnan(column)
            counts, totals = np.bincount(batch.pairs[known]), np.bincount(batch.pairs[known], column[known])
            stored |= {
                pair: round(totals[pair] / counts[pair], _DIGITS) for pair in np.flatnonzero(counts).tolist()
            }
    asked = asked_levels(results)
    pairs = results.pairs["pair", "cell", "method"].rows()
    return {(cell, method): float(stored.get(pair, asked[method])) for pair, cell, method in pairs}


def asked_levels(results: Results) -> dict[str, float]:
    return {method.name: level_of(method.settings) for method in results.manifest.methods}


def shortfall_notice(results: Results, kind: IntervalKind, levels: dict[Pair, float]) -> list[str]:
    """With J donors, a placebo interval's level is at most J / (J + 1)."""
    if kind.name != PLACEBO:
        return []
    asked = asked_levels(results)
    lower = [level for (_, method), level in levels.items() if level < asked[method]]
    if not lower:
        return []
    return [f"Where the donors are too few for more, the placebo intervals have a level of {_span(lower)}."]


def levels_note(kind: IntervalKind, levels: dict[Pair, float]) -> str:
    """A sentence with these intervals' level, which names the methods if they differ in it."""
    by_method = defaultdict(list)
    for (_, method), level in levels.items():
        by_method[method].append(level)
    methods = defaultdict(list)
    for method, own in by_method.items():
        methods[_span(own)].append(method)
    parts = list(methods)
    if len(methods) > 1:
        parts = [f"{span} for {', '.join(names)}" for span, names in methods.items()]
    return f"The level of the {kind.label} intervals is {'; '.join(parts)}."


def _span(levels: Iterable[float]) -> str:
    ordered = sorted(levels)
    low, high = percent(ordered[0]), percent(ordered[-1])
    return low if low == high else f"{low} to {high}"
