import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wdsc.solvers import Panel, Problem, Sample
from wdsc.solvers.covariates import RIDGE, balanced, balanced_unit, entropy_tilts


def cell(rng, drift=0.0, rows=60, **survey):
    covariates = np.column_stack([rng.normal(drift, 1, rows), rng.random(rows) < 0.3 + drift / 10])
    outcome = covariates @ [1, 2] + rng.normal(size=rows)
    return Sample(outcome.round(1), rng.uniform(1, 5, rows), covariates=covariates, **survey)


def panel(seed=0):
    rng = np.random.default_rng(seed)
    problems = tuple(Problem(cell(rng, drift), [cell(rng), cell(rng, 3)]) for drift in (0, 0.2, 1))
    return Panel(problems[:2], problems[2:])


def masses(found):
    return np.concatenate([unit.mass for problem in (*found.pre, *found.post) for unit in problem.units])


@pytest.mark.parametrize("drift", [0.3, 2, 8])
def test_the_weights_solve_the_primal_problem(drift):
    rng = np.random.default_rng(1)
    cells = [cell(rng), cell(rng, rows=90), cell(rng, drift)]
    fitted = np.concatenate([each.covariates for each in cells[:2]])
    shares = [each.observations[1] / each.observations[1].sum() for each in cells]
    means = np.average(fitted, 0, np.concatenate(shares[:2]))
    deviations = np.sqrt(np.average((fitted - means) ** 2, 0, np.concatenate(shares[:2])))
    weights = cp.Variable(60)
    imbalance = cp.sum_squares(weights @ ((cells[2].covariates - means) / deviations))
    entropy = cp.sum(cp.rel_entr(weights, shares[2]))
    cp.Problem(cp.Minimize(entropy + imbalance / (2 * RIDGE)), [cp.sum(weights) == 1]).solve(cp.CLARABEL)
    found = balanced_unit(cells, 2)[2]
    np.testing.assert_allclose(found.shares, weights.value, atol=1e-4)
    np.testing.assert_allclose(found.mass, Sample(*found.observations).mass)


@given(st.integers(0, 10**6), st.integers(1, 30), st.integers(1, 6), st.sampled_from([0, 1, 30, 1e4]))
def test_balancing_never_leaves_a_larger_gap(seed, rows, count, drift):
    rng = np.random.default_rng(seed)
    gaps, shares = rng.standard_t(2, (rows, count)) + drift, rng.dirichlet(np.ones(rows))
    tilts = entropy_tilts(gaps, shares)
    assert (tilts > 0).all() and shares @ tilts == pytest.approx(1)
    assert np.linalg.norm(shares * tilts @ gaps) <= np.linalg.norm(shares @ gaps) * (1 + 1e-9)


def test_it_starts_afresh_from_the_survey_weights():
    raw = panel()
    once = balanced(raw)
    np.testing.assert_array_equal(masses(balanced(once)), masses(once))
    assert once.post[0].treated.observations[1].sum() == pytest.approx(raw.post[0].treated.total)

    def drawn(source):
        rng = np.random.default_rng(3)
        return balanced(source.with_samples(lambda each: each.scaled(np.array([2.0])).resample(rng)))

    np.testing.assert_array_equal(masses(drawn(once)), masses(drawn(raw)))


def test_without_covariates_nothing_changes():
    plain = panel().with_samples(lambda each: Sample(*each.observations))
    assert balanced(plain) is plain


def test_counts_are_repeated_rows_and_units_of_measure_do_not_matter():
    rng = np.random.default_rng(2)
    counted = [cell(rng, drift, counts=rng.integers(1, 4, 60)) for drift in (0, 1)]

    def expanded(each):
        times, (rows, totals) = each.counts.astype(int), each.observations
        covariates = np.column_stack([each.covariates * [1e6, -1] + 5, np.full(60, 0.1)])
        return Sample(
            rows.repeat(times), (totals / times).repeat(times), covariates=covariates.repeat(times, 0)
        )

    first, second = (balanced_unit(cells, 1)[1] for cells in (counted, list(map(expanded, counted))))
    np.testing.assert_allclose(first.mass, second.mass, rtol=1e-6)


def test_a_new_category_loses_its_weight():
    before, after = Sample([1, 2], covariates=[0, 0]), Sample([1, 2, 3, 9], covariates=[0, 0, 0, 1])
    assert balanced_unit([before, after], 1)[1].mass[-1] < 0.05
