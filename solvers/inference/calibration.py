"""Intervals for effects from the gaps of placebos, which hold sampling error, shocks and misfit alike.

Arrays run over units first, and unit 0 is the treated one. Each unit's gaps are divided by the size expected
of them, so that a small or badly fitted unit can be compared with the others. The interval is the treated
unit's expected size times an order statistic of the placebos' scaled gaps.

Whatever is pooled along a curve is pooled over its usual levels, so only a band depends on those asked for.
"""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..effects.functionals import Functionals
from ..sample import Floats
from .method import Bands

TIE = 1e-6  # statistics within this share of the treated unit's are ties: the fits are no more exact
_LEAST_BINOMIAL = 0.05 * 0.95  # a CDF's gap is taken to vary at least as it does at the level 0.05
_LEAST_SHAPE = 0.1  # of the squared shape, as a share of its mean over units and of its middle over a curve


class Calibrated(NamedTuple):
    """Each has the effects' shape. `levels` are the true confidence levels, lower where placebos are few.

    `p_values` test that an effect is zero, and `band_p_values` that its whole curve is.
    """

    bands: Bands
    levels: Floats
    p_values: Floats
    band_p_values: Floats
    gaps: Floats  # every unit's, unscaled, along a first axis
    sizes: Floats  # likewise, how large those should be without an effect


def expected_sizes(
    features: Floats, held_out: Floats, noise: Floats, noise_before: Floats, functionals: Functionals
) -> Floats:
    """(units, periods, outcomes, features): how large each gap should be without an effect, up to a factor.

    `features` and `held_out` are (units, 2, periods, outcomes, features), observed and then counterfactual.
    `noise` (units, periods) is in proportion to a gap's sampling variance, as is `noise_before` (units,) for
    the held-out gaps. Half of a size comes from the unit's own held-out gaps, and half from a line through
    all units' against their noise. A unit above that line keeps its own size whole: its misfit tends to last.
    """
    by_period = _squared_gaps(held_out, functionals)
    squares = _mean(by_period, axis=1)
    shape = _squared_shape(squares, functionals)
    roughness = _roughness(by_period / shape, noise_before, noise, functionals)
    own = _by_curve(squares / shape, functionals)
    intercept, slope = _line(own, noise_before)
    expected = intercept + slope * noise[..., None, None]
    before = intercept + slope * noise_before[:, None, None]
    # Where cells have grown or shrunk since, the unit's own part moves with the line.
    own = np.where(np.isnan(own), before, own)[:, None] * expected / before[:, None]
    return np.sqrt(shape * roughness * (own + np.maximum(own, expected)) / 2) * profile(features, functionals)


def sizes_without_held_out(
    features: Floats, in_sample: Floats, noise: Floats, functionals: Functionals, treated_periods: int
) -> Floats:
    """`expected_sizes` where a single fitted period leaves nothing to hold out.

    The shape and the line come from the placebos' later gaps, and each unit adds its misfit in that period.
    """
    later = slice(-1 - treated_periods, -1)
    by_period = _squared_gaps(features[1:, :, later], functionals)
    squares = _mean(by_period, axis=1)
    shape = _squared_shape(squares, functionals)
    roughness = _roughness(by_period / shape, noise[1:, -1], noise, functionals)
    unfitted = np.nan_to_num(_by_curve(_squared_gaps(in_sample, functionals)[:, 0] / shape, functionals))
    intercept, slope = _line(_by_curve(squares / shape, functionals), noise[1:, -1])
    expected = intercept + slope * noise[..., None, None]
    return np.sqrt(shape * roughness * (expected + unfitted[:, None])) * profile(features, functionals)


def sizes_from_noise(held_out: Floats, noise: Floats, functionals: Functionals) -> Floats:
    """(units, outcomes, features): how large held-out gaps should be, by the line through all units alone.

    A unit's own gaps are left out of its size, since they would hide the trend that leads are to show.
    """
    squares = _mean(_squared_gaps(held_out, functionals), axis=1)
    shape = _squared_shape(squares, functionals)
    intercept, slope = _line(_by_curve(squares / shape, functionals), noise)
    return np.sqrt(shape * (intercept + slope * noise[:, None, None]))


def profile(features: Floats, functionals: Functionals) -> Floats:
    """One, but for CDFs: each unit reads those at its own points, where gaps vary as sqrt(F (1 - F)) does."""
    found = np.ones_like(features[:, 0])
    cdfs = features[..., functionals.cdfs.whole]
    variances = np.maximum((cdfs * (1 - cdfs)).max(axis=1), _LEAST_BINOMIAL)
    found[..., functionals.cdfs.whole] = np.sqrt(variances)
    return found


def calibrate(gaps: Floats, sizes: Floats, level: float, functionals: Functionals) -> Calibrated:
    """From (units, periods, outcomes, features). Placebos count only where their feature is defined."""
    scaled = np.abs(gaps) / sizes
    largest = np.full_like(scaled, np.nan)
    for curve in functionals.curves:
        largest[..., curve.asked] = scaled[..., curve.asked].max(axis=-1, keepdims=True)
    (point, levels, p_values), (band, _, band_p_values) = _rank(scaled, level), _rank(largest, level)
    effects, reach, band_reach = gaps[0], point * sizes[0], band * sizes[0]
    found = Bands(effects - reach, effects + reach, effects - band_reach, effects + band_reach)
    return Calibrated(found, levels, p_values, band_p_values, gaps, sizes)


def _rank(statistics: Floats, level: float) -> tuple[Floats, Floats, Floats]:
    """The critical value, its true level, and the treated unit's p-value. Ties count against rejection."""
    own, placebos = statistics[0], np.sort(statistics[1:], axis=0)  # NaN goes last
    count = (~np.isnan(placebos)).sum(axis=0)
    needed = np.ceil(level * (count + 1) - 1e-9).astype(np.intp)
    critical = np.take_along_axis(placebos, (np.minimum(needed, count) - 1)[None], axis=0)[0]
    undefined = np.isnan(own + critical)
    p_values = (1 + (placebos >= (1 - TIE) * own).sum(axis=0)) / (count + 1)
    levels = np.where(needed > count, count / (count + 1), level)
    return critical, np.where(undefined, np.nan, levels), np.where(undefined, np.nan, p_values)


def _squared_gaps(features: Floats, functionals: Functionals) -> Floats:
    return ((features[:, 0] - features[:, 1]) / profile(features, functionals)) ** 2


def _squared_shape(squares: Floats, functionals: Functionals) -> Floats:
    """(outcomes, features): the median unit's squared gap, kept above zero at mass points."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all may be NaN
        shape = np.maximum(np.nanmedian(squares, axis=0), _LEAST_SHAPE * _mean(squares, axis=0))
    quantiles, cdfs = functionals.curves
    shape[:, cdfs.whole] = shape[:, cdfs.usual].mean(axis=-1, keepdims=True)
    for outcome in shape:
        usual = outcome[quantiles.usual]
        if (usual > 0).any():
            least = _LEAST_SHAPE * np.median(usual[usual > 0])
            outcome[quantiles.whole] = np.maximum(outcome[quantiles.whole], least)
    return np.where(shape > 0, shape, 1.0)


def _by_curve(relative: Floats, functionals: Functionals) -> Floats:
    """Each feature's value pooled with those of its curve, since one feature's few gaps say little."""
    pooled = relative.copy()
    for curve in functionals.curves:
        pooled[..., curve.whole] = relative[..., curve.usual].mean(axis=-1, keepdims=True)
    main_curve = functionals.cdfs if functionals.values else functionals.quantiles
    main, others = pooled[..., main_curve.whole][..., :1], functionals.off_curves
    pooled[..., others] = np.where(np.isnan(relative[..., others]), main, (relative[..., others] + main) / 2)
    return pooled


def _roughness(relative: Floats, their_noise: Floats, noise: Floats, functionals: Functionals) -> Floats:
    """A factor for each curve's squared sizes at `noise`, from (units, periods, outcomes, features).

    A band ranks the largest gap along a curve. A shock moves the curve as one, but sampling error is rough,
    so a noisy unit's largest gap is a larger multiple of its mean. The factor is that multiple, as a power of
    the noise.
    """
    factors = np.ones((*noise.shape, *relative.shape[2:]))
    if not _varies(their_noise):
        return factors
    middle = np.log(their_noise).mean()
    offsets = np.log(their_noise) - middle
    wanted = np.clip(np.log(noise) - middle, offsets.min(), offsets.max())
    for curve in functionals.curves:
        usual = relative[..., curve.usual]
        largest, mean = usual.max(axis=-1).mean(axis=1), usual.mean(axis=(1, 3))
        multiples = np.divide(largest, mean, out=np.ones_like(mean), where=mean > 0)
        powers = np.maximum(offsets @ np.log(multiples) / (offsets @ offsets), 0)
        factors[..., curve.whole] = np.exp(wanted[..., None] * powers)[..., None]
    return factors


def _varies(noise: Floats) -> bool:
    return float(np.ptp(noise)) > TIE * float(noise.max())


def _line(values: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Least squares of (units, ...) on (units,), with neither coefficient negative, and not both zero."""
    x, mean = noise[:, None, None], values.mean(axis=0)
    offsets = x - x.mean()
    slope = np.zeros_like(mean)
    if _varies(noise):
        slope = np.maximum((offsets * values).sum(axis=0) / (offsets**2).sum(), 0)
    intercept = mean - slope * x.mean()
    slope = np.where(intercept < 0, (x * values).sum(axis=0) / (x * x).sum(), slope)
    return np.where(mean > 0, np.maximum(intercept, 0), 1.0), slope


def _mean(values: Floats, axis: int) -> Floats:
    """Of the entries that are not NaN."""
    known: NDArray[np.bool_] = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(known, values, 0).sum(axis=axis) / known.sum(axis=axis))
