"""How often 95% intervals hold the truth, how wide they are, and how often they find an effect.

    python -m benchmarks.coverage [PART ...] [--replications N] [--workers N]

The parts are shocks, dube, estimators, weighted, sliced and sampling. Together they take about an hour on two
cores. Runs are kept in runs/coverage, so an interrupted one resumes, and more replications add to those made.
"""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from wdsc import analysis, engine
from wdsc.experiments import Design, Draw, Result, Streams
from wdsc.experiments.designs.laws import normal_mixture
from wdsc.solvers import Problem, Sample
from wdsc.solvers.effects.functionals import Functionals
from wdsc.solvers.inference.calibration import calibrate
from wdsc.solvers.inference.method import Bands

COVERAGE = {
    "mean_coverage": "Mean",
    "gini_coverage": "Gini",
    "p90_p10_coverage": "90/10",
    "quantile_coverage": "Quantiles",
    "quantile_band_coverage": "Quantile band",
    "cdf_coverage": "CDF",
    "cdf_band_coverage": "CDF band",
}
WIDTH_AND_POWER = {
    "mean_width": "Width, mean",
    "quantile_band_width": "Width, band",
    "mean_rejection": "Power, mean",
    "quantile_band_rejection": "Power, band",
}
INTERVALS = {"placebo": "placebo_", "unscaled": "unscaled_", "bootstrap": ""}  # with their measures' prefixes
KINDS = ["random", "smallest", "largest", "outlying"]
DRAWS = 199

MEANS, SHARES, SIGMA = (-0.9, -0.3, 0.3, 0.9), (0.15, 0.25, 0.35, 0.25), 0.5  # of log incomes
EFFECT, TILT = 0.1, 0.5


class SurveyedIncomes(Design):
    """Lognormal donors and their mixture, which treatment raises by 10%. The survey oversamples the rich."""

    def draw(self, streams: Streams) -> Draw:
        def problem(period: int) -> Problem:
            rng = streams.generator("sample", period)
            noise = rng.normal(TILT, 1, (5, self.n))
            own = rng.choice(MEANS, self.n, p=SHARES) + np.log1p(EFFECT) * (period >= self.periods)
            incomes = np.exp(np.vstack([own, np.outer(MEANS, np.ones(self.n))]) + SIGMA * noise)
            weights = np.exp(-TILT * noise)
            return Problem(incomes[0], incomes[1:], weights[0], weights[1:])

        logs = normal_mixture(SHARES, MEANS, SIGMA)
        untreated, treated = (Sample(np.exp(logs.points) * (1 + each), logs.mass) for each in (0, EFFECT))
        return Draw(self.make_panel(problem), np.array(SHARES), lambda _: untreated, lambda _: treated)


def unscaled(result: Result) -> Bands:
    """The intervals from the same placebos' gaps as they are, in the treated periods."""
    gaps = result.placebo.effects.gaps
    bands = calibrate(gaps, np.ones_like(gaps), 0.95, Functionals()).bands
    return Bands(*(bound[:-1, 0] for bound in bands))


def unscaled_mean_width(draw: Draw, result: Result) -> float:
    bands = unscaled(result)
    return (bands.upper - bands.lower)[:, Functionals().mean].mean()


def unscaled_quantile_band_width(draw: Draw, result: Result) -> float:
    bands = unscaled(result)
    return (bands.band_upper - bands.band_lower)[:, Functionals().quantiles.asked].mean()


def unscaled_quantile_band_coverage(draw: Draw, result: Result) -> float:
    """The planted effects are shifts, so the true curve is flat at the mean's effect."""
    bands, curve, truth = unscaled(result), Functionals().quantiles.asked, result.true_effects["mean"]
    return ((bands.band_lower <= truth) & (truth <= bands.band_upper))[:, curve].all(axis=1).mean()


class Study(NamedTuple):
    name: str
    replications: int
    spec: dict[str, Any]
    columns: dict[str, str] = COVERAGE | WIDTH_AND_POWER


def with_placebos(name: str, replications: int, spec: dict[str, Any]) -> Study:
    """A shift moves an interval and leaves its width, so one study gives both coverage and power."""
    own = (unscaled_mean_width, unscaled_quantile_band_width, unscaled_quantile_band_coverage)
    measures = {each.__name__: f"{__file__}:{each.__name__}" for each in own}
    return Study(name, replications, {"methods": {"exact": {"placebo": True}}, "measures": measures} | spec)


def with_bootstrap(name: str, design: dict[str, Any]) -> Study:
    """It costs five times as much, and misses so often that few replications show it."""
    return Study(f"{name}-bootstrap", 50, {"design": design, "methods": {"exact": {"bands": DRAWS}}})


def shocks() -> Iterator[Study]:
    design = {"name": "shocks", "periods": 3, "size": 0.25}
    yield with_placebos("shocks", 200, {"design": design, "grid": {"treated": [*KINDS, "shocked"]}})
    yield with_bootstrap("shocks", design)


def dube() -> Iterator[Study]:
    """A real state, picked anew in each replication."""
    if design := dube_design():
        design |= {"n": 1000, "periods": 5, "post_periods": 2, "size": 0.5}
        yield with_placebos("dube", 400, {"design": design})
        yield with_bootstrap("dube", design)


def estimators() -> Iterator[Study]:
    """Other estimators, on fewer and smaller units with larger shocks."""
    design = {"name": "shocks", "donors": 19, "n": 25, "size_ratio": 20, "shock_sd": 0.15, "size": 0.75}
    methods = {name: {"placebo": True} for name in ("quantile", "changes-in-changes")}
    yield with_placebos("estimators", 200, {"design": design, "grid": {"treated": KINDS}, "methods": methods})


def weighted() -> Iterator[Study]:
    """weighted-did, with shocks that pass and with shocks that persist."""
    design = {"name": "shocks", "donors": 19, "n": 25, "size_ratio": 20, "shock_sd": 0.15, "size": 0.75}
    spec = {
        "design": design | {"periods": 5, "post_periods": 2},
        "grid": {"persistence": [0, 0.8], "treated": KINDS},
        "methods": {"weighted-did": {"placebo": True}},
    }
    yield with_placebos("weighted", 100, spec)


def sliced() -> Iterator[Study]:
    """The placebo test's size and power with five outcomes, of which the first is shifted."""
    design = {"name": "shocks", "outcomes": 5, "donors": 19, "periods": 1, "n": 20, "size_ratio": 10}
    grid = {"treated": KINDS[:3], "size": [0, 1]}
    spec = {"design": design, "grid": grid, "methods": {"sliced": {"placebo": True, "distance": "sliced"}}}
    yield Study("sliced", 100, spec, {"rejection": "Rejection", "rejection_ratio": "Rejection, ratio"})


def sampling() -> Iterator[Study]:
    """The bootstrap where sampling error is all there is."""
    methods, columns = {"exact": {"bands": DRAWS, "bootstrap": DRAWS}}, COVERAGE | {"coverage": "Weights"}
    design = {"name": f"{__file__}:SurveyedIncomes", "periods": 2}
    yield Study("surveyed", 200, {"design": design, "grid": {"n": [30, 300]}, "methods": methods}, columns)
    long = {"design": design | {"n": 100, "post_periods": 12}, "methods": {"exact": {"bands": DRAWS}}}
    averages = {f"average_{name}": f"{label}, average" for name, label in COVERAGE.items()}
    yield Study("surveyed-long", 200, long, COVERAGE | averages)
    if design := dube_design():
        design |= {"n": 500, "periods": 2, "effect": "scale", "size": EFFECT, "donors": [1, 4, 5, 8, 13, 16]}
        design |= {"mixture": {1: 0.5, 4: 0.3, 8: 0.2}}
        yield Study("dube-mixture", 200, {"design": design, "methods": methods}, columns)


def dube_design() -> dict[str, Any]:
    if not (folder := os.environ.get("WDSC_REFERENCE_DATA")):
        print("Dube's data are left out, because WDSC_REFERENCE_DATA is not set.\n")
        return {}
    columns = {"unit": "id_col", "time": "time_col", "outcome": "y_col"}
    return {"name": "resample", "data": str(Path(folder, "dube.parquet")), **columns}


def show(study: Study, out: Path, replications: int) -> None:
    table = analysis.table(out).filter(pl.col("parameter").fill_null("mean") == "mean", period="all")
    print(f"{study.name}, {replications} replications\n")
    headers = ["Cell", "Method", "From", *study.columns.values()]
    print(f"| {' | '.join(headers)} |\n{'|---' * len(headers)}|")
    for pair, part in table.group_by("cell", "method", maintain_order=True):
        found = {row["measure"]: row for row in part.iter_rows(named=True)}
        for source, prefix in ({"placebo": ""} if "rejection" in study.columns else INTERVALS).items():
            rows = [found.get(prefix + measure) for measure in study.columns]
            if any(rows):
                print(f"| {' | '.join([*pair, source, *(entry(row, replications) for row in rows)])} |")
    print(flush=True)


def entry(row: dict[str, Any] | None, replications: int) -> str:
    if row is None or row["value"] is None:
        return ""
    return f"{row['value']:.3f} ({row['mcse'] or 0:.3f})" + f" of {row['n']}" * (row["n"] != replications)


def main() -> None:
    parts = {part.__name__: part for part in (shocks, dube, estimators, weighted, sliced, sampling)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--replications", type=int, help="in place of each study's own")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"there is no part {unknown.pop()}")
    for name in options.parts or parts:
        for study in parts[name]():
            out, replications = Path("runs/coverage", study.name), options.replications or study.replications
            spec = {"seed": 2026, "replications": replications} | study.spec
            engine.run(spec, out, workers=options.workers, on_edit="redo")
            show(study, out, replications)


if __name__ == "__main__":
    main()
