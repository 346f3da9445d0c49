"""Every cell of a panel as a curve on one grid, so that a weighted sum of cells is a product of matrices.

The curves are quantile functions, or CDFs for an outcome of few values.
"""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ...sample import Floats, Sample
from ..laws import cdf_at
from ..rearrangement import CDFS, QUANTILES, Curve

Cells = Sequence[Sequence[Sample]]  # by period, then by unit

_DECILES = np.arange(1, 10) / 10
_ROUNDING = 1e-10  # levels this close are the same
_NARROW = 10 * _ROUNDING


def _standard_edges() -> Floats:
    """A thousand equal bins, finer in the tails.

    A very narrow bin ends at each multiple of 0.005, so that a quantile there is no average over its bin.
    """
    tail = np.geomspace(1e-6, 1e-3, 20, endpoint=False)
    narrow = np.arange(1, 200) / 200 - _NARROW
    return np.sort(np.concatenate((np.arange(1001) / 1000, narrow, tail, 1 - tail)))


_STANDARD_EDGES = _standard_edges()

# A cell's last curve and its grid. Placebos ask for the same cells again, once for each unit.
_CURVES: WeakKeyDictionary[Sample, tuple[bytes, Floats]] = WeakKeyDictionary()


class CurveGrid(NamedTuple):
    """`knots` are where a curve's steps begin. Estimators compare curves at the steps numbered `probes`."""

    curve: Curve
    knots: Floats
    probes: NDArray[np.intp]

    def tabulate(self, cells: Cells) -> Floats:
        """(periods, units, knots)."""
        if self.curve is CDFS:
            return np.array([[cdf_at(cell, self.knots) for cell in row] for row in cells])
        if len(self.knots) == 1:  # every cell has one value
            return np.array([[cell.points[0] for cell in row] for row in cells])
        edges = np.append(self.knots, 1.0)
        key = edges.tobytes()
        return np.array([[_cached_quantiles(cell, edges, key) for cell in row] for row in cells])


def cdf_grid(cells: Cells) -> CurveGrid:
    values = np.unique(np.concatenate([cell.points[:, 0] for row in cells for cell in row]))
    return CurveGrid(CDFS, values, np.arange(len(values) - 1))  # every CDF ends at one


def quantile_grid(cells: Cells) -> CurveGrid:
    """The levels at which any cell's quantile jumps, which is exact. If those are many, a standard grid."""
    edges = np.array([0.0, 1.0])
    for cell in (cell for row in cells for cell in row if len(cell.mass) > 1):
        levels = cell.cdf()
        is_new = edges[edges.searchsorted(levels - _NARROW)] > levels + _NARROW
        if is_new.any():
            edges = np.union1d(edges, levels[is_new].round(12))
        if len(edges) > len(_STANDARD_EDGES):
            edges = _STANDARD_EDGES
            break
    return CurveGrid(QUANTILES, edges[:-1], edges.searchsorted(_DECILES - _ROUNDING) - 1)


def _cached_quantiles(cell: Sample, edges: Floats, key: bytes) -> Floats:
    cached = _CURVES.get(cell)
    if cached is None or cached[0] != key:
        cached = _CURVES[cell] = key, _mean_quantiles(cell, edges)
    return cached[1]


def _mean_quantiles(cell: Sample, edges: Floats) -> Floats:
    """The quantile function's mean between each two edges. Together these keep the cell's mean."""
    values, levels = cell.points[:, 0], cell.cdf()
    firsts = levels.searchsorted(np.minimum(edges[:-1] + _ROUNDING, 1))
    lasts = levels.searchsorted(edges[1:] - _ROUNDING)
    means = values[lasts]
    if (firsts < lasts).any():
        # Each bin is summed by itself, from its first value, so that an outlier costs the others no digits.
        bins = edges.searchsorted(levels[:-1], side="right").clip(max=len(means)) - 1
        jumps = np.arange(len(bins))
        inside = (firsts[bins] <= jumps) & (jumps < lasts[bins])
        areas = np.diff(values) * (edges[bins + 1] - levels[:-1])
        means = values[firsts] + np.bincount(bins[inside], areas[inside], len(means)) / np.diff(edges)
    return means
