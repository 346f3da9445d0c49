"""Bootstrap samples of a table of cells, as their survey design asks.

Without clusters or strata, each cell's observations are drawn with replacement. With them, n - 1 of each
stratum's n sampling units are drawn and scaled up by n / (n - 1), as in Rao and Wu (1988), which gives a mean
its textbook variance. A cluster that spans periods is drawn once for all of them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..sample import Floats, Sample
from ..survey import Codes, SamplingUnits, sampling_units

Cells = Sequence[Sequence[Sample]]  # by unit, then by period. Some units' periods may end early


class _Frame(NamedTuple):
    """One unit's sampling units over all periods. Its strata are those that are drawn from."""

    units: SamplingUnits
    merged: int  # strata that had a single sampling unit
    ends: Codes  # of each period's rows

    def multipliers(self, rng: np.random.Generator) -> Floats:
        """How many times each sampling unit counts in one draw."""
        strata, copies = self.units.strata, self.units.copies
        sizes, members = np.bincount(strata, copies), np.bincount(strata)
        picks = np.maximum(sizes - 1, 1).astype(np.int64)
        order, starts = strata.argsort(kind="stable"), members.cumsum() - members
        drawn = np.zeros(len(strata))
        if (copies == 1).all():
            places = starts.repeat(picks) + rng.integers(members.repeat(picks))
            drawn[order] = np.bincount(places, minlength=len(strata))
        else:  # counted rows, which are never expanded
            for rows, count, size in zip(np.split(order, starts[1:]), picks, sizes, strict=True):
                drawn[rows] = rng.multinomial(count, copies[rows] / size)
        return np.asarray(drawn * (sizes / picks)[strata] / copies)


class Resampler:
    """`merged_strata` had a single sampling unit. `fixed_cells` have one, and so no sampling error."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        has_design = any(
            cell.clusters is not None or cell.strata is not None for row in cells for cell in row
        )
        self._frames = list(map(_frame, cells)) if has_design else []
        self.merged_strata = sum(frame.merged for frame in self._frames)
        self.fixed_cells = sum(
            frame.units.copies[np.unique(of_row)].sum() == 1
            for frame in self._frames
            for of_row in np.split(frame.units.of_row, frame.ends[:-1])
        )

    def draw(self, rng: np.random.Generator) -> Cells:
        if not self._frames:
            return self._draw_rows(rng)
        by_unit = []
        for frame, cells in zip(self._frames, self._cells, strict=True):
            by_period = np.split(frame.multipliers(rng)[frame.units.of_row], frame.ends[:-1])
            # A cell whose few clusters were all passed over must still have a law.
            by_unit.append(
                [
                    cell.repeated(times * _counts(cell)) if times.any() else cell
                    for cell, times in zip(cells, by_period, strict=True)
                ]
            )
        return by_unit

    def _draw_rows(self, rng: np.random.Generator) -> Cells:
        by_unit: list[list[Sample]] = [[] for _ in self._cells]
        for period in range(max(map(len, self._cells))):
            for drawn, cells in zip(by_unit, self._cells, strict=True):
                if period < len(cells):
                    drawn.append(cells[period].resample(rng))
        return by_unit


def _frame(cells: Sequence[Sample]) -> _Frame:
    counts = [_counts(cell) for cell in cells]
    lengths = np.array(list(map(len, counts)))
    periods = np.arange(len(cells)).repeat(lengths)
    clusters, strata = _joined([cell.clusters for cell in cells]), _joined([cell.strata for cell in cells])
    units = sampling_units(len(periods), np.concatenate(counts), clusters, strata)

    # Periods that share no cluster are separate samples, each with strata of its own.
    first, last = np.full(len(units.strata), len(cells)), np.zeros(len(units.strata), np.int64)
    np.minimum.at(first, units.of_row, periods)
    np.maximum.at(last, units.of_row, periods)
    spanning = (np.bincount(first, minlength=len(cells)) - np.bincount(last, minlength=len(cells))).cumsum()
    samples = np.concatenate(([0], (spanning == 0).cumsum()))[first]
    groups = np.unique(samples * len(periods) + units.strata, return_inverse=True)[1]

    lonely, merged = np.bincount(groups, units.copies)[groups] == 1, 0
    for sample in np.unique(samples[lonely]):
        alone, others = lonely & (samples == sample), ~lonely & (samples == sample)
        # They make one stratum together. A single one joins the smallest other stratum.
        names, sizes = np.unique(
            groups[others if alone.sum() == 1 and others.any() else alone], return_counts=True
        )
        groups[alone] = names[sizes.argmin()]
        merged += int(alone.sum()) if (alone | others).sum() > 1 else 0
    return _Frame(units._replace(strata=np.unique(groups, return_inverse=True)[1]), merged, lengths.cumsum())


def _counts(cell: Sample) -> Floats:
    return np.ones(cell.size) if cell.counts is None else cell.counts


def _joined(columns: Sequence[Codes | None]) -> Codes | None:
    present = [column for column in columns if column is not None]
    return np.concatenate(present) if len(present) == len(columns) else None
