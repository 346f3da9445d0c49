import itertools

import cvxpy as cp
import numpy as np
import polars as pl
import pytest
from comparisons import as_panel, shocked_cells
from hypothesis import given
from hypothesis import strategies as st

from wdsc.solvers import Estimate, Sample, make_estimator
from wdsc.solvers.estimators.laws import quantiles

both = pytest.mark.parametrize("name", ["weighted-did", "synthetic-did"])
DECILES = np.arange(1, 10) / 10


def predict(name, cells, post, *, with_fitted=False):
    panel = as_panel(cells, post)
    problems = (*panel.pre, *panel.post)
    wanted = range(0 if with_fitted else len(panel.pre), len(problems))
    donors = {period: problems[period].donors for period in wanted}
    return make_estimator(name).predict(Estimate(), dict(enumerate(panel.pre)), donors)


def curves(cells, levels=DECILES):
    return np.array(
        [[np.quantile(cell, levels - 1e-12, method="inverted_cdf") for cell in row] for row in cells]
    )


def mean(law):
    return (law.mass @ law.points).item()


def plain_weighted_did(deciles, fitted):
    """The definition, loop by loop."""
    periods, units, _ = deciles.shape
    donors = range(1, units)

    def distances(past):
        found = np.sqrt(((past[:, :, None] - past[:, None]) ** 2).mean(axis=(0, 3)))
        return found / np.median([found[i, j] for i in donors for j in donors if i < j])

    levels, movements = (
        distances(deciles[:fitted]),
        distances(deciles[:fitted] - deciles[:fitted].mean(axis=0)),
    )

    def weights(unit, blend, reach, decay, period):
        by_donor = np.exp(-reach * ((1 - blend) * levels[unit] + blend * movements[unit]))
        by_donor[[0, unit]] = 0
        by_period = np.exp(-decay * (period - np.arange(fitted)))
        return by_donor / by_donor.sum(), by_period / by_period.sum()

    def error(unit, candidate, period):
        by_donor, by_period = weights(unit, *candidate, period)
        gaps = deciles[:, unit] - by_donor @ deciles
        return gaps[period] - by_period @ gaps[:fitted]

    candidates = list(itertools.product((0, 0.5, 1), (0, 1, 2, 4, 8, 16), (0, 0.15, 0.3, 0.6, 1.2, 2.4, 8)))
    losses = [
        np.square([error(i, each, t) for i in donors for t in range(fitted, periods)]).mean()
        for each in candidates
    ]
    by_donor, by_period = zip(*(weights(0, *each, fitted) for each in candidates), strict=True)
    shares = np.power(losses, -len(donors) / 2)
    return np.average(by_donor, 0, shares)[1:], np.average(by_period, 0, shares)


def cvxpy_weights(candidates, target, ridge):
    weights, intercepts = cp.Variable(len(candidates), nonneg=True), cp.Variable(target.shape[1])
    errors = [candidates[..., k].T @ weights + intercepts[k] - target[:, k] for k in range(target.shape[1])]
    objective = sum(map(cp.sum_squares, errors)) + ridge * cp.sum_squares(weights)
    cp.Problem(cp.Minimize(objective), [cp.sum(weights) == 1]).solve("CLARABEL")
    return weights.value


@pytest.mark.parametrize("seed", range(2))
def test_weighted_did_is_its_definition(seed):
    cells = shocked_cells(seed, 6, 6)
    found, (weights, time_weights) = predict("weighted-did", cells, 2), plain_weighted_did(curves(cells), 4)
    assert found.weights == pytest.approx(weights)
    assert found.time_weights == pytest.approx(time_weights)


def test_synthetic_dids_weights_are_cvxpys():
    cells = shocked_cells(0, 7, 7)
    found, deciles = predict("synthetic-did", cells, 2), curves(cells)
    treated, before, later = deciles[:5, 0], deciles[:5, 1:], deciles[5:, 1:]
    noise = np.diff(before, axis=0).var(axis=(0, 1), ddof=1).sum()
    assert found.weights == pytest.approx(
        cvxpy_weights(before.swapaxes(0, 1), treated, 2**0.5 * noise * 5), abs=1e-4
    )
    assert found.time_weights == pytest.approx(cvxpy_weights(before, later.mean(axis=0), 0), abs=1e-4)


def test_proposition_99_has_the_published_effect_and_time_weights(reference_data):
    sales = pl.read_csv(reference_data / "california_prop99.csv", separator=";")
    wide = sales.pivot("State", index="Year", values="PacksPerCapita").sort("Year")
    cells = wide.select("California", pl.exclude("California", "Year")).to_numpy()
    found = predict("synthetic-did", cells[..., None], 12)
    effects = [cells[period, 0] - mean(law) for period, law in found.counterfactuals.items()]
    assert np.mean(effects) == pytest.approx(-15.605, abs=1e-3)
    assert found.time_weights[-3:] == pytest.approx([0.366, 0.206, 0.427], abs=1e-3)


@both
@pytest.mark.parametrize(("most", "tolerance"), [(12, 1e-9), (3000, 0.02)])
def test_the_counterfactual_is_the_weighted_sum_of_whole_quantile_functions(name, most, tolerance):
    rng = np.random.default_rng(0)
    cells = [
        [rng.gamma(2, 1 + period / 5, n) for n in rng.integers(most // 2, most, 5)] for period in range(4)
    ]
    found = predict(name, cells, 1)
    contrast = np.append(1, -found.weights)

    def formula(values):
        return found.weights @ values[-1, 1:] + found.time_weights @ (contrast @ values[:-1])

    means = np.array([[[cell.mean()] for cell in row] for row in cells])
    assert mean(found.counterfactuals[3]) == pytest.approx(formula(means).item(), rel=1e-9)
    fine = (np.arange(27720) + 0.5) / 27720  # a multiple of every small size
    expected = np.quantile(formula(curves(cells, fine)), DECILES - 1e-9, method="inverted_cdf")
    assert quantiles(found.counterfactuals[3], DECILES) == pytest.approx(expected, abs=tolerance)


@both
@pytest.mark.parametrize("rows", [1, 7, 2503])
@pytest.mark.parametrize(("donors", "fitted"), [(1, 1), (1, 2), (2, 1), (4, 3)])
def test_parallel_units_are_predicted_perfectly(name, rows, donors, fitted):
    shapes = np.random.default_rng(0).lognormal(size=(fitted + 1, rows))
    cells = [[shape + unit for unit in range(donors + 1)] for shape in shapes]
    levels = np.arange(1, 100) / 100
    for period, law in predict(name, cells, 1, with_fitted=True).counterfactuals.items():
        assert quantiles(law, levels) == pytest.approx(quantiles(Sample(cells[period][0]), levels), rel=1e-9)


@both
def test_a_constant_outcome_gives_equal_weights(name):
    found = predict(name, np.full((4, 4, 2), 0.3), 1)
    assert found.counterfactuals[3].points.tolist() == [[0.3]]
    assert found.weights == pytest.approx(np.full(3, 1 / 3))


@both
def test_later_periods_do_not_depend_on_whether_fitted_ones_are_asked_for(name):
    alone, together = (predict(name, shocked_cells(0), 2, with_fitted=each) for each in (False, True))
    for period, law in alone.counterfactuals.items():
        assert law.points.tolist() == together.counterfactuals[period].points.tolist()


@both
def test_a_fitted_period_is_predicted_without_the_treated_units_own_outcomes_in_it(name):
    cells = shocked_cells(0)
    before = predict(name, cells, 1, with_fitted=True).counterfactuals[2]
    cells[2][0] = cells[2][0] + 5
    assert mean(predict(name, cells, 1, with_fitted=True).counterfactuals[2]) == pytest.approx(mean(before))


@both
def test_a_discrete_outcome_keeps_its_values(name):
    cells = np.random.default_rng(0).choice([0, 1, 5], (5, 6, 200))
    found = predict(name, cells, 1)
    law, shares = found.counterfactuals[4], (cells[..., None] == [0, 1, 5]).mean(axis=2)
    gaps = shares[:, 0] - found.weights @ shares[:, 1:]
    assert law.points[:, 0].tolist() == [0, 1, 5]
    assert law.mass == pytest.approx(shares[4, 0] - gaps[4] + found.time_weights @ gaps[:4])


@both
def test_a_floor_and_a_top_code_that_all_cells_share_are_kept_exactly(name):
    rng = np.random.default_rng(0)
    cells = [[rng.normal(size=n).clip(-1.1, 0.9) for n in rng.integers(900, 2000, 4)] for _ in range(4)]
    law = predict(name, cells, 1).counterfactuals[3]
    assert quantiles(law, np.array([0.05, 0.95])).tolist() == [-1.1, 0.9]


@both
@given(seed=st.integers(0, 99), scale=st.sampled_from([1e-6, 3.0, 1e8]))
def test_weights_ignore_the_outcomes_units_and_count_whole_survey_weights_as_rows(name, seed, scale):
    cells = shocked_cells(seed, 4, 4)
    repeats = [[np.arange(len(cell)) % 3 + 1 for cell in row] for row in cells]
    pairs = [list(zip(*row, strict=True)) for row in zip(cells, repeats, strict=True)]
    weighted = predict(name, [[Sample(scale * (cell + 2), times) for cell, times in row] for row in pairs], 1)
    plain = predict(name, [[cell.repeat(times) for cell, times in row] for row in pairs], 1)
    assert weighted.weights == pytest.approx(plain.weights, abs=1e-5)
    assert mean(weighted.counterfactuals[3]) == pytest.approx(
        scale * (mean(plain.counterfactuals[3]) + 2), rel=1e-5
    )
