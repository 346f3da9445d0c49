import math

import numpy as np
import pytest
from solver_oracles import Scripted, random_panel

from wdsc.solvers import InputError, Panel, Problem, estimate, make_solver, placebo_tests
from wdsc.solvers.distances import transport as distances
from wdsc.solvers.inference.gaps import PlaceboScheme
from wdsc.solvers.inference.placebo import placebo_shapes

UNIFORM = make_solver("uniform")


def points(before, after):
    """Each unit is a point mass, the treated one first."""
    return Panel(*((Problem(each[:1], [[value] for value in each[1:]]),) for each in (before, after)))


def test_distances_ratios_and_ranks_worked_by_hand():
    panel = points([0, 1, 3], [2, 0, 10])
    (test,) = placebo_tests(UNIFORM, [panel])
    assert test.pre_distances.tolist() == [2, 1.5, 2.5]
    assert test.distances.tolist() == [5, 6, 9]
    assert test.ratios.tolist() == [2.5, 4, 3.6]
    assert (test.p_value, test.p_value_ratio) == (1, 1)
    (dropped,) = placebo_tests(UNIFORM, [points([0, 1, 11], [9, 0, 1])], treated_in_pool=False)
    assert dropped.distances.tolist() == [8.5, 1, 1]
    assert dropped.p_value == 1 / 3


def test_ties_count_against_rejection_even_when_rounded_apart():
    (test,) = placebo_tests(UNIFORM, [points([0, 1, 2], [0.1 + 0.2, 0, -0.3])])
    assert test.p_value == 2 / 3


def test_identical_units_never_reject():
    period = Problem([0.1, 0.7, 2], [[0.1, 0.7, 2]] * 6)
    (test,) = placebo_tests(make_solver("quantile"), [Panel((period,), (period,))])
    assert (test.p_value, test.p_value_ratio, test.status) == (1, 1, "ok")


def test_it_holds_its_size_and_detects_an_effect():
    solver = make_solver("cdf-l2")
    null = placebo_tests(solver, [random_panel(seed, n=15, pre=1, post=1) for seed in range(200)])
    for p_values in ([test.p_value for test in null], [test.p_value_ratio for test in null]):
        levels, counts = np.unique(p_values, return_counts=True)
        assert levels.tolist() == [0.25, 0.5, 0.75, 1]
        assert counts / 200 == pytest.approx(0.25, abs=0.09)  # three standard errors
    shifted = placebo_tests(solver, [random_panel(seed, donors=9, effect=5) for seed in range(3)])
    assert [test.p_value for test in shifted] == [0.1] * 3


def test_each_treated_period_has_its_own_p_value():
    first, second = points([0, 1, 3], [2, 0, 10]), points([0, 1, 3], [30, 0, 10])
    (test,) = placebo_tests(UNIFORM, [Panel(first.pre, first.post + second.post)])
    assert test.paths.tolist() == [[2, 1.5, 2.5], [5, 6, 9], [25, 20, 15]]
    assert test.period_p_values.tolist() == [1, 1 / 3]
    assert test.period_p_values_ratio.tolist() == [1, 2 / 3]


def test_refits_are_one_batch_and_the_real_one_equals_the_plain_estimate():
    solver, panels = Scripted(), [random_panel(0), random_panel(1, donors=4)]
    tests = placebo_tests(solver, panels, seeds=[3, 4], aggregation="inverse-loss")
    real, refits = solver.batches
    assert len({*real, *refits}) == (4 + 5) * 3
    (plain,) = estimate(solver, panels[1:], seeds=[4], aggregation="inverse-loss")
    assert tests[1].estimate.weights.tobytes() == plain.weights.tobytes()
    (alone,) = placebo_tests(solver, panels[1:], seeds=[4], aggregation="inverse-loss")
    assert alone.distances.tobytes() == tests[1].distances.tobytes()


def test_a_failed_refit_gives_no_p_value_and_an_unconverged_one_is_flagged():
    solver = Scripted(statuses={7: "failed", 12: "unconverged"})
    failed, flagged = placebo_tests(solver, [random_panel(0), random_panel(1)])
    assert (failed.status, failed.message) == ("failed", "donor 3 as placebo: period 2: scripted")
    assert math.isnan(failed.p_value) and math.isnan(failed.p_value_ratio)
    assert failed.estimate.status == "ok"
    assert flagged.status == "unconverged" and 0 < flagged.p_value <= 1


def test_distances_out_of_reach_are_sliced_or_else_give_no_p_value(monkeypatch):
    panel = points([[0, 0], [1, 1], [2, 2]], [[0, 0], [1, 1], [2, 2]])
    (exact,) = placebo_tests(UNIFORM, [panel])
    monkeypatch.setattr(distances, "MAX_PAIRS", 1)
    (sliced,) = placebo_tests(UNIFORM, [panel])
    assert (exact.distance, sliced.distance) == ("exact", "sliced")
    assert sliced.distances == pytest.approx(2 / math.pi * exact.distances, rel=1e-3)  # the mean of |cos|
    (test,) = placebo_tests(UNIFORM, [panel], distance="exact")
    assert test.status == "failed" and "too large" in test.message
    assert math.isnan(test.p_value) and math.isnan(test.p_value_ratio)


def test_panels_that_cannot_be_tested_are_refused():
    with pytest.raises(InputError, match="after treatment"):
        placebo_tests(UNIFORM, [random_panel(0, post=0)])
    with pytest.raises(InputError, match="two donors"):
        placebo_tests(UNIFORM, [random_panel(0, donors=1)], treated_in_pool=False)


@pytest.mark.parametrize("treated_in_pool", [True, False])
def test_the_shapes_that_are_checked_are_those_of_the_placebos(treated_in_pool):
    problem = Problem(np.arange(7.0), [np.arange(float(size)) for size in (3, 5, 3, 9)])
    placebos = PlaceboScheme(treated_in_pool, "auto")
    shapes = placebo_shapes(problem, treated_in_pool=treated_in_pool)
    assert set(shapes) == {placebos.as_treated(problem, unit).shape for unit in range(1, 5)}
