import numpy as np
import pytest
from comparisons import by_bootstrap, compared, only_at
from scipy import stats
from solver_oracles import Scripted, random_panel

from wdsc.solvers import InputError, Panel, Problem, bootstrap_intervals, make_solver
from wdsc.solvers.inference import refits
from wdsc.solvers.inference.bootstrap import bands, percentiles


@pytest.mark.parametrize(("periods", "level"), [(1, 0.9), (2, 0.5)])
def test_a_weight_that_is_a_proportion_gets_the_binomial_interval(periods, level):
    panel = Panel((Problem([0] * 30 + [1] * 70, [[0], [1]]),) * periods)
    intervals = bootstrap_intervals(make_solver("cdf-l2"), panel, draws=400, level=level)
    expected = np.array(stats.binom.interval(level, 100 * periods, 0.3)) / (100 * periods)
    assert intervals.status == "ok"
    assert [intervals.lower[0], intervals.upper[0]] == pytest.approx(expected, abs=0.011 / periods)
    assert intervals.lower[1] == pytest.approx(1 - intervals.upper[0])


def test_donors_are_resampled_too():
    panel = Panel((Problem([0], [[-1, -2, -3, -4], [1, 2, 3, 4]]),))
    intervals = bootstrap_intervals(make_solver("quantile"), panel, draws=30)
    assert intervals.upper[0] - intervals.lower[0] > 0.1


def test_draws_go_in_bounded_blocks_whose_size_changes_no_bit(monkeypatch):
    def run(seed):
        solver = Scripted()
        intervals = bootstrap_intervals(solver, panel, draws=70, seed=seed, aggregation="inverse-loss")
        return intervals.lower.tobytes(), [len(batch) for batch in solver.batches]

    panel = random_panel(0, n=5, pre=2)  # 40 values
    lower, batches = run(1)
    assert batches == [128, 12]
    monkeypatch.setattr(refits, "BLOCK_VALUES", 30 * 40)
    assert run(1) == (lower, [60, 60, 20])
    assert run(2)[0] != lower


def test_a_failed_draw_gives_no_interval_and_an_unconverged_one_is_flagged():
    failed = bootstrap_intervals(Scripted(statuses={4: "failed"}), random_panel(0), draws=5)
    assert (failed.status, failed.message) == ("failed", "draw 2: period 2: scripted")
    assert np.isnan([failed.lower, failed.upper]).all()
    flagged = bootstrap_intervals(Scripted(statuses={4: "unconverged"}), random_panel(0), draws=5)
    assert flagged.status == "unconverged" and (flagged.lower < flagged.upper).all()


@pytest.mark.parametrize("options", [{"draws": 1}, {"draws": 2.5}, {"draws": 9, "level": 95}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        bootstrap_intervals(Scripted(), random_panel(0), **options)


def test_bands_have_the_normal_and_the_sidak_critical_values():
    functionals = only_at(*np.arange(1, 11) / 11)
    errors = np.r_[np.arange(1.0, 11), np.zeros(9), 2, 1, 1, 1]  # nine points of the CDF never move
    draws = 7 + errors * np.random.default_rng(0).standard_normal((20_000, 23))
    draws[5, -1] = np.nan
    found = bands(np.full(23, 7.0), draws, 0.9, functionals, averaged=0)
    assert found.upper[:-1] - 7 == pytest.approx(stats.norm.ppf(0.95) * errors[:-1], rel=0.03)
    assert 7 - found.lower[:-1] == pytest.approx(stats.norm.ppf(0.95) * errors[:-1], rel=0.03)
    sidak = stats.norm.ppf((1 + 0.9 ** (1 / 10)) / 2)
    assert found.band_upper[:10] - 7 == pytest.approx(sidak * errors[:10], rel=0.03)
    assert 7 - found.band_lower[10:20] == pytest.approx(stats.norm.ppf(0.95) * errors[10:20], rel=0.03)
    assert np.isnan([found.lower[-1], *found.band_lower[20:]]).all()


def test_the_interval_of_an_average_is_corrected_for_the_bias_of_its_periods():
    functionals = only_at(0.5)
    draws = 3 + 0.5 + np.random.default_rng(0).standard_normal((4000, 25, 1, 5))
    draws = np.concatenate((draws, draws.mean(axis=1, keepdims=True)), axis=1)
    found = bands(np.full((26, 1, 5), 3.0), draws, 0.95, functionals, averaged=1)
    assert found.lower[0] == pytest.approx(3.5 - 1.96, abs=0.15)
    assert found.lower[-1] == pytest.approx(2.5 - 1.96 / 5, abs=0.03)
    assert found.band_upper[-1, 0, 0] == pytest.approx(2.5 + 1.96 / 5, abs=0.03)


def test_bounds_are_the_order_statistics_that_leave_out_the_right_share():
    assert percentiles(np.arange(1.0, 200), 0.95) == pytest.approx([5, 195])


def test_weights_and_effects_share_their_refits():
    solver = Scripted()
    comparison = compared(random_panel(0, pre=2, post=2), solver)
    both = by_bootstrap(comparison, weights=30, effects=20)
    assert sum(map(len, solver.batches[1:])) == 2 * 30
    weights, effects = by_bootstrap(comparison, weights=30), by_bootstrap(comparison, effects=20)
    assert both.columns["weights_lower"].tobytes() == weights.columns["weights_lower"].tobytes()
    np.testing.assert_equal(both.bounds.columns, effects.bounds.columns)


def test_pieces_run_apart_give_the_result_of_one_process():
    def backwards(noun, work, count, step):
        return [work(range(number, number + 1))[0] for number in reversed(range(count))][::-1]

    comparison = compared(random_panel(0, post=2), make_solver("exact"))
    apart, together = by_bootstrap(comparison, 6, 6, spread=backwards), by_bootstrap(comparison, 6, 6)
    np.testing.assert_equal(apart.bounds.columns, together.bounds.columns)


def test_a_difference_in_differences_gets_its_textbook_interval():
    panel = random_panel(3, donors=1, n=200, pre=1, post=1)
    comparison = compared(panel, "quantile-did")
    found = by_bootstrap(comparison, weights=1499)  # with no weights, these draws are for the effects
    error = np.sqrt(sum(cell.points.var() / 200 for each in comparison.problems for cell in each.units))
    mean = (-1, 0, comparison.functionals.mean)
    assert not found.columns
    assert found.bounds.upper[mean] - found.bounds.lower[mean] == pytest.approx(2 * 1.96 * error, rel=0.1)
