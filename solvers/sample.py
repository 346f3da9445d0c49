"""A weighted sample, seen as a discrete probability law."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..common.errors import InputError
from .survey import Codes, sampling_units, variance_of_total

Floats = NDArray[np.float64]

_BEST_STRATIFICATION = 100  # times Kish's count


class Sample:
    """Observations, seen as a discrete probability law.

    Solvers see only `points`, `mass` and `count`, so the order of rows never matters to an estimate, and a
    whole-number weight is the same as repeated rows.

    Args:
        values: The observations, (n,) or (n, d) for d outcomes.
        weights: Survey weights (n,). Rows of weight zero are left out.
        counts: How many identical observations each row stands for (n,), as in a frequency table.
        clusters: Each row's cluster (n,), as whole numbers that mean the same in all of a unit's periods.
        strata: Each row's stratum (n,), likewise. Clusters lie within strata.
        covariates: Each row's covariates (n, k), which `covariates.balanced` holds fixed.

    Attributes:
        points: The distinct observations (k, d), in lexicographic order.
        mass: Their probabilities (k,), which sum to one.
    """

    __slots__ = (
        "__weakref__",
        "_places",
        "_rows",
        "_tilts",
        "_weights",
        "clusters",
        "counts",
        "covariates",
        "mass",
        "points",
        "strata",
    )

    def __init__(
        self,
        values: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        counts: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> None:
        rows = _as_floats(values, "observations")
        if rows.ndim not in (1, 2) or rows.size == 0:
            raise InputError(f"observations need the shape (n,) or (n, d) with n > 0, not {rows.shape}")
        self._rows = rows.reshape(len(rows), -1)
        self._weights = None if weights is None else _checked_weights(weights, len(rows), "survey weights")
        self.counts = None if counts is None else _checked_counts(counts, len(rows))
        self.clusters = None if clusters is None else _checked_codes(clusters, len(rows), "clusters")
        self.strata = None if strata is None else _checked_codes(strata, len(rows), "strata")
        self.covariates = None if covariates is None else _checked_covariates(covariates, len(rows))
        self._tilts: Floats | None = None  # the factors that balancing puts on the survey weights
        self._places: NDArray[np.intp] | None = None  # each row's point, once a resample needs it
        if (totals := self._totals) is not None and not _all(totals):
            if not totals.any():
                raise InputError("no row has both a positive survey weight and a positive count")
            for name in ("_rows", "_weights", "counts", "clusters", "strata", "covariates"):
                if (column := getattr(self, name)) is not None:
                    setattr(self, name, column[totals > 0])
        self.points, self.mass = _merge_ties(self._rows, self._totals)

    @property
    def observations(self) -> tuple[Floats, Floats | None]:
        """The rows (n, d) of positive weight as they were given, and any survey weights times counts."""
        return self._rows, self._totals

    @property
    def dimension(self) -> int:
        """The number of outcomes."""
        return int(self.points.shape[1])

    @property
    def size(self) -> int:
        """The number of observations of positive weight, ties and counts included."""
        return len(self._rows) if self.counts is None else round(float(self.counts.sum()))

    @property
    def total(self) -> float:
        """The population that it stands for: the sum of its survey weights, or else its size."""
        return float(len(self._rows) if (totals := self._survey_totals) is None else totals.sum())

    @property
    def shares(self) -> Floats:
        """Each row's part (n,) of the total weight."""
        return _as_shares(self._totals, len(self._rows))

    @property
    def survey_shares(self) -> Floats:
        """The `shares` before any balancing."""
        return _as_shares(self._survey_totals, len(self._rows))

    @property
    def count(self) -> float:
        """The observations it stands for. Whole-number weights are counts; else the least counts as one."""
        if (totals := self._survey_totals) is None:
            return len(self._rows)
        weights = self._weights
        unit = float(weights.min()) if weights is not None and (weights % 1).any() else 1.0
        return min(math.fsum(totals) / unit, 1e15)

    @property
    def effective_size(self) -> float:
        """The size of a simple random sample whose mean has the same variance.

        It is Kish's count, or with clusters or strata the outcome's variance over that of its mean.
        """
        if self._totals is None and self.clusters is None and self.strata is None:
            return len(self._rows)
        shares = self.shares
        kish = float(1 / (shares * shares / (1 if self.counts is None else self.counts)).sum())
        if self.clusters is None and self.strata is None:
            return kish
        units = sampling_units(len(shares), self.counts, self.clusters, self.strata)
        if len(self.mass) == 1 or units.copies.sum() == 1:
            return min(kish, float(units.copies.sum()))
        deviations = self._rows - shares @ self._rows
        of_mean = sum(variance_of_total(shares * each, units) for each in deviations.T)
        variance = float((shares @ deviations**2).sum())
        # A few clusters can agree by chance. Only strata can beat independent rows.
        most = kish if self.strata is None else _BEST_STRATIFICATION * kish
        return max(1.0, variance / max(of_mean, variance / most))

    def cdf(self) -> Floats:
        """The running sum of `mass`. It ends at exactly one, so rounding adds no mass to the far tail."""
        levels = self.mass.cumsum()
        levels /= levels[-1]
        return levels

    def resample(self, rng: np.random.Generator) -> "Sample":
        """A bootstrap sample: observations drawn with replacement, each keeping its survey weight."""
        if self.counts is not None:
            return self.repeated(rng.multinomial(self.size, self.counts / self.counts.sum()).astype(float))
        return self._of_rows(rng.integers(len(self._rows), size=len(self._rows)), None)

    def repeated(self, counts: Floats) -> "Sample":
        """The same rows with other counts (n,), which need not be whole. Not all may be zero."""
        kept = np.flatnonzero(counts)
        return self._of_rows(kept, counts[kept])

    def scaled(self, factors: Floats) -> "Sample":
        """The same rows, with each outcome multiplied by its factor."""
        return self.with_outcomes(self._rows * factors)

    def with_outcomes(self, rows: Floats) -> "Sample":
        """The same rows and survey design, with other outcomes (n, d) in the order of `observations`."""
        changed = copy.copy(self)
        changed._rows, changed._places = _as_floats(rows, "observations"), None
        changed.points, changed.mass = _merge_ties(changed._rows, self._totals)
        return changed

    def with_total(self, total: float) -> "Sample":
        """The same law, with survey weights that stand for this population."""
        changed = copy.copy(self)
        weights = np.ones(len(self._rows)) if self._weights is None else self._weights
        changed._weights = weights * (total / self.total)
        return changed

    def tilted(self, tilts: Floats) -> "Sample":
        """The same rows, with positive factors (n,) on their survey weights, in place of any earlier ones."""
        places, tilted = self._row_places(), copy.copy(self)
        tilted._tilts = tilts
        mass = np.bincount(places, tilted._totals)
        tilted.mass = mass / mass.sum()
        return tilted

    @property
    def _totals(self) -> Floats | None:
        totals = self._survey_totals
        if self._tilts is None:
            return totals
        return self._tilts if totals is None else totals * self._tilts

    @property
    def _survey_totals(self) -> Floats | None:
        if self.counts is None:
            return self._weights
        return self.counts if self._weights is None else self._weights * self.counts

    def _row_places(self) -> NDArray[np.intp]:
        if self._places is None:
            self._places = (
                self.points[:, 0].searchsorted(self._rows[:, 0])
                if self.dimension == 1
                else np.unique(self._rows + 0.0, axis=0, return_inverse=True)[1].ravel()
            )
        return self._places

    def _of_rows(self, picks: NDArray[np.intp], counts: Floats | None) -> "Sample":
        # Its points are among these, in the same order, so nothing needs sorting again.
        drawn = object.__new__(Sample)
        drawn._rows, drawn.counts = self._rows.take(picks, axis=0), counts
        drawn._weights = None if self._weights is None else self._weights[picks]
        drawn._tilts = None if self._tilts is None else self._tilts[picks]
        drawn.covariates = None if self.covariates is None else self.covariates.take(picks, axis=0)
        drawn._places = drawn.clusters = drawn.strata = None
        mass = np.bincount(self._row_places()[picks], drawn._totals)
        kept = np.flatnonzero(mass)
        drawn.points, drawn.mass = self.points[kept], mass[kept] / mass.sum()
        return drawn

    def __repr__(self) -> str:
        return f"Sample({len(self.mass)} distinct points in {self.dimension}-D)"


def mixture(weights: Floats, samples: Sequence[Sample]) -> Sample:
    """The law sum_j weights[j] * samples[j]."""
    shares = _checked_weights(weights, len(samples), "weights")
    used = [(share, sample) for share, sample in zip(shares, samples, strict=True) if share > 0]
    points = np.concatenate([sample.points for _, sample in used])
    return computed_law(points, np.concatenate([share * sample.mass for share, sample in used]))


def computed_law(points: Floats, mass: Floats) -> Sample:
    """`Sample(points, mass)` for points (n, d) that come in a few sorted runs, as computed ones do.

    It skips the checks of users' data, and adds tied masses in the order given.
    """
    if points.shape[1] > 1 or not _all(mass):
        return Sample(points, mass)
    law = object.__new__(Sample)
    law._rows, law._weights = points, mass
    law._places = law._tilts = law.counts = law.clusters = law.strata = law.covariates = None
    order = points[:, 0].argsort(kind="stable")
    values, mass = points[:, 0][order] + 0.0, mass[order]
    if not _all(differs := values[1:] != values[:-1]):
        starts = np.flatnonzero(np.concatenate(([True], differs)))
        values, mass = values[starts], np.add.reduceat(mass, starts)
    law.points, law.mass = values[:, None], mass / mass.sum()
    return law


def spread(sample: Sample) -> float:
    """The mean absolute deviation from the mean, summed over the outcomes."""
    points, mass = sample.points, sample.mass[:, None]
    return float((mass * np.abs(points - (mass * points).sum(axis=0))).sum())


def marginal(sample: Sample, outcome: int) -> Sample:
    """The law of one outcome."""
    return sample if sample.dimension == 1 else Sample(sample.points[:, outcome], sample.mass)


def _as_floats(values: ArrayLike, what: str) -> Floats:
    try:
        plain = type(values) is np.ndarray and values.dtype.kind == "f"
        if not plain and (np.asarray(values).dtype.kind in "cmM" or np.ma.is_masked(values)):
            raise TypeError("not masked, complex or times")  # NumPy would convert these silently
        array = np.array(values, dtype=np.float64, order="C")
    except (OverflowError, TypeError, ValueError) as error:
        raise InputError(f"{what} must be an array of numbers ({error})") from None
    if not _all(np.isfinite(array)):
        raise InputError(f"{what} hold NaN or infinite values; drop or replace those rows")
    return array


def _checked_weights(weights: ArrayLike, rows: int, what: str) -> Floats:
    array = _as_floats(weights, what)
    if array.shape != (rows,):
        raise InputError(f"{rows} observations need {rows} {what}, not the shape {array.shape}")
    largest = array.max()
    if array.min() < 0 or largest == 0:
        raise InputError(f"{what} must be zero or more, and at least one must be positive")
    return array if largest < 1e200 else array / float(largest)  # their sum must not overflow


def _checked_counts(counts: ArrayLike, rows: int) -> Floats:
    array = _checked_weights(counts, rows, "counts")
    if (array % 1).any() or array.sum() > 1e15:
        raise InputError("counts must be whole numbers that sum to at most 1e15; give others as weights")
    return array


def _checked_codes(codes: ArrayLike, rows: int, what: str) -> Codes:
    array = np.asarray(codes)
    if array.shape != (rows,) or array.dtype.kind not in "iub":
        raise InputError(f"{rows} observations need {rows} whole numbers as their {what}")
    return array.astype(np.int64)


def _checked_covariates(covariates: ArrayLike, rows: int) -> Floats:
    array = _as_floats(covariates, "covariates")
    if array.ndim not in (1, 2) or len(array) != rows:
        raise InputError(f"{rows} observations need {rows} rows of covariates, not the shape {array.shape}")
    return array.reshape(rows, -1)


def _as_shares(totals: Floats | None, rows: int) -> Floats:
    return _equal_mass(rows) if totals is None else totals / totals.sum()


def _merge_ties(rows: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    one_outcome = rows.shape[1] == 1
    points = rows + 0.0  # turns -0.0 into 0.0, so that equal samples have equal bytes
    if one_outcome and weights is None:
        points.sort(axis=0)
    else:
        order = rows[:, 0].argsort() if one_outcome else _lexicographic_order(rows)
        points, weights = points.take(order, axis=0), None if weights is None else weights[order]
    differs = points[1:] != points[:-1]
    differs = differs[:, 0] if one_outcome else differs.any(axis=1)
    if weights is None and _all(differs):
        return points, _equal_mass(len(points))
    mass = np.ones(len(rows)) if weights is None else weights
    if not _all(differs):
        if weights is not None:  # add tied weights in one order, so that rounding ignores the order of rows
            mass = _sorted_within(np.concatenate(([0], differs.cumsum())), mass)
        starts = np.flatnonzero(np.concatenate(([True], differs)))
        points, mass = points[starts], np.add.reduceat(mass, starts)
    return points, mass / mass.sum()


def _lexicographic_order(rows: Floats) -> NDArray[np.intp]:
    """Without ties the first outcome decides, and sorting by it alone is several times quicker."""
    order = rows[:, 0].argsort()
    first = rows[order, 0]
    return order if _all(first[1:] != first[:-1]) else np.lexsort(rows.T[::-1])


def _sorted_within(groups: NDArray[np.int64], values: Floats) -> Floats:
    """The values by group, then by size. One whole-number key sorts several times faster than two."""
    order = values.argsort()
    keys = groups[order] * len(order) + np.arange(len(order))
    keys.sort()
    return values[order[keys % len(order)]]


# A simulation builds dozens of small samples in each replication, so NumPy's overhead per call matters.
def _all(values: NDArray[Any]) -> bool:
    return bool(np.count_nonzero(values) == values.size)


def _equal_mass(count: int) -> Floats:
    mass = np.empty(count)
    mass.fill(1 / count)
    return mass
