"""Where the treated people rank in the control group, and the law of those ranks in a later period."""

from typing import Literal, NamedTuple

import numpy as np

from ...sample import Floats, Sample, computed_law
from ..laws import cdf_at
from ..rearrangement import SLIVER

Ties = Literal["spread", "top", "bottom"]

_ROUNDING = 1e-10  # a CDF this close below a rank has reached it


class Ranks(NamedTuple):
    """A law on [0, 1]: `mass` at each of the sorted `points`, and the rest spread over intervals.

    The CDF of the spread part runs straight between `below` at the `edges` of those intervals.
    """

    points: Floats
    mass: Floats
    edges: Floats
    below: Floats

    def law_in(self, later: Sample) -> Sample:
        """The law of `later`'s quantile at these ranks. Its cost hardly grows with their number."""
        levels = later.cdf()
        mass = np.zeros(len(levels))
        passed = np.append(0, self.points.searchsorted(levels, side="right"))
        reached = np.flatnonzero(np.diff(passed))
        mass[reached] = np.add.reduceat(self.mass, passed[reached])
        if len(self.edges):
            spread = np.diff(np.interp(levels, self.edges, self.below), prepend=0.0)
            mass += np.where(spread > SLIVER, spread, 0)
        held = np.flatnonzero(mass)
        return computed_law(later.points[held], mass[held])


def ranks_among(treated: Sample, control: Sample, ties: Ties) -> Ranks:
    """Someone who shares a value with people of the control group may rank anywhere among them."""
    values = treated.points[:, 0]
    lowest, highest = cdf_at(control, np.nextafter(values, -np.inf)), cdf_at(control, values)
    tied = highest - lowest > 2 * _ROUNDING
    points, no_intervals = highest - _ROUNDING, np.empty(0)
    if ties == "bottom":
        points = np.sort(np.where(tied, lowest + _ROUNDING, points))
    if ties != "spread" or not tied.any():
        return Ranks(points, treated.mass, no_intervals, no_intervals)
    edges = np.column_stack((lowest[tied], highest[tied])).ravel()
    below = np.append(0.0, treated.mass[tied].cumsum()).repeat(2)[1:-1]
    return Ranks(points[~tied], treated.mass[~tied], edges, below)
