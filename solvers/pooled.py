"""The units' distribution or quantile functions, as step functions on one pooled grid."""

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
    return _merge([sample.points[:, 0] for sample in samples], [sample.cdf() for sample in samples])


def quantile_jumps(samples: Sequence[Sample]) -> Jumps:
    """The samples' quantile functions on [0, 1]. Each closes with a jump to zero at one."""
    return _merge(
        [np.concatenate(([0.0], sample.cdf())) for sample in samples],
        [np.concatenate((sample.points[:, 0], [0.0])) for sample in samples],
    )


def _merge(positions: Sequence[Floats], levels: Sequence[Floats]) -> Jumps:
    pooled = np.concatenate(positions)
    units = np.arange(len(positions)).repeat([len(each) for each in positions])
    order = pooled.argsort(kind="stable")  # merges the sorted runs
    return Jumps(pooled[order], units[order], np.concatenate(levels)[order])
