"""What a row keeps of intervals for effects, whichever method of inference gave them."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ...experiments.measures.entries import Entry
from ...experiments.measures.intervals import AVERAGE, CURVE_SCORES, LEVEL, LOWER, STANDARD_ERROR, UPPER
from ...experiments.measures.measure import covers, excludes_zero, width
from ...solvers.effects.effects import Bounds
from ...solvers.effects.functionals import Functionals
from ...solvers.sample import Floats


def interval_numbers(
    kind: str, bounds: Bounds, functionals: Functionals, periods: Mapping[str, int]
) -> Iterator[tuple[Entry, float]]:
    """Each statistic's bounds, for the first outcome. `periods` has the rows to keep, by their labels."""
    if bounds.level is not None:
        yield Entry(kind, LEVEL), bounds.level[-1, 0, functionals.mean]
    for name, values in bounds.columns.items():
        if name not in (LOWER, UPPER, STANDARD_ERROR):
            continue
        for period, row in periods.items():
            for statistic in functionals.statistics:
                if not math.isnan(value := values[row, 0, functionals.place(statistic.name)]):
                    yield Entry(kind, name, statistic.name, period), value


def spans_curves(bounds: Bounds, functionals: Functionals) -> bool:
    return bounds.band_lower is not None or not np.isnan(bounds.lower[..., functionals.quantiles.asked]).any()


def curve_scores(
    bounds: Bounds, truth: Floats | None, functionals: Functionals, treated_periods: int
) -> dict[str, float]:
    """`CURVE_SCORES` of the first outcome: their means over single periods, and those of the average."""
    scores = {}
    for name, by_period in _scores_by_period(bounds, truth, functionals):
        scores[name] = float(by_period[-1 - treated_periods : -1].mean())
        if treated_periods > 1:
            scores[AVERAGE + name] = float(by_period[-1])
    return scores


def _scores_by_period(
    bounds: Bounds, truth: Floats | None, functionals: Functionals
) -> Iterator[tuple[str, Floats]]:
    """Each is (periods + 1,). Coverage needs the truth, and the rest do not."""
    pointwise, band = (bounds.lower[:, 0], bounds.upper[:, 0]), None
    yield "mean_width", width(*pointwise)[:, functionals.mean]
    yield "mean_rejection", excludes_zero(*pointwise)[:, functionals.mean]
    if bounds.band_lower is not None and bounds.band_upper is not None:
        band = (bounds.band_lower[:, 0], bounds.band_upper[:, 0])
        yield "quantile_band_width", width(*band)[:, functionals.quantiles.asked].mean(axis=1)
        yield "quantile_band_rejection", excludes_zero(*band)[:, functionals.quantiles.asked].max(axis=1)
    if truth is None:
        return
    covered = covers(*pointwise, truth[:, 0])
    for statistic in functionals.statistics:
        if (name := f"{statistic.name}_coverage") in CURVE_SCORES:
            yield name, covered[:, functionals.place(statistic.name)]
    for name, curve in (("quantile", functionals.quantiles), ("cdf", functionals.cdfs)):
        yield f"{name}_coverage", covered[:, curve.asked].mean(axis=1)
        if band is not None:
            yield f"{name}_band_coverage", covers(*band, truth[:, 0])[:, curve.asked].min(axis=1)
