"""A difference in differences of CDFs can give some values a negative share, which rearranging hides.

Where that share is beyond sampling error, it refutes the assumption that shares move alike (Roth and
Sant'Anna 2023), and so the user is told.
"""

import math
from collections.abc import Iterable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ....common.warnings import Remark
from ...sample import Floats, Sample
from ..estimator import Donors, Fitted
from ..rearrangement import Steps

_FALSE_ALARMS = 0.05  # at most, over all periods and runs of values
_MOST_CLASSES = 20  # neighbouring runs of a continuous outcome are alike, so it counts as this many values
_NOTABLE = 0.001


class _Fall(NamedTuple):
    """A CDF falls by `size` over the values from `lowest` to `highest`. It has `steps` in all."""

    size: float
    lowest: float
    highest: float
    steps: int


def _largest_fall(cdf: Steps) -> _Fall:
    levels = np.append(0.0, cdf.values)
    falls = np.maximum.accumulate(levels) - levels
    end = max(int(falls.argmax()), 1)
    start = int(levels[:end].argmax())
    return _Fall(float(falls[end]), float(cdf.knots[start]), float(cdf.knots[end - 1]), len(cdf.knots))


def negative_share_warnings(
    cdfs: Iterable[Steps], fitted: Fitted, donors: Donors, weights: Floats, time_weights: Floats | None = None
) -> list[str]:
    """A warning if the largest fall in these CDFs, one for each period of `donors`, is beyond sampling error.

    They were made with these weights for the donors, and for the fitted periods if those are not equal.
    """
    if time_weights is None:
        time_weights = np.full(len(fitted), 1 / len(fitted))
    falls = dict(zip(donors, map(_largest_fall, cdfs), strict=True))
    period, fall = max(falls.items(), key=lambda item: item[1].size)
    if fall.size < _NOTABLE:
        return []
    treated = [problem.treated for problem in fitted.values()]
    control = [donor for problem in fitted.values() for donor in problem.donors]
    # If the true share is zero, the treated unit's sample understates its own by the size of the fall.
    error = math.sqrt(
        _variance(fall, treated, time_weights, understated=fall.size)
        + _variance(fall, control, np.outer(time_weights, weights).ravel())
        + _variance(fall, donors[period], weights)
    )
    classes = min(fall.steps, _MOST_CLASSES)
    runs = len(falls) * classes * (classes + 1) / 2
    if fall.size <= NormalDist().inv_cdf(1 - _FALSE_ALARMS / runs) * error:
        return []
    size = f"{fall.size:.2f}" if fall.size >= 0.1 else f"{fall.size:#.2g}"
    text = (
        f"A counterfactual gives some values a negative share, -{size}, which is clipped to 0. That is "
        f"beyond sampling error (a standard error of {error:#.2g}), so it is evidence against the assumption "
        "that the treated unit's shares would have changed as the donors' did. "
        "`estimator='changes-in-changes'` does not assume that."
    )
    return [Remark(text, "negative share")]


def _variance(fall: _Fall, cells: Sequence[Sample], weights: Floats, understated: float = 0.0) -> float:
    """Of the share that a mixture of cells gives to the values of the fall."""
    share, inverse_size = understated, 0.0
    for cell, weight in zip(cells, weights, strict=True):
        values = cell.points[:, 0]
        inside = slice(values.searchsorted(fall.lowest), values.searchsorted(fall.highest, side="right"))
        share += weight * cell.mass[inside].sum()
        inverse_size += weight**2 / cell.effective_size
    # One more observation inside and one outside keep a share of 0 or 1 from seeming certain.
    share = (min(max(share, 0.0), 1.0) + inverse_size) / (1 + 2 * inverse_size)
    return float(share * (1 - share) * inverse_size)
