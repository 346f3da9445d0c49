"""How intervals for effects do against the true effects, whichever method of inference gave them."""

import numpy as np

from ...solvers.effects.effects import Bounds
from ...solvers.effects.functionals import Functionals
from ...solvers.inference.method import Bands
from ...solvers.sample import Floats


def interval_scores(bounds: Bounds, truth: Floats | None, functionals: Functionals) -> dict[str, float]:
    """Of the first outcome, under the names in `EFFECT_SCORES`. Coverage needs the truth; the rest do not."""
    found = Bands(
        *(bounds.columns[name][:, 0] for name in Bands._fields)
    )  # (treated periods + their average, features)
    curve, mean = functionals.quantiles.asked, functionals.mean
    scores = {
        "quantile_band_width": (found.band_upper - found.band_lower)[:-1, curve].mean(),
        "quantile_band_rejection": 1
        - covers(0.0, found.band_lower, found.band_upper)[:-1, curve].min(axis=1).mean(),
        "mean_width": (found.upper - found.lower)[:-1, mean].mean(),
        "mean_rejection": 1 - covers(0.0, found.lower, found.upper)[:-1, mean].mean(),
    }
    if truth is None:
        return scores
    pointwise = covers(truth[:, 0], found.lower, found.upper)
    uniform = covers(truth[:, 0], found.band_lower, found.band_upper)
    by_period = {each.name: pointwise[:, functionals.place(each.name)] for each in functionals.statistics}
    for name, points in (("quantile", functionals.quantiles.asked), ("cdf", functionals.cdfs.asked)):
        by_period[name] = pointwise[:, points].mean(axis=1)
        by_period[f"{name}_band"] = uniform[:, points].min(axis=1)
    for name, covered in by_period.items():
        scores[f"{name}_coverage"] = covered[:-1].mean()
        if len(covered) > 2:
            scores[f"average_{name}_coverage"] = covered[-1]
    return scores


def covers(truth: Floats | float, lower: Floats, upper: Floats) -> Floats:
    """One or zero, and NaN where the effect or its interval is undefined."""
    slack = 1e-12 * np.maximum(np.abs(truth), 1)  # with ties, an interval can be the true value alone
    inside = (lower - slack <= truth) & (truth <= upper + slack)
    return np.where(np.isnan(truth + lower + upper), np.nan, inside)
