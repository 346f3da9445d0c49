"""What the placebos say about an estimator on these data: its error, its power, and a band's width."""

import math
from collections.abc import Sequence

import numpy as np

from ..effects.comparison import Comparison
from ..effects.functionals import Functionals
from ..sample import Floats
from .calibration import Calibrated
from .gaps import Gaps, PlaceboScheme

POWER = 0.8
WIDE_BAND = 2.5  # times the typical interval. Without mass points a band is under twice as wide
_LEAST_SHOWN = 0.25  # of a donor's error; at zero, it and the treated unit are each other's only donor
_DECILES = np.arange(1, 10) / 10


def detectable_effect(calibrated: Calibrated, functionals: Functionals) -> Floats:
    """(outcomes,): the least average effect on the mean whose interval would exclude zero with `POWER`.

    A shift moves an interval and leaves its width. So it is the half-width, and enough more to outweigh
    that share of the placebos' scaled gaps. Each gap counts with both signs, as the effect may have either.
    """
    mean = functionals.mean
    gaps, sizes = calibrated.gaps[:, -1, :, mean], calibrated.sizes[:, -1, :, mean]
    scaled = gaps[1:] / sizes[1:]
    against = np.quantile(np.concatenate((scaled, -scaled)), POWER, axis=0, method="inverted_cdf")
    return np.asarray(calibrated.bands.upper[-1, :, mean] - gaps[0] + against * sizes[0])


def prediction_error(comparison: Comparison, scheme: PlaceboScheme, units: Sequence[Gaps]) -> Floats:
    """(outcomes,): the root mean square of the donors' gaps in the treated periods, where none was treated.

    It is taken at the nine deciles, or over the shares of a discrete outcome. The first of `units` is the
    treated one.
    """
    functionals, treated = comparison.functionals, slice(-1 - comparison.treated_periods, -1)
    places = functionals.shares if functionals.values else functionals.grid.searchsorted(_DECILES)
    observed, counterfactual = np.array([donor.features for donor in units[1:]]).swapaxes(0, 1)
    gaps = (observed - counterfactual)[:, treated][..., places]
    errors = gaps / _shown_of_errors(comparison, scheme, units)[:, None, None, None]
    return np.asarray(np.sqrt((errors**2).mean(axis=(0, 1, 3))))


def _shown_of_errors(comparison: Comparison, scheme: PlaceboScheme, units: Sequence[Gaps]) -> Floats:
    """(donors,): the share of each one's error that its gap shows.

    The treated unit's stand-in is made from the donors, so through it a donor helps to predict itself. That
    would flatter an estimator that leans on few donors.
    """
    if comparison.weights is None and comparison.estimator.gives_weights is not False:
        return np.ones(len(units) - 1)  # a plug-in may not use the donors at all
    contrasts = scheme.contrasts(units)
    return np.asarray(np.maximum(1 - contrasts[1:, 0] * contrasts[0, 1:], _LEAST_SHOWN))


def wide_band_notes(calibrated: Calibrated, functionals: Functionals) -> tuple[str, ...]:
    """A note for an outcome whose average quantile band owes its width to a single level."""
    if functionals.values or len(functionals.levels) == 1:
        return ()
    asked, bands = functionals.quantiles.asked, calibrated.bands
    notes = []
    for outcome in range(calibrated.gaps.shape[2]):
        gaps, sizes = (each[:, -1, outcome][:, asked] for each in (calibrated.gaps, calibrated.sizes))
        band = (bands.band_upper - bands.band_lower)[-1, outcome][asked] / (2 * sizes[0])
        pointwise = np.median((bands.upper - bands.lower)[-1, outcome][asked] / (2 * sizes[0]))
        if not band[0] > WIDE_BAND * pointwise > 0:
            continue
        scaled = np.abs(gaps[1:]) / sizes[1:]
        decisive = scaled[np.abs(scaled.max(axis=1) - band[0]).argmin()]
        level = functionals.levels[int(decisive.argmax())]
        notes.append(
            f"The quantile band is {math.floor(10 * band[0] / pointwise) / 10:g} times as wide as a typical "
            f"interval because of the level {level:g}. There a few placebos' gaps are far larger than the "
            "rest's, as they are where a level sits on a mass point. Leaving such levels out of `quantiles` "
            "narrows the band, and changes no interval."
        )
    return tuple(dict.fromkeys(notes))
