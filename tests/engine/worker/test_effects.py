"""A spec's `effects`: what is scored, and what becomes of a stored run when that changes."""

import numpy as np
import polars as pl
import pytest
from driving import run_here, small_spec, stored_rows
from made_up_runs import entry
from plugin_study import edit

from wdsc import analysis, engine
from wdsc.common.warnings import Note, WdscWarning
from wdsc.experiments import Streams, load_spec
from wdsc.solvers import InputError

OWN = """\
def second_moment(law):
    return law.mass @ law.points[:, 0] ** 2

def spoiler(law):
    law.points[:] = 0
    return float("nan")

def told(draw, result):
    return {"is_b": result.method == "b", "level": result.settings["level"], "tail": result.effects["q0.01"]}
"""
DESIGN = {
    "name": "shocks",
    "donors": 3,
    "n": 37,
    "size_ratio": 1,
    "periods": 2,
    "post_periods": 2,
    "size": 0.3,
}
EFFECTS = {"quantiles": [0.01], "below": [1.5], "top": [0.1], "by_period": True}


@pytest.fixture
def spec(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(OWN)
    effects = EFFECTS | {"statistics": {"square": "own.py:second_moment"}}
    return small_spec(design=DESIGN, effects=effects, methods={"a": {"solver": "uniform"}})


def by_hand(logs):
    incomes = np.sort(np.exp(logs))[::-1]
    in_top = np.clip(0.1 * len(incomes) - np.arange(len(incomes)), 0, 1)
    return {
        "q0.01": np.quantile(logs, 0.01, method="inverted_cdf"),
        "below:1.5": np.mean(incomes < 1.5),
        "top:0.1": in_top @ incomes / incomes.sum(),
        "square": np.mean(logs**2),
    }


def test_each_statistic_is_scored_in_each_period_and_on_average(spec):
    run_here(spec, "run")
    tidy, design = analysis.table("run"), load_spec(spec).cells[0].design

    def errors(replication, period, name):
        draw = design.draw(Streams(spec["seed"], replication))
        treated, *donors = (unit.points[:, 0] for unit in draw.panel.post[period - 2].units)
        laws = (treated, np.ravel(donors), draw.treated_law(period).points, draw.untreated_law(period).points)
        return np.dot([1, -1, -1, 1], [by_hand(np.ravel(law))[name] for law in laws])

    for name in ("q0.01", "below:1.5", "top:0.1", "square"):
        third, fourth = np.array([[errors(each, period, name) for each in range(6)] for period in (2, 3)])
        for period, expected in (("3", third), ("4", fourth), ("all", (third + fourth) / 2)):
            bias = entry(tidy, "effect_bias", name, period)
            assert (bias["value"], bias["mcse"]) == pytest.approx(
                (expected.mean(), expected.std(ddof=1) / 6**0.5)
            )
            assert entry(tidy, "effect_variance", name, period)["value"] == pytest.approx(
                expected.var(ddof=1)
            )
            assert entry(tidy, "effect_rmse", name, period)["value"] ** 2 == pytest.approx(
                np.mean(expected**2)
            )


def test_asking_for_more_changes_no_other_number(spec):
    spec |= {"methods": {"a": {"solver": "cdf-l2", "placebo": True, "bands": 20}}, "replications": 3}
    run_here(spec, "more")
    run_here(spec | {"effects": None}, "usual")
    more, usual = (analysis.table(name).filter(pl.col("measure") != "seconds") for name in ("more", "usual"))
    shared = more.join(
        usual, on=["period", "parameter", "measure"], nulls_equal=True, how="semi", maintain_order="left"
    )
    np.testing.assert_allclose(shared["value"], usual["value"], rtol=1e-12)
    for kind in ("placebo", "bootstrap"):
        widths = [entry(more, f"{kind}_width", "mean", period)["value"] for period in ("3", "4", "all")]
        prefix = "placebo_" if kind == "placebo" else ""
        assert entry(more, f"{prefix}mean_width")["value"] == pytest.approx(np.mean(widths[:2]))
        assert entry(more, f"{prefix}average_mean_width")["value"] == pytest.approx(widths[2])
        assert entry(more, f"{kind}_coverage", "square", "4")["n"] == 3


def test_a_measure_returns_several_numbers_and_is_told_its_method(spec):
    methods = spec["methods"] | {"b": {"solver": "uniform", "level": 0.8}}
    run_here(spec | {"methods": methods, "measures": {"told": "own.py:told"}}, "run")
    tidy = analysis.table("run")
    assert tidy.filter(measure="told", parameter="is_b")["value"].to_list() == [0, 1]
    assert tidy.filter(measure="told", parameter="level")["value"].to_list() == [0.95, 0.8]
    assert [each.differences for each in engine.replay("run", "base", 2)] == [(), ()]


def test_a_statistic_without_a_value_is_warned_of_and_harms_no_other(spec):
    run_here(spec, "sound")
    spec["effects"]["statistics"] = {"spoiler": "own.py:spoiler"} | spec["effects"]["statistics"]
    with pytest.warns(WdscWarning, match="the statistic 'spoiler' is left out.*returned NaN"):
        run_here(spec, "run")
    assert (
        analysis.table("run")
        .filter(measure="effect_bias")
        .equals(analysis.table("sound").filter(measure="effect_bias"))
    )


def test_effects_can_come_and_go_without_a_row_changing_its_meaning(spec):
    run_here(spec | {"effects": {"quantiles": [0.02]}}, "run", replications=2)
    before = stored_rows("run")
    with pytest.warns(Note, match="no effects on 'q0.01'.*'square' or by period.*redo_methods"):
        assert run_here(spec, "run").computed == 4
    assert stored_rows("run").head(2).equals(before)
    tidy = analysis.table("run")
    assert [entry(tidy, "effect_bias", name)["n"] for name in ("q0.02", "q0.01", "mean")] == [2, 4, 6]
    assert [engine.replay("run", "base", number)[0].differences for number in (0, 5)] == [(), ()]
    assert run_here(spec | {"effects": None}, "run").computed == 0
    assert analysis.table("run").equals(tidy)
    assert run_here(spec, "run", redo_methods=["a"]).computed == 6
    assert entry(analysis.table("run"), "effect_bias", "square", "3")["n"] == 6


def test_an_edited_statistic_is_never_mixed_in_and_a_run_keeps_its_own(spec, tmp_path):
    run_here(spec, "run", replications=2)
    edit(tmp_path / "own.py", "** 2", "** 4")
    with pytest.raises(
        InputError, match=r"effects\.statistics\.square: own\.py:second_moment, with 2 stored"
    ):
        run_here(spec, "run")
    run_here("run", "again")
    assert stored_rows("again").equals(stored_rows("run"))


@pytest.mark.parametrize("target", [{"parameter": "top:0.1"}, {"period": 4}])
def test_a_target_that_earlier_rows_lack_is_judged_on_the_later_ones(spec, target):
    run_here(spec | {"effects": None}, "run", replications=10)
    precision = {"measure": "effect_rmse", "mcse": 10, "min_replications": 10} | target
    with pytest.warns(Note):
        run_here(spec | {"precision": precision, "replications": 40}, "run")
    [(count, reason, mcse)] = analysis.status("run").stops.drop("cell").rows()
    assert (count, reason) == (17, "reached")
    rows = analysis.table("run").filter(measure="effect_rmse", period=str(target.get("period", "all")))
    judged = [target["parameter"]] if "parameter" in target else ["mean", "quantiles"]
    assert mcse == pytest.approx(rows.filter(pl.col("parameter").is_in(judged))["mcse"].max())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"effects": {"quantiles": [5]}}, "effects.quantiles: .*between 0 and 1"),
        ({"effects": {"top": [0]}}, "effects.top: .*between 0 and 1"),
        ({"effects": {"below": [True]}}, "effects.below: .*must list numbers"),
        ({"effects": {"quantile": [0.1]}}, "Did you mean 'quantiles'"),
        ({"effects": {"statistics": {"q0.3": "own.py:second_moment"}}}, "already use this name"),
        ({"effects": {"statistics": {"mine": "own.py:told"}}}, "must take one argument: the law"),
        ({"precision": {"measure": "effect_bias", "mcse": 1, "period": 2}}, "those from 3 to 4"),
        ({"precision": {"measure": "effect_bias", "mcse": 1, "parameter": "q0.02"}}, "Did you mean"),
        ({"methods": {"exact": {"level": 90}}}, "as in 0.9 for 90%"),
        ({"methods": {"exact": {"level": 0.99, "bands": 50}}}, "99% bands need at least 100 draws"),
    ],
)
def test_mistakes_are_refused(spec, changes, message):
    with pytest.raises(InputError, match=message):
        load_spec(spec | changes)
