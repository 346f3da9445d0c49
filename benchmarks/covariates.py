"""What holding the covariates fixed does to `weighted-did`'s error on real panels.

The panels are those in $WDSC_REFERENCE_DATA/panels that have covariates, in columns named x_*. Each unit is
treated in turn, with no effect. Up to eight periods predict the next two, from up to three origins.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import polars as pl

from wdsc.common.warnings import Note
from wdsc.experiments import Streams, make_design
from wdsc.solvers.estimators.estimator import predicted
from wdsc.solvers.estimators.laws import quantiles
from wdsc.solvers.estimators.registry import make_estimator

DECILES = np.arange(1, 10) / 10
RACE = {"whole": True, "periods": 8, "post_periods": 2, "origins": 3, "min_periods": 2}


def race(path: Path, covariates: list[str]) -> tuple[float, float]:
    """The root mean squared error at the deciles, and the mean share of effective rows that is kept."""
    design = make_design(
        "resample", data=path, unit="unit", time="time", outcome="y", covariates=covariates, **RACE
    )
    estimator, errors, kept = make_estimator("weighted-did"), [], []
    for replication in range(design.distinct_draws or 0):
        panel = design.draw(Streams(0, replication)).panel
        later = dict(enumerate(panel.post, start=len(panel.pre)))
        (estimate,) = estimator.fit([panel], [0], "cpu")
        donors = {period: problem.donors for period, problem in later.items()}
        laws = predicted(estimator, estimate, dict(enumerate(panel.pre)), donors).counterfactuals
        for period, problem in later.items():
            errors.append(quantiles(problem.treated, DECILES) - quantiles(laws[period], DECILES))
            kept.append(problem.treated.effective_size / problem.treated.size)
    return float(np.sqrt(np.mean(np.square(errors)))), float(np.mean(kept))


def main() -> None:
    paths = sorted(Path(os.environ.get("WDSC_REFERENCE_DATA", ""), "panels").glob("*.parquet"))
    if not paths:
        print("Skipped: $WDSC_REFERENCE_DATA/panels holds no panels.")
        return
    warnings.simplefilter("ignore", Note)
    print("| Panel | Covariates | Error, over that without them | Effective rows kept |\n|---|---|---|---|")
    for path in paths:
        if covariates := [name for name in pl.read_parquet_schema(path) if name.startswith("x_")]:
            (error, kept), (plain, _) = race(path, covariates), race(path, [])
            print(f"| {path.stem} | {', '.join(covariates)} | {error / plain:.2f} | {kept:.0%} |", flush=True)


if __name__ == "__main__":
    main()
