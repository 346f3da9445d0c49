from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from comparisons import as_panel, compared, repeated, shocked_cells, weighted
from hypothesis import given
from hypothesis import strategies as st

from wdsc.solvers import InputError, Problem, Sample, make_estimator, make_solver
from wdsc.solvers.distances.transport import wasserstein
from wdsc.solvers.effects.functionals import Functionals
from wdsc.solvers.estimators import rearrangement
from wdsc.solvers.estimators.differences.lattice import lattice_for
from wdsc.solvers.estimators.laws import cdf_at, quantiles

NAMES = ["changes-in-changes", "quantile-did", "cdf-did"]
four_cells = st.lists(st.lists(st.integers(0, 9), min_size=6, max_size=6), min_size=3, max_size=3).map(
    np.sort
)


def law(name, treated, control, later, **settings):
    panel = as_panel([[treated, control], [[0], later]], 1)
    return compared(panel, make_estimator(name, **settings)).counterfactuals[1]


def counterfactual(name, *cells, **settings):
    return repeated(law(name, *cells, **settings), 6)


def shares(*counts):
    return Sample(range(len(counts)), counts=counts)


def warnings_of(estimator, cells, **settings):
    found = compared(as_panel(cells, 1), estimator, **settings)
    return found.estimator.warnings_about(
        found.estimate, found.fitted, {len(cells) - 1: found.problems[-1].donors}
    )


@given(four_cells)
def test_each_is_its_formula_on_sorted_rows(cells):
    treated, control, later = cells
    ranks = (control[:, None] <= treated).sum(axis=0)
    top = counterfactual("changes-in-changes", *cells, ties="top")
    assert top.tolist() == later[np.maximum(ranks, 1) - 1].tolist()
    assert counterfactual("quantile-did", *cells).tolist() == sorted(treated + later - control)
    support = np.unique(cells)
    below = (cells[..., None] <= support).sum(axis=1)
    expected = np.sort(below[0] - below[1] + below[2]).clip(0, 6)
    assert (counterfactual("cdf-did", *cells)[:, None] <= support).sum(axis=0).tolist() == expected.tolist()


@given(st.integers(0, 2**32))
def test_the_mean_effect_of_quantile_did_is_the_weighted_difference_in_differences(seed):
    rng = np.random.default_rng(seed)
    cells = [[weighted(rng, values) for values in row] for row in shocked_cells(seed, 4, 4)]
    means = np.array(
        [
            [np.average(cell.observations[0][:, 0], weights=cell.observations[1]) for cell in row]
            for row in cells
        ]
    )
    gaps = means[:, 0] - means[:, 1:].mean(axis=1)
    comparison = compared(as_panel(cells, 2), "quantile-did")
    found = comparison.gaps[:, 0, comparison.functionals.mean]
    assert found == pytest.approx(np.r_[gaps[2:], gaps[2:].mean()] - gaps[:2].mean())


@pytest.mark.parametrize("name", NAMES)
def test_whole_survey_weights_are_repeated_rows(name):
    rng = np.random.default_rng(0)
    cells = [[weighted(rng, values) for values in row] for row in shocked_cells(0, 3, 3)]
    rows = [[cell.observations[0].repeat(cell.observations[1].astype(int)) for cell in row] for row in cells]
    np.testing.assert_allclose(*(compared(as_panel(each, 1), name).gaps for each in (cells, rows)), atol=1e-9)


@pytest.mark.parametrize("name", ["changes-in-changes", "cdf-did"])
def test_these_do_not_depend_on_taking_logs(name):
    cells = shocked_cells(1, 3, 3)
    logs = [list(map(np.log, row)) for row in cells]
    plain, logged = (compared(as_panel(each, 1), name).counterfactuals[2] for each in (cells, logs))
    assert np.log(plain.points) == pytest.approx(logged.points)
    assert plain.mass == pytest.approx(logged.mass)


@pytest.mark.parametrize("name", NAMES)
def test_several_outcomes_are_refused(name):
    with pytest.raises(InputError, match="single outcome"):
        make_estimator(name).check(Problem([[0, 1]], [[[1, 2]]]).shape, 1)


def test_lalondes_figures_are_those_of_the_qte_package(reference_data):
    men = pl.read_csv(reference_data / "lalonde_psid_panel.csv", infer_schema_length=None)
    cells = [[Sample(men.filter(year=year, treat=group)["re"]) for group in (1, 0)] for year in (1975, 1978)]
    functionals = Functionals((0.25, 0.5, 0.75))
    estimators = make_estimator("changes-in-changes", ties="top"), "quantile-did"
    changes, did = (compared(as_panel(cells, 1), each, functionals).gaps[0, 0] for each in estimators)
    assert changes[functionals.quantiles.asked] == pytest.approx([485.23, 4232.31, 9643.00], abs=0.01)
    assert changes[functionals.mean] == pytest.approx(5090.522, abs=1e-3)
    assert did[functionals.mean] == pytest.approx(2326.506, abs=1e-3)


@given(four_cells)
def test_spread_ties_average_every_way_of_breaking_them_and_lie_between_the_bounds(cells):
    treated, control, later = cells
    grid, expected = np.arange(10.0), []
    for value in treated:
        # Sorted rows of the two control samples have the same ranks.
        places = (
            np.flatnonzero(control == value) if value in control else [max((control < value).sum() - 1, 0)]
        )
        expected.append((later[places, None] <= grid).mean(axis=0))
    top, spread, bottom = (
        cdf_at(law("changes-in-changes", *cells, ties=ties), grid) for ties in ("top", "spread", "bottom")
    )
    assert spread == pytest.approx(np.mean(expected, axis=0))
    assert (top <= spread + 1e-12).all()
    assert (spread <= bottom + 1e-12).all()


@given(st.lists(st.lists(st.integers(1, 99), min_size=3, max_size=3), min_size=2, max_size=5))
def test_identical_units_have_no_effect_however_many_values_are_tied(counts):
    cells = [[shares(*period)] * 3 for period in counts]
    found = compared(as_panel(cells, 1), "changes-in-changes").counterfactuals[len(cells) - 1]
    assert found.mass == pytest.approx(cells[-1][0].mass)


def test_without_ties_the_rule_for_them_changes_nothing():
    panel = as_panel(shocked_cells(0), 2)
    top, *others = (
        compared(panel, make_estimator("changes-in-changes", ties=ties)).gaps
        for ties in ("top", "spread", "bottom")
    )
    np.testing.assert_array_equal(others, [top, top])


def test_quantile_did_says_when_it_leaves_a_discrete_outcomes_values():
    cells = [[shares(50, 50), shares(80, 20)], [shares(40, 60), shares(70, 30)]]
    (warning,) = warnings_of("quantile-did", cells)
    assert "10% of a counterfactual" in warning
    assert "cdf-did" in warning
    assert not warnings_of("quantile-did", [[row[1], row[1]] for row in cells])
    assert not warnings_of("quantile-did", shocked_cells(0))


@pytest.mark.parametrize("name", ["cdf-did", "weighted-did", "synthetic-did", "correct"])
def test_a_negative_share_is_reported_only_beyond_sampling_error(name):
    def found(scale):
        counts = scale * np.array([[[1, 5, 4], [4, 5, 1], [4, 5, 1]], [[1, 5, 4], [1, 5, 4], [1, 5, 4]]])
        cells = [[shares(*cell) for cell in row] for row in counts]
        if name == "correct":
            return warnings_of(make_solver("exact"), cells, correct=True)
        return warnings_of(name, cells)

    assert "a negative share, -0.20," in found(10)[0]
    assert not found(1)


def test_noise_in_a_continuous_outcome_is_rarely_called_a_negative_share_but_a_real_one_is():
    rng = np.random.default_rng(0)
    alike = [rng.normal(size=(3, 4, rows)) for rows in [1, 10, 300] * 20]
    assert sum(bool(warnings_of("cdf-did", cells)) for cells in alike) <= 2
    shifts = np.array([[3, 0, 0], [5, 2, 2]])
    assert warnings_of("cdf-did", shifts[..., None] + rng.normal(size=(2, 3, 300)))


@pytest.mark.parametrize("name", NAMES)
def test_donors_weighted_by_population_are_one_pooled_control_group(name):
    rng = np.random.default_rng(0)
    rows = [[(values, rng.uniform(1, 9, len(values))) for values in row] for row in shocked_cells(0, 4, 2)]
    cells = [[Sample(*cell) for cell in row] for row in rows]
    pooled = [[Sample(*row[0]), Sample(*map(np.concatenate, zip(*row[1:], strict=True)))] for row in rows]
    found = compared(as_panel(cells, 1), make_estimator(name, donor_weights="population"))
    np.testing.assert_allclose(found.gaps, compared(as_panel(pooled, 1), name).gaps, atol=1e-9)


@pytest.mark.parametrize("name", ["quantile-did", "cdf-did", "correct"])
def test_a_long_panels_counterfactuals_stay_small_and_close_to_exact(name, monkeypatch):
    rng = np.random.default_rng(0)
    cells = [
        [rng.lognormal(size=n) * (rng.random(n) > 0.1) for n in rng.integers(200, 400, 4)] for _ in range(61)
    ]

    def last():
        estimator, settings = (make_solver("uniform"), {"correct": True}) if name == "correct" else (name, {})
        return compared(as_panel(cells, 1), estimator, **settings).counterfactuals[60]

    thinned = last()
    monkeypatch.setattr(rearrangement, "_MOST_PERIODS", 60)
    exact = last()
    assert len(thinned.mass) < 5500 < 30_000 < len(exact.mass)
    assert wasserstein(thinned, exact) < (0.005 if name == "cdf-did" else 0.001)
    levels = np.arange(1, 20) / 20
    assert quantiles(thinned, levels) == pytest.approx(quantiles(exact, levels), rel=0.005, abs=0.002)
    if name != "cdf-did":
        assert thinned.mass @ thinned.points == pytest.approx(exact.mass @ exact.points, rel=1e-10)


def test_a_long_panel_keeps_a_mass_point_at_its_value():
    rng = np.random.default_rng(0)
    wages = rng.normal(5, 1, (61, 4, 300))
    cells = np.where(np.abs(wages - 5.05) < 0.3, 5.05, wages)
    found = compared(as_panel(cells, 1), "quantile-did").counterfactuals[60]
    assert found.mass[found.points[:, 0] == 5.05].sum() > 0.15


@pytest.mark.parametrize("name", [*NAMES, "correct"])
def test_rounding_moves_a_large_panels_counterfactual_little(name):
    cells = np.random.default_rng(0).normal(size=(3, 6, 3000))
    estimator, settings = (make_solver("exact"), {"correct": True}) if name == "correct" else (name, {})
    exact = compared(as_panel(cells, 1), estimator, **settings)
    rounded = replace(exact, estimator=exact.rounding_estimator)
    assert len(rounded.counterfactuals[2].mass) < 15_000
    assert 0 < wasserstein(rounded.counterfactuals[2], exact.counterfactuals[2]) < 0.003


def test_rounding_spares_a_small_panel_and_a_cell_that_lies_apart():
    small = compared(as_panel(shocked_cells(0), 1), "quantile-did")
    assert small.rounding_estimator is small.estimator
    cells = np.random.default_rng(0).normal(size=(3, 6, 3000))
    apart = Sample(cells[0, 0] + 50)
    assert (
        lattice_for(as_panel(cells, 1)).mixture(np.ones(1), [apart]).points.tolist() == apart.points.tolist()
    )
