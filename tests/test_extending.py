"""Studies and fits share their statistics, intervals and defaults, even those added from outside."""

import numpy as np
import polars as pl
import pytest
from driving import run_here, small_spec, stored_rows
from made_up_panel import fit, frame

import wdsc
from wdsc import analysis, engine
from wdsc.solvers.effects.effects import Bounds
from wdsc.solvers.effects.statistics import STATISTICS, Statistic
from wdsc.solvers.inference.method import Inference
from wdsc.solvers.inference.registry import INFERENCES

pytestmark = pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")


def poverty_rate(law):
    return law.mass[law.points[:, 0] < 1].sum()


class WithinOne(Inference):
    name = "toy"

    def bounds(self, subject):
        return Bounds(subject.gaps - 1, subject.gaps + 1)


@pytest.fixture
def extended():
    # It goes first, so that whatever counted positions would be one out.
    usual = dict(STATISTICS)
    STATISTICS.clear()
    STATISTICS.update({"poverty": Statistic("poverty", "Poverty rate", poverty_rate, scale="share"), **usual})
    INFERENCES.append(WithinOne)
    yield
    INFERENCES.remove(WithinOne)
    del STATISTICS["poverty"]


SPEC = small_spec(design={"name": "separated", "n": 30}, methods={"uniform": {}}, replications=4)


@pytest.fixture
def usual_table(tmp_path):
    run_here(SPEC, tmp_path / "usual")
    return wdsc.table(tmp_path / "usual")


def test_a_study_scores_and_tables_them_and_relabels_nothing(tmp_path, usual_table, extended):
    run_here(SPEC, tmp_path / "out")
    table = wdsc.table(tmp_path / "out")
    found = dict(table.filter(parameter="poverty").select("measure", "value").rows())
    assert 0 < found["effect_rmse"] < 0.3
    assert (found["toy_coverage"], found["toy_width"]) == pytest.approx((1, 2))
    assert set(usual_table.filter(pl.col("measure") != "seconds").rows()) < set(table.rows())
    assert "Poverty rate" in analysis.format_table(tmp_path / "out", layout="effects")
    for layout in ("summary", "intervals"):
        shown = analysis.format_table(tmp_path / "out", layout=layout)
        assert "Poverty rate" in shown and "toy" in shown.lower()


@pytest.mark.parametrize("is_staggered", [False, True])
def test_a_fit_tables_shows_and_draws_them(extended, is_staggered):
    first = pl.col("unit").replace_strict({"t": 2003, "b": 2004}, default=0)
    rows = frame(n=40).with_columns(pl.col("y") - 6, first=first)
    case = {"treated": None, "start": None, "treatment": "first", "window": (-1, 1)} if is_staggered else {}
    found = fit(rows, solver="uniform", **case)
    table = found.tables["event_effects" if is_staggered else "effects"]
    row = table.filter(statistic="poverty", period="average").row(0, named=True)
    treated = rows.filter(pl.col("year") >= 2003, unit="t")
    assert row["observed"] == pytest.approx(np.average(treated["y"] < 1, weights=treated["w"]))
    assert (row["toy_lower"], row["toy_upper"]) == pytest.approx((row["effect"] - 1, row["effect"] + 1))
    assert "Poverty rate" in found.summary() and "95% toy" in found.summary()
    figure = found.plot("event-study" if is_staggered else "effects")
    assert "Poverty rate" in [panel.get_title() for panel in figure.axes]
    assert any("toy" in text.get_text() for text in figure.legends[0].get_texts())


@pytest.mark.parametrize("kind", ["a small rate", "few values"])
def test_with_auto_a_study_gives_what_a_fit_gives_on_the_same_draw(tmp_path, kind):
    change = pl.col("y") / 200 if kind == "a small rate" else (pl.col("y") > 9).cast(int)
    frame().with_columns(change).write_parquet(tmp_path / "rows.parquet")
    columns = {"unit": "unit", "time": "year", "outcome": "y"}
    design = {"name": "resample", "data": tmp_path / "rows.parquet", **columns, "treated": "t", "n": 80}
    methods = {
        "auto": {"solver": "exact", "eta": "auto", "aggregation": "auto", "placebo": True},
        "exact": {},
    }
    run_here(small_spec(design=design, methods=methods, replications=1), tmp_path / "out")
    engine.replay(tmp_path / "out", "base", 0, method="exact", save=tmp_path / "draw.parquet")
    case = {"unit": "unit", "time": "period", "outcome": "outcome", "treated": "treated", "start": 4}
    found = wdsc.fit(tmp_path / "draw.parquet", **case, placebo=True, progress=False)
    auto, stored_default = stored_rows(tmp_path / "out").sort("method").to_dicts()
    assert auto["weights"] == pytest.approx(list(found.weights.values()), abs=1e-9)
    assert stored_default["weights"] != pytest.approx(auto["weights"], abs=1e-3)
    mean = found.tables["effects"].filter(period="average", statistic="mean").row(0, named=True)
    assert (auto["effects"][0], auto["p_value"]) == pytest.approx((mean["effect"], found.p_value))
    assert auto["placebo_mean_width"] == pytest.approx(mean["placebo_upper"] - mean["placebo_lower"])
