"""Real data, against answers that were computed elsewhere."""

import json

import numpy as np
import polars as pl
import pytest
from scipy.special import xlogy
from scipy.stats import wasserstein_distance

from wdsc import engine
from wdsc.solvers import make_solver


def dube(folder, **options):
    columns = {"unit": "id_col", "time": "time_col", "outcome": "y_col"}
    return engine.fit(folder / "dube.parquet", **columns, treated=2, start=2003, workers=1, **options)


def test_exact_gives_the_reference_weights_distances_and_ranks(reference_data):
    reference = json.loads((reference_data / "dube_w1_reference.json").read_text())
    found, ranks = dube(reference_data, placebo=True), reference["placebo"]
    assert found.weights == pytest.approx(reference["weights"], abs=1e-5)
    assert found.w1 == pytest.approx(reference["w1"], abs=1e-5)
    assert found.p_value == ranks["rank_by_distance"] / ranks["units"]
    assert found.p_value_ratio == ranks["rank_by_ratio"] / ranks["units"]
    assert (found.status, found.warnings) == ("ok", ())


def test_quantile_gives_the_weights_of_discos(reference_data):
    published = pl.read_csv(reference_data / "dube_discos_weights.csv").filter(mode="simplex")
    expected = {str(donor): weight for donor, weight in published.select("donor_id", "mean").iter_rows()}
    # DiSCos draws 10,000 random levels where this integrates over all of them.
    assert dube(reference_data, solver="quantile").weights == pytest.approx(expected, abs=0.01)


def test_wgan_closes_97_percent_of_the_gap_between_equal_weights_and_the_minimum(reference_data):
    found = dube(reference_data, solver="wgan")
    by_period = found.tables["period_weights"]["weight"].to_numpy().reshape(5, 33)
    excess = room = 0
    for problem, weights in zip(found.case.panel.pre, by_period, strict=True):
        best, equal = (make_solver(name).solve([problem])[0].objective for name in ("exact", "uniform"))
        points = np.concatenate([donor.points[:, 0] for donor in problem.donors])
        mass = np.concatenate(
            [share * each.mass for share, each in zip(weights, problem.donors, strict=True)]
        )
        distance = wasserstein_distance(points, problem.treated.points[:, 0], mass, problem.treated.mass)
        excess += distance + 0.01 * xlogy(weights, weights).sum() - best
        room += equal - best
    assert 0 < excess <= 0.03 * room


def test_arizona_runs_with_its_weights_and_warns_of_its_tiny_cells(reference_data):
    path = reference_data / "cps_lawa_arizona.parquet"
    columns = {"unit": "state_name", "time": "period_label", "outcome": "wklyearn", "weight": "weight"}
    found = engine.fit(path, **columns, treated="Arizona", start="2007m07", bootstrap=2, workers=1)
    assert found.status == "ok" and (len(found.weights), len(found.case.pre_periods)) == (46, 54)
    assert sum(found.weights.values()) == pytest.approx(1)
    rows = pl.read_parquet(path).filter(period=60)
    share = pl.col("state_name").replace_strict(found.weights, default=0)
    rows = rows.with_columns(mass=share * pl.col("weight") / pl.col("weight").sum().over("state_name"))
    own = rows.filter(state_name="Arizona")
    expected = wasserstein_distance(own["wklyearn"], rows["wklyearn"], own["weight"], rows["mass"])
    assert found.w1["2007m12"] == pytest.approx(expected)
    assert any("weight of zero" in note for note in found.notes)
    assert any("fit is poor" in each for each in found.warnings)
    assert any("too few for the bootstrap" in each for each in found.warnings)
