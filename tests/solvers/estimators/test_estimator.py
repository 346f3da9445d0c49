"""The contract of an estimator, and the synthetic control's options."""

from typing import ClassVar

import numpy as np
import polars as pl
import pytest
from comparisons import as_panel, by_bootstrap, by_placebos, compared, repeated, shocked_cells

from wdsc.solvers import Estimate, Estimator, InputError, make_estimator, make_solver
from wdsc.solvers.estimators.prediction import Prediction

UNIFORM = make_solver("uniform")


class LastPeriod(Estimator):
    seen: ClassVar[set] = set()

    def counterfactuals(self, fitted, donors, rng):
        self.seen.update(problem.treated.points.max() for problem in fitted.values())
        return {period: fitted[max(fitted)].treated for period in donors}


class Returning(Estimator):
    value: object

    def counterfactuals(self, fitted, donors, rng):
        return self.value


def test_a_users_estimator_gets_inference_and_never_learns_from_treated_outcomes():
    cells = shocked_cells(0)
    cells[-1][0] = cells[-1][0] + 1000
    comparison = compared(as_panel(cells, 1), LastPeriod())
    mean = (-1, 0, comparison.functionals.mean)
    assert comparison.gaps[mean] == pytest.approx(cells[-1][0].mean() - cells[-2][0].mean())
    for bands in (by_placebos(comparison).bounds, by_bootstrap(comparison, effects=39).bounds):
        assert 995 < bands.lower[mean] < comparison.gaps[mean] < bands.upper[mean] < 1005
    assert max(LastPeriod.seen) < 1000


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([1.0], "a dict with each period"),
        ({0: [1.0]}, "a dict"),
        ({1: [np.nan]}, "NaN"),
        ({1: [[1, 2]]}, "outcomes"),
    ],
)
def test_a_bad_counterfactual_is_named(value, message):
    with pytest.raises(InputError, match=f"Returning.*{message}"):
        _ = compared(as_panel([[[0], [1]]] * 2, 1), Returning(value=value)).gaps


def test_the_correction_adds_the_mean_quantile_gap_and_rearranges():
    rows = np.sort(np.random.default_rng(0).normal(size=(4, 2, 12)))
    found = compared(as_panel(rows, 1), UNIFORM, correct=True).counterfactuals[3]
    assert repeated(found, 12) == pytest.approx(
        np.sort(rows[3, 1] + (rows[:3, 0] - rows[:3, 1]).mean(axis=0))
    )


def test_the_correction_of_a_binary_outcome_adds_the_gap_in_shares():
    ones = [[5, 2], [7, 3], [0, 4]]  # of 10
    cells = [[[1] * count + [0] * (10 - count) for count in row] for row in ones]
    found = compared(as_panel(cells, 1), UNIFORM, correct=True).counterfactuals[2]
    assert found.points[:, 0].tolist() == [0, 1]
    assert found.mass[1] == pytest.approx(0.4 + (0.3 + 0.4) / 2)


@pytest.mark.parametrize("settings", [{}, {"correct": True}, {"aggregation": "inverse-loss"}])
def test_a_held_out_period_gets_what_a_fit_without_it_would(settings):
    cells, solver = shocked_cells(2, 4, 4), make_solver("cdf-l2")
    whole = compared(as_panel(cells, 1), solver, **settings)
    held_out = whole.estimator.held_out(whole.estimate, whole.fitted, "cpu")
    without = compared(as_panel([cells[0], cells[2], cells[1]], 1), solver, **settings).counterfactuals[2]
    assert held_out[1].points == pytest.approx(without.points)
    assert held_out[1].mass == pytest.approx(without.mass)


def test_undefined_combinations_are_refused():
    with pytest.raises(InputError, match="jointly"):
        make_estimator("synthetic", solver=make_solver("wgan"), aggregation="joint")
    with pytest.raises(InputError, match="correct: unknown key"):
        make_estimator("cdf-did", correct=True)
    with pytest.raises(InputError, match="Did you mean 'cdf-did'"):
        make_estimator("cdf_did")
    two_outcomes = as_panel([[[[0, 1]], [[1, 2]]]] * 2, 1).pre[0].shape
    with pytest.raises(InputError, match="single outcome"):
        make_estimator("synthetic", solver=UNIFORM, correct=True).check(two_outcomes, 1)


def test_proposition_99_gets_the_classic_average_effect(reference_data):
    sales = pl.read_csv(reference_data / "california_prop99.csv", separator=";")
    sales = sales.sort("Year", pl.col("State") != "California", "State")["PacksPerCapita"]
    panel = as_panel(sales.to_numpy().reshape(31, 39, 1), 12)
    comparison = compared(panel, make_solver("quantile"), aggregation="joint")
    assert comparison.gaps[-1, 0, comparison.functionals.mean] == pytest.approx(-19.5136, abs=1e-3)


class LearnsInFit(Estimator):
    """The treated unit's fitted rows, pooled."""

    def counterfactuals(self, fitted, donors, rng):
        raise AssertionError("it predicts from its estimate")

    def fit(self, panels, seeds, device):
        rows = [np.concatenate([problem.treated.points for problem in panel.pre]) for panel in panels]
        return [Estimate(learnt=each) for each in rows]

    def predict(self, estimate, fitted, donors):
        return dict.fromkeys(donors, estimate.learnt)


def test_what_an_estimator_learns_in_fit_is_learnt_again_without_a_held_out_period():
    comparison = compared(as_panel([[[period], [9]] for period in range(4)], 1), LearnsInFit())
    held_out = {period: law.points[:, 0].tolist() for period, law in comparison.held_out.items()}
    assert held_out == {0: [1, 2], 1: [0, 2], 2: [0, 1]}


def test_an_estimator_that_overrides_fit_and_has_no_weights_gets_intervals_for_its_effects():
    comparison = compared(as_panel(shocked_cells(0), 1), LearnsInFit())
    bounds, mean = by_bootstrap(comparison, weights=20).bounds, comparison.functionals.mean
    assert bounds.lower[-1, 0, mean] < bounds.upper[-1, 0, mean]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"values": {"penalty": [1, 2]}}, "one number"),
        ({"values": [1]}, "a dict"),
        ({"standard_errors": {"mean": -1}}, "zero or more"),
        ({"intervals": {"mean": (2, 1)}}, "lower bound first"),
        ({"weights": [0.5, 0.5]}, "1 number"),
    ],
)
def test_a_bad_part_of_a_prediction_is_named(parts, message):
    with pytest.raises(InputError, match=f"Returning.*{next(iter(parts))}.*{message}"):
        _ = compared(as_panel([[[0], [1]]] * 2, 1), Returning(value=Prediction({1: [0]}, **parts))).gaps
