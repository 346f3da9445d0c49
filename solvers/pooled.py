"""The units' distribution functions on the pooled support of a one-dimensional problem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .sample import Floats, Sample


class Jumps(NamedTuple):
    """Step functions as one sorted list: at `positions[i]`, that of unit `units[i]` jumps to `levels[i]`."""

    positions: Floats
    units: NDArray[np.intp]
    levels: Floats


def cdf_jumps(samples: Sequence[Sample]) -> Jumps:
    """The samples' distribution functions, which start at zero."""
    positions = np.concatenate([sample.points[:, 0] for sample in samples])
    units = np.arange(len(samples)).repeat([len(sample.mass) for sample in samples])
    levels = np.concatenate([sample.cdf() for sample in samples])
    order = positions.argsort(kind="stable")  # merges the sorted runs
    return Jumps(positions[order], units[order], levels[order])
