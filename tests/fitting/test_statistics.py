"""What a fit reports effects on, and that no number depends on what else was asked for."""

import numpy as np
import polars as pl
import pytest
from made_up_panel import fit, fit_staggered, frame
from polars.testing import assert_frame_equal
from scipy import stats

import wdsc
from wdsc.experiments import Estimator
from wdsc.solvers import InputError
from wdsc.solvers.estimators.prediction import Prediction

pytestmark = pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")

INTERVALS = {"solver": "cdf-l2", "placebo": True, "bootstrap": 9}
STAGGERED = {"treated": None, "start": None, "treatment": "first"}


@pytest.mark.parametrize("case", [{}, {"first": 2002}, STAGGERED], ids=["one unit", "one period", "pooled"])
def test_an_interval_and_its_p_value_never_depend_on_what_else_was_asked_for(case):
    rows = frame(n=40).with_columns(first=pl.col("unit").replace_strict({"t": 2003, "b": 2004}, default=0))
    asked = [
        {},
        {"quantiles": [0.1]},
        {"quantiles": [0.001, 0.1, 0.333], "below": [9]},
        {"quantiles": [0.333]},
    ]
    fits = [fit(rows, **INTERVALS, **case, **each) for each in asked]
    prefix = "event_" if case is STAGGERED else ""

    def at(found, level):
        return found.tables[f"{prefix}quantiles"].filter(level=level).select(pl.exclude("^.*band.*$"))

    for found in fits[1:]:
        usual = found.tables[f"{prefix}effects"].filter(pl.col("statistic") != "below:9")
        assert_frame_equal(usual, fits[0].tables[f"{prefix}effects"], rel_tol=1e-10)
    for one, other, level in ((0, 1, 0.1), (0, 2, 0.1), (2, 3, 0.333)):
        assert_frame_equal(at(fits[one], level), at(fits[other], level), rel_tol=1e-10)
    lone = fits[1].tables[f"{prefix}quantiles"]
    assert lone["placebo_band_upper"].equals(lone["placebo_upper"])  # a band over one level is its interval
    assert fits[1].settings["quantiles"] == [0.1]


@pytest.mark.parametrize("scale", ["levels", "log", "logged"])
def test_shares_below_values_are_in_the_outcomes_units_before_any_log(scale):
    rows = frame().with_columns(pl.col("y").round(1))
    data = rows.with_columns(pl.col("y").log()) if scale == "logged" else rows
    options = {} if scale == "levels" else {scale: True}
    found = fit(data, solver="uniform", below=[12.1, 8.3], placebo=True, **options)
    shares = found.tables["effects"].filter(period="2004")[-3:]
    assert shares["statistic"].to_list() == ["below:8.3", "below:12.1", "between:8.3:12.1"]
    own, donors = (rows.filter(which, year=2004) for which in (pl.col("unit") == "t", pl.col("unit") != "t"))
    for column, people in (("observed", own), ("counterfactual", donors)):
        low, high = (np.average(people["y"] < each, weights=people["w"]) for each in (8.3, 12.1))
        assert shares[column].to_list() == pytest.approx([low, high, high - low])
    assert (shares["placebo_lower"] < shares["placebo_upper"]).all()


def test_a_value_that_parts_no_rows_gets_a_note_and_aggregates_have_no_shares():
    assert any("`below=0.5` parts no rows" in note for note in fit(frame(), below=[0.5], log=True).notes)
    with pytest.raises(InputError, match="below: one row a cell"):
        fit(frame().group_by("unit", "year").mean(), below=[9])


class Sure(Estimator):
    def counterfactuals(self, fitted, donors, rng):
        return Prediction(
            dict.fromkeys(donors, (0.0, 2.0)),
            values={"periods": len(donors)},
            standard_errors={"mean": 0.5},
            intervals={"q0.9": (1, 4)},
        )


def test_an_estimators_own_intervals_and_values_are_those_for_the_treated_periods():
    found = fit(frame(), estimator=Sure(), fit_until=2001, level=0.9)
    mean = found.tables["effects"].filter(statistic="mean").drop_nulls("own_lower").row(0, named=True)
    assert mean["period"] == "average" and mean["own_standard_error"] == 0.5
    assert [mean["own_lower"], mean["own_upper"]] == pytest.approx(
        stats.norm.interval(0.9, mean["effect"], 0.5)
    )
    top = found.tables["quantiles"].drop_nulls("own_lower").row(0, named=True)
    assert (top["level"], top["own_lower"], top["own_upper"]) == (
        0.9,
        top["observed"] - 4,
        top["observed"] - 1,
    )
    assert found.tables["values"].rows() == [("periods", 2)]


class Misspelt(Estimator):
    def counterfactuals(self, fitted, donors, rng):
        return Prediction(dict.fromkeys(donors, (0.0, 2.0)), standard_errors={"maen": 1})


def test_a_misspelt_statistic_leaves_the_estimate_standing():
    found = fit(frame(), estimator=Misspelt())
    assert any("The estimate stands" in each and "'maen'" in each for each in found.warnings)
    assert found.tables["effects"].equals(
        fit(frame(), estimator=Sure()).tables["effects"].select(found.tables["effects"].columns)
    )


class SureOfTheTails(Estimator):
    def counterfactuals(self, fitted, donors, rng):
        return Prediction(dict.fromkeys(donors, (0.0, 2.0)), standard_errors={"q0.01": 1, "q0.05": 1})


@pytest.mark.parametrize(
    ("options", "shown", "left_out"),
    [
        ({}, [0.05], ["q0.01"]),
        ({"quantiles": [0.01]}, [0.01], ["q0.05"]),
        ({"quantiles": [0.01, 0.05]}, [0.01, 0.05], []),
    ],
)
def test_own_intervals_that_a_fit_does_not_show_get_a_note(options, shown, left_out):
    found = fit(frame(), estimator=SureOfTheTails(), fit_until=2001, **options)
    assert found.tables["quantiles"].drop_nulls("own_lower")["level"].to_list() == shown
    notes = " ".join(note for note in found.notes if "own intervals" in note)
    assert [name for name in ("q0.01", "q0.05") if name in notes] == left_out


@pytest.mark.parametrize("log", [False, True])
def test_the_share_below_a_threshold_agrees_with_the_mean_of_an_outcome_of_two_values(log):
    high = {("t", 2002): 6, ("t", 2003): 9, ("a", 2002): 5, ("a", 2003): 7}  # of ten people
    rows = pl.DataFrame(
        [(unit, year, 2 if row < count else 1) for (unit, year), count in high.items() for row in range(10)],
        schema=["unit", "year", "y"],
        orient="row",
    )
    options = {"estimator": "quantile-did", "below": [1.5, 2], "log": log, "progress": False}
    found = wdsc.fit(rows, unit="unit", time="year", outcome="y", treated="t", start=2003, **options)
    effects = dict(found.tables["effects"].filter(period="average").select("statistic", "effect").iter_rows())
    assert effects["mean"] == pytest.approx(0.1 * (np.log(2) if log else 1))
    assert [effects[name] for name in ("below:1.5", "below:2", "between:1.5:2")] == pytest.approx(
        [-0.1, -0.1, 0]
    )


@pytest.mark.parametrize("starts", [{0: 4}, {0: 3, 1: 4}], ids=["one unit", "pooled"])
def test_an_effect_that_is_only_rounding_is_never_significant(starts):
    rng = np.random.default_rng(0)
    people, levels, trend = rng.normal(size=12), [40, *rng.normal(size=7)], rng.normal(size=4)
    rows = pl.concat(
        pl.DataFrame({"y": people + level + shift, "unit": unit, "year": year, "first": starts.get(unit, 0)})
        for unit, level in enumerate(levels)
        for year, shift in enumerate(trend, 1)
    )
    found = fit_staggered(rows, estimator="weighted-did", placebo=True, quantiles=[0.1, 0.3, 0.7, 0.9])
    curve = found.tables.get("event_quantiles", found.tables["quantiles"])
    assert 0 < curve["effect"].abs().max() < 1e-12
    assert (curve["placebo_p_value"] == 1).all() and (curve["placebo_band_p_value"] == 1).all()
    assert curve["placebo_lower"].max() <= 0 <= curve["placebo_upper"].min()
