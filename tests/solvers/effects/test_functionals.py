import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from wdsc.solvers import Problem, Sample
from wdsc.solvers.effects.diagnostics import diagnose
from wdsc.solvers.effects.functionals import Functionals
from wdsc.solvers.effects.statistics import STATISTICS, evaluate
from wdsc.solvers.estimators.laws import few_values
from wdsc.solvers.sample import mixture

rows = st.lists(st.tuples(st.integers(1, 40), st.integers(1, 4)), min_size=1, max_size=30)


@given(rows)
def test_features_of_weighted_rows_are_numpys_of_the_repeated_rows(rows):
    values, counts = np.array(rows).T
    repeated, sample = values.repeat(counts), Sample(values, counts / 3)
    levels = [0.1, 0.25, 0.5, 0.9]
    functionals = Functionals(tuple(levels))
    found = functionals.at_own_points([(sample, sample)], 1)[0, 0, 0]
    quantiles = np.quantile(repeated, np.array(levels) - 1e-9, method="inverted_cdf")
    gini = np.abs(repeated[:, None] - repeated).mean() / (2 * repeated.mean())
    assert found[functionals.quantiles.asked].tolist() == quantiles.tolist()
    assert found[functionals.cdfs.asked] == pytest.approx([(repeated <= each).mean() for each in quantiles])
    assert found[functionals.off_curves] == pytest.approx(
        [repeated.mean(), gini, quantiles[3] / quantiles[0]]
    )


def test_inequality_of_a_logged_outcome_is_that_of_its_levels():
    logs = Sample(stats.norm(2, 0.8).ppf((np.arange(20_000) + 0.5) / 20_000))
    expected = [2, 2 * stats.norm.cdf(0.8 / np.sqrt(2)) - 1, np.exp(2 * 0.8 * stats.norm.ppf(0.9))]
    assert evaluate(STATISTICS.values(), logs, logged=True) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("values", "expected"),
    [([-1, 2, 5], [2, np.nan, np.nan]), ([0, 0, 3], [1, 2 / 3, np.nan]), ([0], [0, np.nan, np.nan])],
)
def test_what_is_undefined_is_nan(values, expected):
    assert evaluate(STATISTICS.values(), Sample(values), logged=False) == pytest.approx(expected, nan_ok=True)


def test_shares_of_a_discrete_outcome_and_the_average_over_treated_periods():
    periods = [([0, 0, 1, 2], [0, 1, 1, 1]), ([2, 2], [0, 0.9, 1.2, 2]), ([1, 2], [0, 0, 0, 2])]
    functionals = Functionals((0.5,), values=(0, 1, 2))
    observed, counterfactual = functionals.at_own_points([tuple(map(Sample, pair)) for pair in periods], 2)
    assert observed[:, 0, functionals.shares].tolist() == [
        [0.5, 0.25, 0.25],
        [0, 0, 1],
        [0, 0.5, 0.5],
        [0, 0.25, 0.75],
    ]
    # 0.9 and 1.2 are split between their neighbours, so that the shares have the law's own mean.
    assert counterfactual[1, 0, functionals.shares] == pytest.approx([0.275, 0.425, 0.3])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ([[0, 1], [1, 1]], (0, 1)),
        ([[3], [4]], ()),
        ([range(6), range(5, 11)], ()),
        ([[[0, 1], [1, 1]]] * 2, ()),
    ],
)
def test_an_outcome_is_discrete_if_it_has_ten_values_and_varies_within_cells(cells, expected):
    assert few_values([Problem(cells[0], cells[1:])]) == expected


def test_the_noise_is_the_mean_distance_between_samples_of_one_law():
    rng, weights = np.random.default_rng(1), np.array([0.7, 0.3])
    problems = [
        Problem(rng.normal(size=200), [rng.normal(size=300), rng.normal(size=80)], rng.exponential(size=200))
        for _ in range(150)
    ]
    found = [diagnose(problem, weights, mixture(weights, problem.donors), np.ones(1)) for problem in problems]
    assert np.mean([each.noise for each in found]) == pytest.approx(
        np.mean([each.distance for each in found]), rel=0.08
    )
