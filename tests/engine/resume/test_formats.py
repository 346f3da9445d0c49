"""Runs of the current format, and what an older run's rows mean beside new ones."""

import json
import shutil

import polars as pl
import pyarrow as pa
import pytest
from driving import TESTS, run_here, small_spec, snapshot, stored_rows
from plugin_study import edit
from polars.testing import assert_frame_equal

from wdsc import analysis, engine
from wdsc.engine.resume.older_rows import ADDED_IN_FORMAT_3, ADDED_IN_FORMAT_4
from wdsc.engine.store.manifest import write_manifest
from wdsc.engine.store.result_files import open_run, write_file
from wdsc.engine.store.rows import SCHEMA
from wdsc.solvers import InputError

pytestmark = pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")
FIXTURES = TESTS / "fixtures"


@pytest.fixture
def spec(tmp_path, monkeypatch):
    """That of a copy of the stored run, in "run", with its plug-ins in the current folder."""
    folder = shutil.copytree(FIXTURES / "format-3", tmp_path / "run")
    monkeypatch.chdir(tmp_path)
    shutil.copy(next(folder.glob("code/*/own.py")), tmp_path)
    return json.loads((folder / "run.json").read_text())["spec"]


def test_a_run_stored_in_format_3_opens_whole_replays_and_grows(spec):
    assert analysis.status("run").complete
    before = stored_rows("run")
    assert before.filter(pl.col("weights").is_null())["method"].unique().sort().to_list() == ["cic", "last"]
    for each in engine.replay("run", "base", 1):
        assert each.row["effects"] == pytest.approx(each.stored["effects"], abs=1e-6)
        assert dict(each.row["own_measures"]) == pytest.approx(dict(each.stored["own_measures"]), abs=1e-6)
    assert run_here(spec, "run", replications=3).computed == 4
    assert stored_rows("run").filter(pl.col("replication") < 2).select(before.columns).equals(before)


def test_a_run_stored_in_format_4_opens_whole_replays_and_grows(tmp_path):
    folder = shutil.copytree(FIXTURES / "format-4", tmp_path / "run")
    assert analysis.status(folder).complete
    before, tidy = stored_rows(folder), analysis.table(folder)
    assert {"own_coverage", "placebo_width", "bootstrap_rejection", "penalty", "misses"} <= {*tidy["measure"]}
    assert {*tidy.filter(measure="effect_rmse", parameter="spread")["period"]} == {
        "all",
        "3",
        "4",
        "+0",
        "+1",
    }
    for each in (each for cell in before["cell"].unique() for each in engine.replay(folder, cell, 1)):
        now, then = (pl.DataFrame(row["named_effects"]) for row in (each.row, each.stored))
        assert_frame_equal(now, then, check_row_order=False, abs_tol=1e-6)
    assert engine.run(folder, replications=3, workers=0, progress=False).computed == 4
    assert stored_rows(folder).filter(pl.col("replication") < 2).select(before.columns).equals(before)


def test_the_columns_of_format_3_repeat_the_named_numbers():
    rows = stored_rows(FIXTURES / "format-4").filter(method="cdf-l2").to_dicts()
    for row in rows:
        effects = {each["statistic"]: each for each in row["named_effects"] if each["period"] == "all"}
        names = ["mean", "gini", "p90_p10", *(f"q0.{tenth}" for tenth in range(1, 10))]
        assert row["effects"] == [effects[name]["effect"] for name in names]
        assert row["true_effects"] == [effects[name]["true_effect"] for name in names]
        scores = {(each["source"], each["name"]): each["value"] for each in row["named_scores"]}
        assert row["mean_width"] == scores["bootstrap", "mean_width"]
        assert row["placebo_cdf_coverage"] == scores["placebo", "cdf_coverage"]
    assert len(rows) == 4


def values(name):
    tables = open_run("run").tables(["method", "replication", "own_measures"])
    rows = pa.concat_tables(tables).sort_by("replication").to_pylist()
    return [dict(row["own_measures"] or ()).get(name) for row in rows if row["method"] == "cic"]


def test_a_plug_in_estimator_and_measure_are_watched(spec, tmp_path):
    before = values("miss")
    edit(tmp_path / "own.py", "max(fitted)", "min(fitted)")
    with pytest.raises(InputError, match=r"methods\.last: own\.py:LastPeriod, with 2 stored rows"):
        run_here(spec, "run")
    assert run_here(spec, "run", on_edit="redo").computed == 2

    edit(tmp_path / "own.py", "return abs(", "return 2 * abs(")
    with pytest.raises(InputError, match=r"measures\.miss: own\.py:miss, with 8 stored rows"):
        run_here(spec, "run")
    assert run_here(spec, "run", on_edit="redo").computed == 8
    assert values("miss") == pytest.approx([2 * each for each in before])


def test_another_function_under_a_measures_name_is_an_edit(spec):
    with pytest.raises(InputError, match=r"measures\.miss: own\.py:size, with 8 stored rows"):
        run_here(spec | {"measures": {"miss": "own.py:size"}}, "run")


def test_a_measure_can_come_and_go(spec):
    spec["methods"] = {"cic": spec["methods"]["cic"]}
    with pytest.warns(UserWarning, match="some stored rows lack 'size'"):
        assert run_here(spec | {"measures": {"size": "own.py:size"}}, "run", replications=3).computed == 1
    assert [each is None for each in values("size") + values("miss")] == [1, 1, 0, 0, 0, 1]
    assert not engine.replay("run", "base", 2, method="cic")[0].differences
    assert run_here(spec, "run", replications=3).computed == 0
    assert analysis.status("run").complete


@pytest.mark.parametrize(
    ("method", "changes", "difference"),
    [
        ("cic", {"estimator": "quantile-did"}, "estimator: stored changes-in-changes, now quantile-did"),
        ("joint", {"correct": False}, "correct: stored True, now False"),
        ("joint", {"aggregation": "equal"}, "aggregation: stored joint, now equal"),
    ],
)
def test_a_changed_estimator_is_refused(spec, tmp_path, method, changes, difference):
    before = snapshot(tmp_path / "run" / "results")
    spec["methods"][method] |= changes
    with pytest.raises(InputError, match=difference):
        run_here(spec, "run")
    assert snapshot(tmp_path / "run" / "results") == before


def store_as_format_2(spec, folder):
    """With none of the settings and columns that came later."""
    run_here(spec, folder)
    run = open_run(folder)
    for method in run.manifest.methods:
        for key in ("correct", "distance", "simplex", "q_min", "q_max"):
            method.settings.pop(key, None)
    write_manifest(run.folder, run.manifest)
    columns = [name for name in SCHEMA.names if name not in (*ADDED_IN_FORMAT_3, *ADDED_IN_FORMAT_4)]
    for number, (name, header) in enumerate(run.files.items()):
        rows = run.table(name, columns)
        run.folder.remove(name)
        write_file(run.folder, run.manifest, rows, number, failed=False, origin=header._replace(format=2))


def test_an_older_run_had_the_defaults_of_newer_settings_and_an_exact_placebo_distance(tmp_path):
    methods = {"quantile": {"placebo": True}, "exact": {"bootstrap": 20}}
    store_as_format_2(small_spec(replications=1, methods=methods), tmp_path)
    for changes, difference in [({"simplex": False}, "simplex: stored True"), ({"correct": True}, "correct")]:
        with pytest.raises(InputError, match=difference):
            run_here(small_spec(methods={"quantile": methods["quantile"] | changes}), tmp_path)
    spelt_out = {"quantile": {"placebo": True, "distance": "exact"}}
    assert engine.dry_run(small_spec(replications=1, methods=spelt_out), tmp_path).rows == {"base": 0}
    with pytest.warns(UserWarning, match="'exact' have slightly narrower intervals"):
        assert run_here(small_spec(replications=2, methods=methods), tmp_path).computed == 2
    assert not engine.replay(tmp_path, "base", 0, method="quantile")[0].differences


@pytest.mark.slow
def test_rows_of_wgans_earlier_back_end_are_never_mixed_silently_and_replay_with_it(tmp_path):
    def spec(**settings):
        design = {"name": "bivariate", "n": 10, "periods": 1}
        return small_spec(
            replications=1, design=design, methods={"wgan": {"steps": 3, "width": 4} | settings}
        )

    store_as_format_2(spec(backend="torch"), tmp_path)
    run = open_run(tmp_path)
    run.manifest.methods[0].settings["backend"] = "auto"
    write_manifest(run.folder, run.manifest)
    with pytest.warns(UserWarning, match="'wgan' come from wgan's torch back end"):
        run_here(spec(), tmp_path, replications=2, device="cpu")
    assert [engine.replay(tmp_path, "base", number)[0].differences for number in (0, 1)] == [(), ()]
