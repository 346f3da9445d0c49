"""Fitted panels, for tests of estimators and inference."""

import numpy as np

from wdsc.solvers import Estimator, Panel, Problem, Sample, make_estimator
from wdsc.solvers.effects.comparison import Comparison
from wdsc.solvers.effects.functionals import Functionals
from wdsc.solvers.inference.bootstrap import Bootstrap
from wdsc.solvers.inference.method import InferenceOptions
from wdsc.solvers.inference.placebo import PlaceboInference


def compared(panel, estimator, functionals=None, **settings):
    """`estimator` may be a name, or a solver for a synthetic control with these settings."""
    if isinstance(estimator, str):
        estimator = make_estimator(estimator)
    elif not isinstance(estimator, Estimator):
        estimator = make_estimator("synthetic", solver=estimator, **settings)
    (estimate,) = estimator.fit([Panel(panel.pre)], [0], "cpu")
    return Comparison(estimator, panel, estimate, functionals or Functionals())


def as_panel(cells, post):
    """From observations or samples by period and then by unit, the treated unit first."""
    problems = tuple(Problem(treated, donors) for treated, *donors in cells)
    return Panel(problems[:-post], problems[-post:])


def shocked_cells(seed, units=8, periods=5):
    """Unequal cells of positive outcomes, with a level for each unit, a trend, and a shock for each cell."""
    rng = np.random.default_rng(seed)
    levels, sizes = rng.normal(0, 0.3, units), rng.integers(15, 60, units)
    return [
        [
            np.exp(rng.normal(level + 0.1 * period + rng.normal(0, 0.1), 0.5, n))
            for level, n in zip(levels, sizes, strict=True)
        ]
        for period in range(periods)
    ]


def repeated(sample, rows):
    """A sample's law as that many equally likely rows, where its masses allow."""
    counts = sample.mass * rows
    np.testing.assert_allclose(counts, counts.round(), atol=1e-6)
    return sample.points[:, 0].repeat(counts.round().astype(int))


def weighted(rng, values):
    return Sample(values, rng.integers(1, 4, len(values)))


def only_at(*levels, **settings):
    """Functionals that read no other levels, so that a test can lay out their features by hand."""
    return Functionals(levels, usual_levels=levels, **settings)


def by_placebos(comparison, level=0.95):
    (finding,) = PlaceboInference(InferenceOptions(level)).run([comparison])
    return finding


def by_bootstrap(comparison, weights=0, effects=0, **how):
    (finding,) = Bootstrap(InferenceOptions(weight_draws=weights, effect_draws=effects)).run(
        [comparison], **how
    )
    return finding
