"""Quick, rounded mixtures for the placebos of a large panel, when estimators are compared.

A difference in differences pools every donor and period, and sorts the result. Doing so again for each
placebo takes most of a fit's time. On values that all cells share, pooling is a sum of vectors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ...problem import Panel
from ...sample import Floats, Sample, computed_law, mixture, spread
from ..laws import quantiles

_VALUES = 2048
_LEAST_POOLED = 8 * _VALUES  # distinct values in a period's cells; with fewer, exact sums are as quick
_MOST_ROUNDING = 0.005  # the mean distance that a cell's people may be moved, as a share of its spread

# A cell's last lattice, and its masses there. Every placebo asks for the same cells.
_MASSES: WeakKeyDictionary[Sample, tuple["Lattice", Floats | None]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Lattice:
    values: Floats

    def mixture(self, weights: Floats, cells: Sequence[Sample]) -> Sample:
        """The mixture on these values. It is left exact if they are too sparse for one of its cells."""
        total = np.zeros(len(self.values))
        for weight, cell in zip(weights, cells, strict=True):
            cached = _MASSES.get(cell)
            if cached is None or cached[0] is not self:
                cached = _MASSES[cell] = self, self._masses(cell)
            if cached[1] is None:
                return mixture(weights, cells)
            total += weight * cached[1]
        held = np.flatnonzero(total)
        return computed_law(self.values[held, None], total[held])

    def _masses(self, cell: Sample) -> Floats | None:
        """Each point's mass is split between the values on either side of it, which keeps the mean."""
        values, points = self.values, cell.points[:, 0]
        upper = values.searchsorted(points).clip(1, len(values) - 1)
        below, above = points - values[upper - 1], values[upper] - points
        to_upper = (below / (below + above)).clip(0, 1)
        moved = to_upper * np.abs(above) + (1 - to_upper) * np.abs(below)
        # Rounding must also stay well below sampling error, or it would widen the intervals.
        if (cell.mass * moved).sum() > min(_MOST_ROUNDING, 0.5 / cell.effective_size**0.5) * spread(cell):
            return None
        masses = np.bincount(upper, cell.mass * to_upper, len(values))
        return np.asarray(masses + np.bincount(upper - 1, cell.mass * (1 - to_upper), len(values)))


def lattice_for(panel: Panel) -> Lattice | None:
    """Quantiles of all cells but the treated unit's later ones, densest in the tails. None if small."""
    cells = [cell for problem in panel.pre for cell in problem.units]
    if sum(len(cell.mass) for cell in cells) < _LEAST_POOLED * len(panel.pre):
        return None
    cells += [cell for problem in panel.post for cell in problem.donors]
    levels = (1 - np.cos(np.linspace(0, np.pi, _VALUES))) / 2
    values = np.unique(quantiles(mixture(np.ones(len(cells)), cells), levels))
    return Lattice(values) if len(values) > 1 else None
