"""Fits with covariates, where a treated unit gains graduates just as its policy starts."""

import json

import numpy as np
import polars as pl
import pytest
from driving import wdsc_here

import wdsc
from wdsc.solvers.estimators.registry import ESTIMATORS

pytestmark = pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")

COLUMNS = {"unit": "unit", "time": "year", "outcome": "y", "progress": False, "workers": 1}
ONE = COLUMNS | {"treated": "T", "start": 4, "estimator": "quantile-did", "quantiles": [0.5]}
EFFECT, PREMIUM = 1, 5


def panel(starts=None, arrivals=None, later=0.6, noise=1.0):
    """Graduates are 30% of each unit's 100 rows, and `later` of a treated unit's from their arrival."""
    starts, cells = starts or {"T": 4}, []
    for unit in [*starts, "A", "B", "C"]:
        for year in range(1, 6):
            share = later if year >= (arrivals or starts).get(unit, 9) else 0.3
            graduate = np.arange(100) < round(100 * share)
            y = PREMIUM * graduate + noise * np.tile(np.linspace(-1, 1, 10), 10) + 0.2 * year
            columns = {"unit": unit, "year": year, "first": starts.get(unit, 0)}
            school = np.where(graduate, "college", "school")
            cells.append(
                pl.DataFrame({"y": y + EFFECT * (year >= starts.get(unit, 9)), "school": school, **columns})
            )
    return pl.concat(cells)


def average(fit, table="effects"):
    return fit.tables[table].filter(statistic="mean", period="average").row(0, named=True)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_tells_the_policy_from_a_change_in_composition(estimator):
    options = ONE | {"estimator": estimator}
    assert average(wdsc.fit(panel(), **options))["effect"] == pytest.approx(EFFECT + 0.3 * PREMIUM, abs=0.02)
    assert average(wdsc.fit(panel(), **options, covariates="school"))["effect"] == pytest.approx(
        EFFECT, abs=0.1
    )


def test_the_table_shows_the_balance_before_and_after():
    fit = wdsc.fit(panel(), **ONE, covariates=["school"])
    table = fit.tables["balance"]
    row = table.filter(unit="T", period="5", covariate="school: college").row(0, named=True)
    assert (row["target"], row["before"], row["rows_before"]) == pytest.approx((0.3, 0.6, 100))
    assert row["gap_before"] == pytest.approx(0.3 / np.sqrt(0.21))
    assert row["after"] == pytest.approx(0.3, abs=0.02)
    assert row["gap_after"] == pytest.approx((row["after"] - 0.3) / np.sqrt(0.21))
    assert row["rows_after"] == pytest.approx(1 / (row["after"] ** 2 / 60 + (1 - row["after"]) ** 2 / 40))
    assert average(fit)["effect"] == pytest.approx(EFFECT + PREMIUM * (row["after"] - 0.3))
    assert len(table) == 4 * 5 * 2 and not any("alanc" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("later", "message"),
    [(1.0, "cannot be balanced in 2 cells, of 'T'"), (0.9, "under half of the effective rows in 2 cells")],
)
def test_a_cell_out_of_reach_gets_a_warning(later, message):
    assert any(message in each for each in wdsc.fit(panel(later=later), **ONE, covariates="school").warnings)


def test_each_bootstrap_draw_is_balanced_again():
    """Wages depend on schooling alone. So a draw's later cells vary only through the target that it sets."""
    fit = wdsc.fit(panel(noise=0), **ONE, covariates="school", bootstrap=40)
    plain = wdsc.fit(panel(noise=0), **ONE, bootstrap=40)
    width, plain_width = (average(each)["upper"] - average(each)["lower"] for each in (fit, plain))
    assert 0 < width < plain_width / 10


def test_a_backdated_fit_balances_to_its_own_fitted_periods():
    data, options = panel(arrivals={"T": 3}), ONE | {"covariates": "school"}
    backdated = average(wdsc.fit(data, **options, backdate=3), "backdated_effects")
    assert backdated["effect"] == pytest.approx(
        average(wdsc.fit(data, **options | {"start": 3, "last": 3}))["effect"]
    )


@pytest.mark.parametrize("more", [[], ["--not-yet-treated", "--window", "-2", "0"]])
def test_staggered_units_are_each_balanced_from_the_command_line(tmp_path, more):
    panel({"T": 3, "U": 5}).write_csv(tmp_path / "wages.csv")
    flags = (
        "--unit unit --time year --outcome y --treatment first --estimator quantile-did --covariates school"
    )
    done = wdsc_here(
        "fit", tmp_path / "wages.csv", *flags.split(), "--bootstrap", "5", "--workers", "1", "--json", *more
    )
    tables = json.loads(done.stdout)["tables"]
    means = [row for row in tables["event_effects"] if row["statistic"] == "mean" and row["phase"] == "post"]
    assert means and all(row["effect"] == pytest.approx(EFFECT, abs=0.1) for row in means)
    assert {row["treated"] for row in tables["balance"]} == {"T", "U"}


def test_a_window_chooses_the_donors_of_a_single_unit_too():
    data = panel({"T": 3, "U": 5}, later=0.3).filter(pl.col("first") > 0)
    fit = wdsc.fit(
        data, **COLUMNS, treatment="first", estimator="quantile-did", not_yet_treated=True, window=(-1, 0)
    )
    assert (fit.case.donors, fit.case.post_periods) == (("U",), ("3",))
    assert average(fit)["effect"] == pytest.approx(EFFECT)
