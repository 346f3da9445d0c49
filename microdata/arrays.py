"""Micro-data as checked arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..solvers.sample import Floats
from .columns.periods import Periods
from .columns.timeline import Timeline, timeline_of
from .columns.units import Units

Indices = NDArray[np.int64]
# What a treatment column may hold in place of a start. A blank, or a code such as 9999, is unclear.
NEVER, UNCLEAR, UNKNOWN = -1, -2, -3


@dataclass(frozen=True, eq=False)
class Treatment:
    """A column that says who is treated when.

    `of_row` is each row's index among the `texts`. Their `values` are 0 or 1 for an `indicator`, and else
    steps of the timeline, which may lie after the last. Or they are `NEVER`, `UNCLEAR` or `UNKNOWN`.
    """

    column: str
    texts: Sequence[str]
    of_row: NDArray[np.integer]
    values: Indices
    indicator: bool


@dataclass(frozen=True, eq=False)
class Covariate:
    """`values` (n,) are numbers, or else indices among the `levels`. They are NaN where missing."""

    name: str
    values: Floats
    levels: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Microdata:
    """A long table of n rows, to be given to `select_cases`.

    Attributes:
        unit_of_row: Each row's position among `units` (n,).
        period_of_row: Each row's position among `periods` (n,).
        values: The d `outcomes` (n, d), NaN where missing.
        value_labels: For each logical, ordered or wholly labelled outcome, the name of each value.
        weights: Survey weights (n,), NaN where missing.
        counts: How many observations each row stands for (n,), likewise.
        clusters: Codes (n,) that mean the same in all periods, negative where missing.
        strata: Codes (n,), likewise.
        notes: What was dropped or assumed.
        covariates: Those whose means are to be held fixed in each unit.
    """

    units: Units
    periods: Periods
    outcomes: tuple[str, ...]
    unit_of_row: Indices
    period_of_row: Indices
    values: Floats
    value_labels: Mapping[str, Mapping[float, str]]
    weights: Floats | None
    counts: Floats | None
    clusters: Indices | None
    strata: Indices | None
    treatment: Treatment | None
    notes: tuple[str, ...]
    covariates: tuple[Covariate, ...] = ()

    @cached_property
    def timeline(self) -> Timeline:
        return timeline_of(self.periods)

    def rows_of(self, units: Sequence[int], periods: Sequence[int]) -> NDArray[np.bool_]:
        rows = np.isin(np.arange(len(self.units.codes)), units)[self.unit_of_row]
        rows &= np.isin(np.arange(len(self.periods.labels)), periods)[self.period_of_row]
        return rows
