import numpy as np
import pytest
from comparisons import as_panel, by_placebos, compared, only_at, shocked_cells
from scipy import stats

from wdsc.solvers import Estimator
from wdsc.solvers.inference.calibration import calibrate
from wdsc.solvers.inference.power import detectable_effect, wide_band_notes

FUNCTIONALS = only_at(0.1, 0.3, 0.5, 0.7, 0.9)


def test_with_normal_gaps_the_detectable_effect_is_the_textbook_multiple_of_the_standard_error():
    normal = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    gaps = np.r_[9, normal][:, None, None, None] * np.ones(13)
    sizes = np.ones_like(gaps)
    sizes[0] = 3
    found = detectable_effect(calibrate(gaps, sizes, 0.95, FUNCTIONALS), FUNCTIONALS)
    assert found == pytest.approx(3 * (stats.norm.ppf(0.975) + stats.norm.ppf(0.8)), rel=1e-3)


class LastPeriod(Estimator):
    def counterfactuals(self, fitted, donors, rng):
        return {period: fitted[max(fitted)].treated for period in donors}


def test_the_prediction_error_is_that_of_the_donors_at_their_deciles():
    cells = np.sort(np.random.default_rng(0).normal(size=(4, 5, 10)))  # a decile is an order statistic
    found = by_placebos(compared(as_panel(cells, 2), LastPeriod())).columns["prediction_error"]
    assert found == pytest.approx(np.sqrt(((cells[2:, 1:, :9] - cells[1, 1:, :9]) ** 2).mean()))


@pytest.mark.parametrize("estimator", ["quantile-did", "weighted-did", "synthetic-did"])
def test_neither_number_looks_at_the_treated_units_later_outcomes(estimator):
    cells = shocked_cells(0)
    treated = [*cells[:-2], *([5 * row[0], *row[1:]] for row in cells[-2:])]
    plain, changed = (
        by_placebos(compared(as_panel(each, 2), estimator)).columns for each in (cells, treated)
    )
    for name in ("prediction_error", "detectable"):
        assert changed[name] == pytest.approx(plain[name])


@pytest.mark.parametrize("has_mass_point", [False, True])
def test_a_band_that_owes_its_width_to_one_level_names_it(has_mass_point):
    gaps = np.random.default_rng(0).normal(size=(40, 1, 1, 13))
    if has_mass_point:
        gaps[1:6, ..., 0] = 12
    notes = wide_band_notes(calibrate(gaps, np.ones_like(gaps), 0.95, FUNCTIONALS), FUNCTIONALS)
    assert ["because of the level 0.1." in note for note in notes] == ([True] if has_mass_point else [])


@pytest.mark.parametrize("estimator", ["quantile-did", "weighted-did"])
def test_a_donor_does_not_predict_itself_through_the_treated_units_stand_in(estimator):
    # Two donors share a past, and then part by 1. So each is predicted from the other with an error of 1.
    cells = np.linspace(0, 20, 2001) + np.array([[0, 0, 0], [1, 1, 1], [2, 2, 3]])[..., None]
    found = by_placebos(compared(as_panel(cells, 1), estimator)).columns["prediction_error"]
    assert found == pytest.approx(1, rel=0.02)
