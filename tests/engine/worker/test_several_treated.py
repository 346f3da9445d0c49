"""Studies that treat several units at different dates."""

import numpy as np
import polars as pl
import pytest
from driving import run_here, small_spec
from made_up_runs import entry

import wdsc
from wdsc import analysis, engine
from wdsc.experiments import Design, Draw, Streams, load_spec, make_design
from wdsc.experiments.designs.design import checked_draw
from wdsc.solvers import InputError, Problem

pytestmark = pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")
SHOCKS = {
    "name": "shocks",
    "donors": 4,
    "n": 15,
    "size_ratio": 2,
    "periods": 2,
    "post_periods": 3,
    "size": 0.4,
}
SHOCKS |= {"delays": [1, 0, 2]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ({}, {}),
        ({"average": "units"}, {"average": "units"}),
        ({"not_yet_treated": True, "last_event_time": 0}, {"not_yet_treated": True, "window": (-2, 0)}),
    ],
)
def test_a_study_scores_what_a_fit_of_its_draw_reports(tmp_path, keys, options):
    method = {"solver": "cdf-l2", "placebo": True, "level": 0.8} | keys
    run_here(small_spec(design=SHOCKS, methods={"m": method}, replications=1), tmp_path / "run")
    [replay] = engine.replay(tmp_path / "run", "base", 0, save=tmp_path / "draw.parquet")
    assert not replay.differences
    columns = {"unit": "unit", "time": "period", "outcome": "outcome", "treatment": "start"}
    options = options | {"seed": Streams(7, 0).integer("solver"), "solver": "cdf-l2", "level": 0.8}
    fit = wdsc.fit(tmp_path / "draw.parquet", **columns, **options, placebo=True, workers=1, progress=False)
    reported = fit.tables["event_effects"].filter(statistic="mean", phase="post")
    tidy = analysis.table(tmp_path / "run")
    periods = [f"+{time}" for time in reported["event_time"].drop_nulls()] + ["all"]
    assert set(tidy.filter(measure="effect_bias")["period"]) == set(periods)
    for period, row in zip(periods, reported.to_dicts(), strict=True):
        assert entry(tidy, "effect_bias", "mean", period)["value"] == pytest.approx(row["effect"] - 0.4)
        width = row["placebo_upper"] - row["placebo_lower"]
        assert entry(tidy, "placebo_width", "mean", period)["value"] == pytest.approx(width)
    assert replay.row["p_value"] == fit.p_value
    assert entry(tidy, "placebo_leads_rejection")["n"] == 1


def test_shocks_treats_each_unit_from_its_own_start():
    settings = {key: value for key, value in SHOCKS.items() if key != "name"} | {"treated": "largest"}
    treated, untreated = (
        make_design("shocks", **settings | {"size": size}).draw(Streams(1, 0)) for size in (5, 0)
    )
    assert [unit.panel.pre[0].treated.size for unit in treated.units] == [27, 30, 24]
    for start, one, other in zip((2, 3, 4), treated.units, untreated.units, strict=True):
        assert len(one.panel.pre) == start
        pairs = zip((*one.panel.pre, *one.panel.post), (*other.panel.pre, *other.panel.post), strict=True)
        shifts = [(a.treated.points - b.treated.points).mean() for a, b in pairs]
        assert shifts == pytest.approx([0] * start + [5] * (5 - start))


@pytest.mark.parametrize("mode", [{"n": 50}, {"whole": True}])
def test_resample_treats_distinct_real_units_that_leave_the_pool(tmp_path, mode):
    unit, year, row = np.indices((5, 4, 30)).reshape(3, -1)
    pl.DataFrame({"u": unit, "t": year, "y": 100 * unit + row / 30}).write_parquet(tmp_path / "data.parquet")
    columns = {"data": tmp_path / "data.parquet", "unit": "u", "time": "t", "outcome": "y"}
    design = make_design("resample", **columns, **mode, periods=2, post_periods=2, delays=[0, 1], size=10)
    seen = set()
    for replication in range(8):
        first, second = checked_draw(design, Streams(1, replication)).units
        cells = (first.panel.post[0].treated, second.panel.pre[2].treated, *first.panel.post[0].donors)
        levels = [int(cell.points.min()) for cell in cells]
        assert levels[0] % 100 == 10 and sorted([levels[0] - 10, *levels[1:]]) == [0, 100, 200, 300, 400]
        assert int(second.panel.post[0].treated.points.min()) == levels[1] + 10
        seen.add(tuple(levels[:2]))
    assert len(seen) > 3


def test_treated_units_with_other_donors_are_refused():
    class Apart(Design):
        donor_count, treated_count = 1, 2

        def draw(self, streams):
            panels = (self.make_panel(lambda _, unit=unit: Problem([0], [[unit]])) for unit in range(2))
            return Draw.together(list(map(Draw, panels)))

    with pytest.raises(InputError, match="the same donors' samples"):
        checked_draw(Apart(), Streams(0, 0))


@pytest.mark.parametrize(
    ("design", "method", "message"),
    [
        ({"delays": [1, 2]}, {}, "design.delays: the least must be 0"),
        ({"delays": [0, 3]}, {}, "needs `post_periods` of 4 or more"),
        ({"donors": 1}, {"placebo": True}, "at least two donors"),
        ({}, {"not_yet_treated": True}, "give `last_event_time` too"),
    ],
)
def test_mistakes_are_refused(design, method, message):
    with pytest.raises(InputError, match=message):
        load_spec(small_spec(design=SHOCKS | design, methods={"exact": method}))
