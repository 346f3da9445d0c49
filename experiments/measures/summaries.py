"""A measure of some rows, alone or against another method's rows, for each of its parameters."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .columns import Columns
from .measure import PERIOD_COLUMNS, Measure, Place
from .monte_carlo import Ints, Summary, summarise

SAMPLE_SIZE = "n"


class Rows(NamedTuple):
    """The columns of one method in one cell, in order of replication."""

    replications: Ints
    columns: Columns


def summaries(
    measure: Measure,
    groups: Ints,
    sides: Sequence[Sequence[Columns]],
    alpha: float,
    *,
    fitted: bool = False,
    sizes: Sequence[int] = (),
) -> Iterator[tuple[Place, Summary]]:
    """A summary at each place where all the rows have the measure.

    `sides` has a method's columns, and for a difference the reference's too. Each side has one set of
    columns, or for a slope one for each of `sizes`. All are row for row those of `groups`.
    """
    inputs = [[measure.inputs(columns, fitted=fitted) for columns in side] for side in sides]
    for place, first in inputs[0][0].items():
        # Weights for different numbers of donors cannot be compared. A joint fit's one period can.
        counts = {len(each.get(place, ())) for side in inputs for each in side}
        if counts == {len(first)} or (0 not in counts and measure.columns[0] in PERIOD_COLUMNS):
            terms = [[term for each in side for term in measure.terms(each[place], alpha)] for side in inputs]
            yield place, summarise(measure, groups, terms, sizes)


def on_common_replications(
    measure: Measure, sides: Sequence[Sequence[Rows]], alpha: float, sizes: Sequence[int] = ()
) -> Iterator[tuple[Place, Summary]]:
    """`summaries` as one group: the replications that all these rows have."""
    common = functools.reduce(np.intersect1d, (rows.replications for side in sides for rows in side))

    def cut(rows: Rows) -> Columns:
        chosen = rows.replications.searchsorted(common)
        return {key: column[..., chosen] for key, column in rows.columns.items() if measure.reads(key)}

    columns = [[cut(rows) for rows in side] for side in sides]
    return summaries(measure, np.zeros_like(common), columns, alpha, sizes=sizes)


def size_lines(cells: Mapping[str, Mapping[str, Any]], axes: Sequence[str]) -> list[dict[str, int]]:
    """From each cell's settings, the cells that differ in sample size alone, with their sizes."""
    lines: dict[str, dict[str, int]] = defaultdict(dict)
    for name, settings in cells.items():
        others = [settings[axis] for axis in axes if axis != SAMPLE_SIZE]
        lines[repr(others)][name] = settings.get(SAMPLE_SIZE, 0)
    return list(lines.values())
