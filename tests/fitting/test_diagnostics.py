"""A poor fit's remedy follows its cause and the estimator."""

import numpy as np
import polars as pl
import pytest
from made_up_panel import fit, fit_staggered

from wdsc.common.warnings import kind_of

pytestmark = pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")

GAPS = {"lasts": [4] * 7, "drifts": range(-6, 8, 2), "jumps": [3, -3, -3, 3, 3, -3, 0]}


def panel(gaps, treated=("t",), rows=200):
    """The treated units lie `gaps` above the donors, and start in the last period."""
    rng = np.random.default_rng(0)
    return pl.concat(
        pl.DataFrame({"y": rng.normal(gap if unit in treated else 0, 1, rows), "unit": unit, "year": year})
        for unit in (*treated, "a", "b", "c")
        for year, gap in enumerate(gaps, start=1)
    ).with_columns(w=1.0, first=7 * pl.col("unit").is_in(treated))


def advice(found):
    (warning,) = [each for each in found.warnings if kind_of(each) == "poor fit"]
    return warning


@pytest.mark.parametrize(
    ("gap", "options", "said", "unsaid"),
    [
        ("lasts", {}, ["much the same", "correct=True", "weighted-did", "compare"], ["covariates", "first"]),
        ("drifts", {}, ["drifts", "weighted-did", "`first`"], ["correct"]),
        ("drifts", {"estimator": "weighted-did"}, ["drifts", "`first`"], ["weighted-did", "correct"]),
        ("jumps", {"correct": True}, ["from one period to the next", "covariates"], ["correct", "first"]),
        ("jumps", {"estimator": "quantile-did"}, ["weighted-did", "covariates"], ["correct"]),
    ],
)
def test_the_remedy_suits_the_cause_and_the_estimator(gap, options, said, unsaid):
    warning = advice(fit(panel(GAPS[gap]), start=7, **options))
    assert all(words in warning for words in said) and not any(words in warning for words in unsaid)


def test_the_remedy_for_a_lasting_gap_works():
    assert fit(panel(GAPS["lasts"]), start=7).fits_poorly
    for remedy in ({"correct": True}, {"estimator": "weighted-did"}):
        assert not fit(panel(GAPS["lasts"]), start=7, **remedy).fits_poorly


def test_one_row_a_cell_is_not_told_to_reweight_its_rows():
    warning = advice(fit(panel(GAPS["drifts"], rows=1), start=7))
    assert "drifts" in warning and "covariates" not in warning


def test_several_units_get_the_remedy_that_they_share():
    warning = advice(fit_staggered(panel(GAPS["lasts"], treated=("t", "u")), estimator="synthetic"))
    assert "2 of the 2" in warning and "correct=True" in warning
