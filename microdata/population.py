"""Micro-data as a population to draw from: a discrete law for each unit and period."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..common.errors import InputError
from ..solvers.sample import Floats, Sample
from .arrays import Microdata
from .cells import Rules, complete_donors, gather_cells
from .columns.units import Units


@dataclass(frozen=True, eq=False)
class Law:
    """A `Sample` without its rows, to keep small what is sent to each node.

    Where there are covariates, each row is a point, with its covariates after its outcomes.
    """

    points: Floats
    mass: Floats
    cdf: Floats

    def quantiles(self, levels: Floats) -> Floats:
        """At uniform levels in [0, 1) these are draws, each point as likely as its survey weight."""
        return self.points[self.cdf.searchsorted(levels, side="right")]


@dataclass(frozen=True, eq=False)
class Population:
    """`laws[period][unit]`, with the units in natural order. `samples` has the cells whole, if asked for."""

    units: Units
    laws: tuple[tuple[Law, ...], ...]
    samples: tuple[tuple[Sample, ...], ...] = ()


def select_population(
    microdata: Microdata,
    donors: Sequence[str],
    exclude: Sequence[str],
    window: tuple[str | None, str | None],
    rules: Rules,
    *,
    whole: bool = False,
) -> tuple[Population, list[str]]:
    """The population from the first period of `window` to the last, and notes."""
    units, (first, last) = microdata.units, window
    chosen = {units.find(name, "the donor") for name in donors} or set(range(len(units.codes)))
    chosen -= {units.find(name, "the excluded unit") for name in exclude}
    begin = 0 if first is None else microdata.periods.find(first, "first")[0]
    end = len(microdata.periods.labels) if last is None else microdata.periods.find(last, "last")[-1] + 1
    cells = gather_cells(microdata, sorted(chosen), range(begin, end), units.labels or units.codes, rules)
    if not cells.periods:
        raise InputError("no rows are left by `donors`, `exclude`, `first` and `last`")
    notes = [*microdata.notes, *cells.notes]
    kept = complete_donors(cells, sorted(chosen), rules, notes)

    def law(unit: int, period: int) -> Law:
        sample = cells.sample(unit, period)
        if sample.covariates is None:
            return Law(sample.points, sample.mass, sample.cdf())
        levels = sample.shares.cumsum()
        return Law(np.hstack([sample.observations[0], sample.covariates]), sample.shares, levels / levels[-1])

    codes, labels = (tuple(names[unit] for unit in kept if names) for names in (units.codes, units.labels))
    laws = tuple(tuple(law(unit, period) for unit in kept) for period in cells.periods)
    samples = tuple(tuple(cells.sample(unit, period) for unit in kept) for period in cells.periods if whole)
    return Population(Units(units.column, codes, labels), laws, samples), notes
