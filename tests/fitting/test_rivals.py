"""A comparison of estimators on one case."""

import json

import numpy as np
import polars as pl
import pytest
from comparisons import shocked_cells
from driving import wdsc_here

import wdsc
from wdsc.solvers import Estimator, InputError

pytestmark = pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")

CASE = {"unit": "unit", "time": "time", "outcome": "y", "progress": False, "workers": 1}
ONE = CASE | {"treated": 0, "start": 3}
PLUG_IN = """\
from wdsc.experiments import Estimator

class Stale(Estimator):
    def counterfactuals(self, fitted, donors, rng):
        return {period: fitted[min(fitted)].treated.points + 9 for period in donors}
"""


def frame(effect=0.0):
    return pl.concat(
        pl.DataFrame({"y": cell + effect * (unit == 0 and time >= 3), "unit": unit, "time": time})
        for time, row in enumerate(shocked_cells(0, units=6))
        for unit, cell in enumerate(row)
    )


def average(fit, table="effects"):
    rows = fit.tables[table].filter(period="average", statistic="mean")
    return rows.select("effect", "placebo_lower", "placebo_upper").row(0)


def test_every_estimator_gets_the_row_of_its_own_fit_in_an_order_that_ignores_the_effect():
    found, treated = (wdsc.fit(frame(each), **ONE, compare=True).tables["comparison"] for each in (0, 7))
    assert len(found) == 8 and found["prediction_error"].is_sorted()
    assert treated["estimator"].equals(found["estimator"])
    assert treated["effect"].to_numpy() == pytest.approx(found["effect"].to_numpy() + 7)
    for name, options in {
        "exact": {},
        "exact-corrected": {"correct": True},
        "weighted-did": {"estimator": "weighted-did"},
        "cdf-did": {"estimator": "cdf-did"},
    }.items():
        alone, row = wdsc.fit(frame(), **ONE, **options, placebo=True), found.filter(estimator=name)
        assert row.select("effect", "placebo_lower", "placebo_upper").row(0) == pytest.approx(average(alone))
        assert row["detectable"].item() == pytest.approx(alone.tables["detectable"]["detectable"].item())


def test_several_treated_units_are_compared_by_their_pooled_effects():
    rows = frame().with_columns(first=pl.col("unit").replace_strict({0: 3, 1: 4}, default=0))
    options = CASE | {"treatment": "first", "estimator": "weighted-did", "average": "units"}
    found = wdsc.fit(rows, **options, estimators=["synthetic-did", "weighted-did"]).tables["comparison"]
    alone = wdsc.fit(rows, **options | {"estimator": "synthetic-did"}, placebo=True)
    row = found.filter(estimator="synthetic-did").select("effect", "placebo_lower", "placebo_upper").row(0)
    assert len(found) == 2 and row == pytest.approx(average(alone, "event_effects"))


@pytest.mark.parametrize(
    ("change", "unsuited"),
    [
        (lambda rows: rows.with_columns(y=(pl.col("y") > 1.2).cast(int)), {"quantile", "quantile-did"}),
        (lambda rows: rows.group_by("unit", "time").mean(), {"exact", "cdf-did", "changes-in-changes"}),
    ],
    ids=["few values", "one row a cell"],
)
def test_only_the_estimators_that_suit_the_data_are_compared(change, unsuited):
    found = wdsc.fit(change(frame()), **ONE, compare=True).tables["comparison"]
    assert len(found) >= 5 and not unsuited & set(found["estimator"])
    assert np.isfinite(found.drop("estimator").to_numpy()).all()


def test_the_command_compares_the_estimators_that_are_named(tmp_path):
    (tmp_path / "mine.py").write_text(PLUG_IN)
    frame().write_csv(tmp_path / "rows.csv")
    case = ["--unit", "unit", "--time", "time", "--outcome", "y", "--treated", 0, "--start", 3]
    named = f"{tmp_path}/mine.py:Stale,quantile-corrected"
    done = wdsc_here("fit", tmp_path / "rows.csv", *case, "--estimators", named, "--json")
    assert done.exit_code == 0, done.stderr
    names = [row["estimator"] for row in json.loads(done.stdout)["tables"]["comparison"]]
    assert names == ["quantile-corrected", "mine.py:Stale"]


class Broken(Estimator):
    def counterfactuals(self, fitted, donors, rng):
        raise ZeroDivisionError("oops")


def test_a_rival_that_fails_costs_only_its_row_and_an_unknown_one_is_refused():
    fit = wdsc.fit(frame(), **ONE, estimators=[Broken(), "cdf-did"])
    assert fit.tables["comparison"]["estimator"].to_list() == ["cdf-did"]
    assert any("leaves out 'Broken'" in each and "oops" in each for each in fit.warnings)
    with pytest.raises(InputError, match=r"estimators: .*Did you mean 'weighted-did'"):
        wdsc.fit(frame(), **ONE, estimators=["weighted_did"])


@pytest.mark.parametrize("estimator", ["synthetic", "quantile-did", "weighted-did"])
def test_a_lone_donor_gives_a_placebo_test_but_no_interval_and_no_comparison(estimator):
    options = ONE | {"donors": [1], "estimator": estimator}
    found = wdsc.fit(frame(), **options, placebo=True)
    assert found.p_value in (0.5, 1)
    assert average(found)[1:] == (None, None)
    assert found.tables["detectable"]["detectable"].to_list() == [None]
    assert "With 1 donor there are no placebo intervals" in found.summary()
    with pytest.raises(InputError, match="predict each donor from the others"):
        wdsc.fit(frame(), **options, compare=True)
