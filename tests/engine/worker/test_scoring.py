"""What a row holds about effects and their intervals."""

import numpy as np
import polars as pl
import pytest
from comparisons import only_at
from driving import run_here, small_spec, stored_rows

from wdsc.common.warnings import WdscWarning
from wdsc.engine.store.rows import to_table
from wdsc.engine.worker.coverage import curve_scores
from wdsc.engine.worker.estimating import fit_draws
from wdsc.engine.worker.scoring import score_fit
from wdsc.experiments import Draw, Streams, load_spec
from wdsc.experiments.measures.entries import DECILES
from wdsc.experiments.measures.positional import BOOTSTRAP_COLUMNS as EFFECT_SCORES
from wdsc.experiments.measures.positional import PLACEBO_COLUMNS as PLACEBO_SCORES
from wdsc.solvers import Panel, Problem, Sample
from wdsc.solvers.effects.effects import Bounds
from wdsc.solvers.estimators.synthetic import SyntheticControl

FRAGILE = """\
import numpy as np
from wdsc.solvers import Solution, Solver

class Fragile(Solver):
    raises: bool = True

    def _solve(self, problems, seeds, device):
        return [self.one(problem, np.random.default_rng(seed)) for problem, seed in zip(problems, seeds)]

    def one(self, problem, rng):
        # The drawn unit has no ties and lies in the middle. A resample has ties, and a placebo lies aside.
        law, weights = problem.treated, rng.dirichlet(np.ones(4))
        if law.mass.max() < 4.5 / 30 and law.points.max() > -1:
            return Solution(weights, 0.0)
        if self.raises:
            raise np.linalg.LinAlgError("singular")
        return Solution(weights, 0.0, "failed", message="singular")
"""


def row_of(method, draw):
    (method,) = load_spec(small_spec(methods={"m": method})).methods
    row = score_fit(method, draw, *fit_draws(method, [draw], [3], "cpu"))
    return {name: value for name, value in to_table([row]).to_pylist()[0].items() if value is not None}


def drawn(**design):
    return load_spec(small_spec(design=design)).cells[0].design.draw(Streams(1, 0))


def features(values):
    gini = np.abs(values[:, None] - values).mean() / 2 / values.mean()
    deciles = np.quantile(values, DECILES, method="inverted_cdf")
    return np.array([values.mean(), gini, deciles[-1] / deciles[0], *deciles])


def test_effects_are_those_of_plain_formulas_averaged_over_the_treated_periods():
    cells, laws = np.random.default_rng(0).uniform(1, 5, (2, 3, 3, 23))
    problems = [Problem(treated, donors) for treated, *donors in cells]
    panel = Panel(tuple(problems[:1]), tuple(problems[1:]))
    row = row_of("uniform", Draw(panel, None, lambda t: Sample(laws[t, 0]), lambda t: Sample(laws[t, 1])))
    found = [features(cell[0]) - features(cell[1:].ravel()) for cell in cells[1:]]
    np.testing.assert_allclose(row["effects"], np.mean(found, axis=0))
    truth = [features(law[1]) - features(law[0]) for law in laws[1:]]
    np.testing.assert_allclose(row["true_effects"], np.mean(truth, axis=0))
    assert "true_effects" not in row_of("uniform", Draw(panel))
    assert not any(row_of("uniform", Draw(panel, None, lambda t: Sample(laws[t, 0])))["true_effects"])


def test_a_study_of_logs_scores_the_inequality_of_the_levels(tmp_path):
    values = np.random.default_rng(0).uniform(0.2, 3, (3, 2, 47))
    unit, year, _ = np.indices(values.shape).reshape(3, -1)
    pl.DataFrame({"u": unit, "t": year, "y": values.ravel()}).write_parquet(tmp_path / "data.parquet")
    design = {"name": "resample", "data": tmp_path / "data.parquet", "unit": "u", "time": "t", "outcome": "y"}
    design |= {"periods": 1, "n": 41, "log": True, "treated": 0, "effect": "scale", "size": 1}
    draw = drawn(**design)
    row = row_of({"solver": "uniform", "bands": 20, "placebo": True}, draw)
    own, *donors = (np.exp(unit.observations[0][:, 0]) for unit in draw.panel.post[0].units)
    np.testing.assert_allclose(row["effects"][1:3], (features(own) - features(np.ravel(donors)))[1:3])
    np.testing.assert_allclose(row["true_effects"][:3], [np.log(2), 0, 0], atol=1e-12)
    for name in ("gini_coverage", "p90_p10_coverage"):
        assert {row[name], row[f"placebo_{name}"]} <= {0, 1}
    assert row["placebo_level"] == pytest.approx(2 / 3)


def test_intervals_are_scored_by_period_and_for_the_average():
    functionals = only_at(0.25, 0.75)  # two quantiles, two CDFs, the mean, Gini and 90/10
    truth = np.ones((3, 1, 7))
    lower, upper = truth - 2, truth + 1
    lower[0, 0, 0], lower[1, 0, 4], upper[2, 0, 5], lower[:, 0, 6] = 1.5, 0.5, 0, np.nan
    scores = curve_scores(Bounds(lower, upper, lower, upper + 1), truth, functionals, treated_periods=2)
    expected = dict.fromkeys(EFFECT_SCORES, 1.0) | {
        "quantile_coverage": 3 / 4,
        "quantile_band_coverage": 1 / 2,
        "average_gini_coverage": 0,
        "p90_p10_coverage": np.nan,
        "average_p90_p10_coverage": np.nan,
        "quantile_band_width": (1.5 + 4 + 4 + 4) / 4,
        "quantile_band_rejection": 1 / 2,
        "mean_width": (3 + 1.5) / 2,
        "mean_rejection": 1 / 2,
        "average_quantile_band_width": 4,
        "average_quantile_band_rejection": 0,
        "average_mean_width": 3,
        "average_mean_rejection": 0,
    }
    assert scores == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    "method", [{"solver": "cdf-l2", "bands": 20}, {"estimator": "quantile-did", "bootstrap": 20}]
)
def test_bands_with_several_treated_periods_find_an_effect_and_miss_a_wrong_truth(method):
    draw = drawn(name="shocks", donors=4, n=40, size_ratio=2, periods=2, post_periods=3, size=5)
    row = row_of(method | {"placebo": True}, draw)
    assert np.isfinite([row[name] for name in (*EFFECT_SCORES, *PLACEBO_SCORES)]).all()
    assert row["mean_rejection"] == row["placebo_quantile_band_rejection"] == 1
    assert row["quantile_coverage"] > 0.5 and row["average_quantile_coverage"] > 0.5
    assert "weights_lower" not in row and ("weights" in row) == ("solver" in method)
    unaware = row_of(method, Draw(draw.panel, None, draw.untreated_law))
    assert unaware["quantile_coverage"] == unaware["average_mean_coverage"] == 0


def test_weights_and_effects_share_their_refits(monkeypatch):
    draw, panels, fit = drawn(name="separated", n=15, periods=1), [], SyntheticControl.fit
    apart = row_of({"solver": "cdf-l2", "bootstrap": 25}, draw)
    apart |= row_of({"solver": "cdf-l2", "bands": 20}, draw)
    monkeypatch.setattr(SyntheticControl, "fit", lambda *given: panels.extend(given[1]) or fit(*given))
    together = row_of({"solver": "cdf-l2", "bootstrap": 25, "bands": 20}, draw)
    assert len(panels) == 1 + 25
    assert together | {"seconds": 0} == apart | {"seconds": 0}


@pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")
@pytest.mark.parametrize("raises", [True, False])
def test_a_failed_refit_costs_only_its_own_columns(tmp_path, raises):
    (tmp_path / "own.py").write_text(FRAGILE)
    plain = {"solver": f"{tmp_path}/own.py:Fragile", "raises": raises}
    methods = {"plain": plain, "boot": plain | {"bootstrap": 4}, "tested": plain | {"placebo": True}}
    spec = small_spec(replications=12, design={"name": "separated", "n": 30, "periods": 1}, methods=methods)
    assert run_here(spec, tmp_path / "out").failed == 0
    rows = stored_rows(tmp_path / "out")
    for name, column, what in (("boot", "weights_lower", "bootstrap"), ("tested", "p_value", "placebo test")):
        own, kept = rows.filter(method=name), ["status", "weights", "effects", "post_w1"]
        assert own[kept].equals(rows.filter(method="plain")[kept])
        assert 0 < own[column].null_count() < 12
        assert own[column].is_null().equals(own["inference_failure"].is_not_null())
        assert own["inference_failure"].str.contains(f"^{what}: .*singular").all()


@pytest.mark.parametrize(
    ("rows", "values", "method", "remedy"),
    [
        (
            1,
            1000,
            {"solver": "exact", "aggregation": "joint"},
            "`solver: quantile` with `aggregation: joint`",
        ),
        (1, 1000, {"solver": "quantile", "aggregation": "joint"}, None),
        (30, 2, {"solver": "exact"}, "Use `aggregation: joint`"),
        (30, 2, {"solver": "exact", "aggregation": "joint"}, None),
        (30, 2, {"estimator": "cdf-did"}, None),
        (30, 6, {"solver": "exact"}, None),
    ],
)
def test_weights_that_one_period_cannot_identify_are_warned_of(rows, values, method, remedy, recwarn):
    cells = np.random.default_rng(0).integers(values, size=(6, 5, rows))
    problems = tuple(Problem(treated, donors) for treated, *donors in cells)
    row_of(method, Draw(Panel(problems[:-1], problems[-1:])))
    messages = [str(each.message) for each in recwarn if each.category is WdscWarning]
    assert [remedy in each for each in messages] == [True] if remedy else not messages
