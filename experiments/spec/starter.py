"""`init`: a commented spec and plug-in that run as they are."""

import os
from pathlib import Path

from ...common.errors import InputError

_SPEC = """\
# Try it:  wdsc run study.yaml --dry-run
# Run it:  wdsc run study.yaml --out runs/study
name: study
seed: 2026                  # with a replication's number, it decides every random draw
replications: 100           # raise it later: only the new ones are computed

design:
  name: my_study.py:MyDesign    # your class, or a built-in design such as `separated`
  n: 200                    # observations for each unit and period
  periods: 3                # before treatment

grid:                       # design settings to cross; each combination is a cell
  gap: [1, 3]

methods:                    # every method sees the same data
  mine: {solver: my_study.py:MySolver, bins: 20}
  exact: {solver: exact}    # add `placebo: true` or `bootstrap: 200` for inference
  uniform: {solver: uniform}
  shifted: {estimator: my_study.py:MyEstimator}    # or a built-in, such as changes-in-changes

# To score more than the effects on the mean, the deciles and inequality:
# effects: {quantiles: [0.01, 0.99], below: [0], by_period: true}

measures:                   # functions of your own, tabled beside the built-in measures
  tail_error: my_study.py:tail_error

# To stop each cell once it is precise enough, with `replications` as the greatest number:
# precision: {measure: rmse, mcse: 0.001, min_replications: 50}
"""

_PLUGIN = '''\
"""A design, a solver, an estimator and a measure of your own. Delete those that you do not need.

Annotated attributes are settings, which the spec can give or cross.
"""

import numpy as np
from pydantic import Field
from scipy.optimize import nnls

from wdsc.experiments import Design, Draw, Estimator, PeriodSolver
from wdsc.solvers import Problem, Sample


class MyDesign(Design):
    donor_count = 3
    gap: float = Field(2.0, gt=0)  # between the donors' means; n, periods and post_periods are inherited

    def draw(self, streams):
        means, weights = self.gap * np.arange(3), np.array([0.5, 0.3, 0.2])

        def treated(rng, n):
            return rng.normal(rng.choice(means, n, p=weights))

        def problem(period):
            rng = streams.generator("sample", period)  # all randomness must come from `streams`
            return Problem(treated(rng, self.n), [rng.normal(mean, 1, self.n) for mean in means])

        def untreated_law(period):  # a large sample stands in for it
            return Sample(treated(streams.generator("law", period), 10_000))

        # The truth is optional. It gives bias and RMSE, and the counterfactual's error.
        return Draw(self.make_panel(problem), true_weights=weights, untreated_law=untreated_law)


class MySolver(PeriodSolver):
    bins: int = Field(20, ge=2)

    def fit(self, problem, rng):
        # A sample has distinct `points` (k, outcomes) with `mass` (k,). This matches their histograms.
        samples = [problem.treated, *problem.donors]
        edges = np.histogram_bin_edges(np.concatenate([each.points for each in samples]), self.bins)
        target, *donors = (np.histogram(each.points[:, 0], edges, weights=each.mass)[0] for each in samples)
        weights, _ = nnls(np.transpose(donors), target)
        return weights / weights.sum()


class MyEstimator(Estimator):
    def counterfactuals(self, fitted, donors, rng):
        # It needs no weights: this moves the treated unit's last sample as the donors' mean has moved.
        def mean(samples):
            return np.mean([each.mass @ each.points for each in samples], axis=0)

        last = fitted[max(fitted)]
        changes = {period: mean(samples) - mean(last.donors) for period, samples in donors.items()}
        return {period: Sample(last.treated.points + by, last.treated.mass) for period, by in changes.items()}


def tail_error(draw, result):
    # The error in the counterfactual's share above 4, in the last period.
    def share(law):
        return law.mass[law.points[:, 0] > 4].sum()

    period = max(result.counterfactuals)
    return abs(share(result.counterfactuals[period]) - share(draw.untreated_law(period)))
'''


def init(folder: str | os.PathLike[str] = ".") -> list[Path]:
    """Write a commented spec, and a design, solver, estimator and measure, that run as they are.

    Args:
        folder: Where to write them. It is made if need be, and no file is overwritten.

    Returns:
        The paths of study.yaml and my_study.py.
    """
    files = {
        Path(folder).expanduser() / name: text
        for name, text in (("study.yaml", _SPEC), ("my_study.py", _PLUGIN))
    }
    try:
        if taken := [path for path in files if os.path.lexists(path)]:
            raise InputError(f"{taken[0]} exists, so nothing was written. Name another folder.")
        for path, text in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write in {folder} ({error.strerror}). Name another folder.") from None
    return list(files)
