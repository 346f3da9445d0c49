import numpy as np
import pytest
from comparisons import as_panel, by_placebos, compared, only_at, shocked_cells
from hypothesis import given, settings
from hypothesis import strategies as st

from wdsc.solvers import make_estimator, make_solver
from wdsc.solvers.effects.functionals import Functionals
from wdsc.solvers.inference.calibration import calibrate, expected_sizes, sizes_without_held_out

FUNCTIONALS = only_at(0.1, 0.3, 0.5, 0.7, 0.9)
MEAN = FUNCTIONALS.mean
IN_UNITS = [*range(5), MEAN]  # the features that are in the outcome's units
ESTIMATORS = {
    "exact": make_estimator("synthetic", solver=make_solver("exact", eta=0)),
    "corrected": make_estimator("synthetic", solver=make_solver("quantile"), correct=True),
    "joint": make_estimator("synthetic", solver=make_solver("cdf-l2"), aggregation="joint"),
    **{name: make_estimator(name) for name in ("changes-in-changes", "quantile-did", "cdf-did")},
}
every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)


def intervals(cells, estimator="quantile-did", post=2, level=0.8):
    return by_placebos(compared(as_panel(cells, post), estimator, FUNCTIONALS), level).detail.effects


@every_estimator
@pytest.mark.parametrize("periods", [3, 5])
def test_an_effect_shifts_the_intervals_and_leaves_their_width(estimator, periods):
    cells = shocked_cells(0, periods=periods)
    treated = [*cells[:-2], *([row[0] + 3, *row[1:]] for row in cells[-2:])]
    plain, shifted = (np.array(intervals(each, estimator).bands)[..., IN_UNITS] for each in (cells, treated))
    assert (plain[1] > plain[0]).all()
    np.testing.assert_allclose(shifted, plain + 3, atol=1e-9)


@every_estimator
def test_units_and_the_order_of_donors_change_nothing_else(estimator):
    cells = shocked_cells(1)
    other = [[1000 * cell[::-1] for cell in (row[0], *row[:0:-1])] for row in cells]
    plain, changed = (np.array(intervals(each, estimator).bands) for each in (cells, other))
    changed[..., IN_UNITS] /= 1000
    np.testing.assert_allclose(changed, plain, atol=1e-5)


@every_estimator
@pytest.mark.parametrize("kind", ["zeros", "twins", "one fitted period", "one row"])
def test_awkward_data_get_finite_intervals_around_the_estimate(estimator, kind):
    cells = {
        "zeros": [[np.maximum(cell - 0.9, 0) for cell in row] for row in shocked_cells(2)],
        "twins": [[*row, row[1], row[1]] for row in shocked_cells(2)],
        "one fitted period": shocked_cells(2, periods=3),
        "one row": [[cell[:1] for cell in row] for row in shocked_cells(2)],
    }[kind]
    effects = compared(as_panel(cells, 2), estimator, FUNCTIONALS).gaps[..., : MEAN + 1]
    lower, upper, band_lower, band_upper = np.array(intervals(cells, estimator).bands)[..., : MEAN + 1]
    assert np.isfinite([lower, upper]).all() and (lower <= effects).all() and (effects <= upper).all()
    assert (band_lower[..., :-1] <= lower[..., :-1] + 1e-12).all() and (
        upper[..., :-1] <= band_upper[..., :-1] + 1e-12
    ).all()
    assert (upper - lower)[-1, 0, MEAN] > 0


@pytest.mark.parametrize(
    ("level", "rank", "had"), [(0.5, 5, 0.5), (0.8, 8, 0.8), (0.9, 9, 0.9), (0.95, 9, 0.9)]
)
def test_the_critical_value_is_an_order_statistic_and_too_few_donors_lower_the_level(level, rank, had):
    gaps = np.r_[6.5, np.arange(1, 10) * (-1) ** np.arange(9)][:, None, None, None] * np.ones(13)
    sizes = np.ones_like(gaps)
    sizes[0] = 2
    found = calibrate(gaps, sizes, level, FUNCTIONALS)
    assert found.bands.upper == pytest.approx(6.5 + 2 * rank)
    assert found.levels == pytest.approx(had)
    assert found.p_values == pytest.approx(0.7)  # six placebos are beyond 3.25


@settings(max_examples=3)
@given(st.integers(0, 2**32))
def test_over_all_units_the_share_covered_is_near_the_level(seed):
    cells, covered = shocked_cells(seed, units=10, periods=4), []
    for unit in range(10):
        found = intervals([row[unit:] + row[:unit] for row in cells], post=1).bands
        covered.append(((found.band_lower <= 0) & (found.band_upper >= 0))[0, 0, :5].all())
    assert 7 <= sum(covered) <= 9


def test_a_small_unit_gets_a_wider_interval_than_a_large_one():
    rng = np.random.default_rng(0)
    cells = [[rng.normal(size=n) for n in np.geomspace(20, 2000, 12).astype(int)] for _ in range(5)]
    small, large = (intervals(each).bands for each in (cells, [row[::-1] for row in cells]))
    assert (small.upper - small.lower)[-1, 0, MEAN] > 2 * (large.upper - large.lower)[-1, 0, MEAN]


@pytest.mark.parametrize("held_out", [True, False])
def test_a_band_covers_the_noisiest_unit_though_its_gaps_are_the_roughest(held_out):
    """Shocks are flat along the curve, and sampling error is independent from one level to the next."""
    functionals, rng, covered = Functionals(), np.random.default_rng(0), []
    noise = np.geomspace(4, 0.01, 40)
    for _ in range(200):
        errors = rng.normal(size=(40, 7, 1, functionals.shares.start)) * noise[:, None, None, None] ** 0.5
        gaps = rng.normal(size=(40, 7, 1, 1)) + errors
        laws, later = np.stack((gaps, 0 * gaps), axis=1), np.column_stack((noise, noise))
        if held_out:
            sizes = expected_sizes(laws[:, :, 5:], laws[:, :, :5], later, noise, functionals)
        else:
            sizes = sizes_without_held_out(laws[:, :, 5:], 0 * laws[:, :, :1], later, functionals, 1)
        found = calibrate(gaps[:, 5:], sizes, 0.95, functionals).bands
        covered.append(
            ((found.band_lower <= 0) & (found.band_upper >= 0))[0, 0, functionals.quantiles.asked].all()
        )
    assert np.mean(covered) >= 0.9
