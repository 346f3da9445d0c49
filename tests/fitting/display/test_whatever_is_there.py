"""Tables and figures show whatever statistics, intervals and estimates a fit has."""

import re

import numpy as np
import polars as pl
import pytest
from made_up_panel import fit, fit_staggered, frame, staggered_frame

import wdsc
from wdsc.experiments import Estimator, Prediction
from wdsc.solvers.effects import statistics
from wdsc.solvers.effects.effects import Bounds
from wdsc.solvers.inference import registry
from wdsc.solvers.inference.method import Inference

pytestmark = pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")


def one(**options):
    return fit(frame(n=12), **{"estimator": "quantile-did"} | options)


def several(**options):
    return fit_staggered(staggered_frame(), **options)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


class GiveOrTake(Inference):
    name = "toy"
    note = "Give or take one."

    def bounds(self, subject):
        return Bounds(subject.gaps - 1, subject.gaps + 1)


class FirstDonor(Estimator):
    def counterfactuals(self, fitted, donors, rng):
        laws = {period: samples[0] for period, samples in donors.items()}
        return Prediction(laws, values={"penalty": 0.3}, standard_errors={"mean": 0.25})


@pytest.mark.parametrize(("fitted", "over_time"), [(one, "effects"), (several, "event-study")])
@pytest.mark.parametrize("placebo", [False, True])
def test_a_statistic_and_a_kind_of_interval_from_outside(fitted, over_time, placebo, monkeypatch):
    largest = statistics.Statistic("max", "Largest value", lambda law: law.points[-1, 0])
    monkeypatch.setitem(statistics.STATISTICS, "max", largest)
    monkeypatch.setattr(registry, "INFERENCES", [*registry.INFERENCES, GiveOrTake])
    found = fitted(placebo=placebo)
    row = found.tables.get("event_effects", found.tables["effects"]).filter(period="average", statistic="max")
    after_header = found.summary().partition("95% toy\n")[2]
    ends = re.search(r"Largest value .*\[(\S+), (\S+)\]", after_header).groups()
    assert list(map(float, ends)) == pytest.approx(row["effect"].item() + np.array([-1, 1]), abs=0.01)
    assert "Give or take one." in found.summary("latex")
    figure = found.plot(over_time)
    assert figure.axes[-1].get_title() == "Largest value" and "95% toy intervals" in legend(figure)
    assert "95% toy intervals" in legend(found.plot("quantile-effects"))


def test_an_estimators_own_intervals_and_values():
    text = one(estimator=FirstDonor).summary()
    assert "95% estimator's own interval" in " ".join(text.split())
    assert re.search(r"Mean .* 0\.25 +\[", text) and re.search(r"penalty +0\.3000", text)
    assert re.search(r"penalty\n-+\nT0 .* 0\.3000", several(estimator=FirstDonor).summary())


@pytest.mark.parametrize("fitted", [one, several])
def test_a_comparison_has_a_row_and_a_point_for_each_estimator(fitted):
    found = fitted(estimators=["cdf-did", "weighted-did"])
    rows, text = found.tables["comparison"], found.summary()
    for name, *numbers in rows.select("estimator", "prediction_error", "effect", "detectable").iter_rows():
        printed = re.search(rf"\n{name} +(\S+) +(\S+) +\[.*\] +(\S+)\n", text).groups()
        assert list(map(float, printed)) == pytest.approx(numbers, abs=0.006)
    errors, effects = found.plot("comparison").axes
    assert [tick.get_text() for tick in errors.get_yticklabels()] == rows["estimator"].to_list()
    np.testing.assert_allclose(effects.lines[-1].get_xdata(), rows["effect"])
    smallest = found.tables.get("event_detectable", found.tables["detectable"])["detectable"].item()
    assert f"80% power is {smallest:.2f}" in " ".join(text.split())


def test_an_effect_stays_beside_its_interval_where_a_table_is_too_wide():
    found = one(below=[7.123456, 9.123456], placebo=True)
    text = found.summary()
    assert max(map(len, text.splitlines())) <= 80
    assert re.search(r"under 9\.123456 +-?0\.\d{4} +\[", text)
    ticks = found.plot("bin-effects").axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["< 7.123456", "[7.123456, 9.123456)"]


def test_the_balance_is_the_largest_gap_of_the_treated_unit_and_of_the_donors():
    data = frame(n=60)
    data = data.with_columns(x=np.random.default_rng(1).normal(size=len(data)))
    found = fit(data, covariates=["x"], estimator="weighted-did")
    rows = found.tables["balance"]
    groups = rows.filter(unit="t"), rows.filter(pl.col("unit") != "t")
    expected = [f"{group[gap].abs().max():.3f}" for group in groups for gap in ("gap_before", "gap_after")]
    assert ["x", *expected] in [line.split() for line in found.summary().splitlines()]
    assert "Weights of the fitted periods" in found.summary()


@pytest.mark.parametrize("fitted", [fit, fit_staggered])
@pytest.mark.parametrize("kind", ["discrete", "one row", "two outcomes", "constant"])
def test_every_figure_and_table_of_every_kind_of_data(fitted, kind):
    data = staggered_frame({"t": 2003} if fitted is fit else {"t": 2003, "u": 2005}, donors=3)
    options = {"estimator": "synthetic", "placebo": True, "backdate": 2002, "leave_one_out": True}
    if kind == "discrete":
        data = data.with_columns(y=(pl.col("y") > 20).cast(int) + (pl.col("y") > 21))
    elif kind == "one row":
        data = data.unique(["unit", "year"], keep="first", maintain_order=True)
    elif kind == "constant":
        data = data.with_columns(y=pl.lit(3.0))
    else:
        data, options = data.with_columns(z=pl.col("y").sin()), options | {"placebo": False}
        options |= {"outcome": ["y", "z"], "solver": "exact"}
    found = fitted(data, **options)
    assert not re.search(r"\b(nan|None|null)\b", found.summary()) and "<table>" in found._repr_html_()
    assert all(figure.axes[0].has_data() for figure in wdsc.plot(found).values())
