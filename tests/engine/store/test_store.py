"""Damaged files, foreign folders, and runs stored by earlier releases."""

import dataclasses
import json
import shutil
import sys

import duckdb
import polars as pl
import pyarrow as pa
import pytest
from driving import TESTS, result_files, run_here, small_spec, snapshot, stored_rows, wdsc
from hypothesis import given, settings
from hypothesis import strategies as st

from wdsc import analysis, engine
from wdsc.engine import StoreError
from wdsc.engine.store import rows
from wdsc.engine.store.result_files import open_run
from wdsc.engine.worker.worker import Worker
from wdsc.solvers import InputError

pytestmark = pytest.mark.filterwarnings("ignore:set .* aside", "ignore:stored rows were computed with other")


def two_file_run(folder):
    run_here(small_spec(replications=2), folder)
    run_here(small_spec(replications=3), folder)
    return result_files(folder)


def flipped(data, bit):
    changed = bytearray(data)
    changed[bit // 8 % len(data)] ^= 1 << bit % 8
    return bytes(changed)


@pytest.fixture(scope="module")
def victim(tmp_path_factory):
    file = two_file_run(tmp_path_factory.mktemp("run"))[0]
    return file, file.read_bytes()


@settings(max_examples=200)
@given(place=st.integers(0, 10**6), truncate=st.booleans())
def test_any_flipped_bit_or_truncation_is_caught(victim, place, truncate):
    file, data = victim
    file.write_bytes(data[: place % len(data)] if truncate else flipped(data, place))
    run = open_run(file.parents[1])
    assert [damage.name for damage in run.damaged] == [f"results/{file.name}"]
    assert [row["replication"] for table in run.tables(["replication"]) for row in table.to_pylist()] == [2]


@pytest.mark.ray
def test_a_damaged_file_is_named_never_used_set_aside_and_recomputed(lab):
    lab.resume_here(replications=2)
    lab.resume_here()
    file = result_files(lab.out)[0]
    damaged = flipped(file.read_bytes(), 4000)
    file.write_bytes(damaged)
    status, table = wdsc("status", lab.out), wdsc("table", lab.out, "--format", "csv")
    assert status.returncode == table.returncode == 1
    assert file.name in status.stdout
    assert file.name in table.stderr
    assert pl.read_csv(table.stdout.encode()).filter(measure="rmse")["n"].unique().to_list() == [4]

    lab.run("--workers", 1)
    assert "2 of 6 rows to compute" in lab.stderr
    assert [path.read_bytes() for path in (lab.out / "set-aside").iterdir()] == [damaged]
    lab.assert_undisturbed()


@pytest.mark.parametrize("kind", ["copy", "renumbered copy", "other run"])
def test_a_stray_file_never_doubles_or_replaces_rows(tmp_path, kind):
    file = two_file_run(tmp_path / "run")[0]
    before = stored_rows(tmp_path / "run")
    if kind == "other run":
        run_here(small_spec(seed=8), tmp_path / "other")
        shutil.copy(result_files(tmp_path / "other")[0], file.parent)
    else:
        name = "copy.parquet" if kind == "copy" else file.name.replace("000001", "000009")
        shutil.copy(file, file.with_name(name))
    assert len(open_run(tmp_path / "run").damaged) == 1
    assert run_here(small_spec(replications=3), tmp_path / "run").computed == 0
    assert stored_rows(tmp_path / "run").equals(before)


def test_a_file_that_changes_after_it_was_verified_is_not_read(tmp_path):
    file = two_file_run(tmp_path)[0]
    run = open_run(tmp_path)
    file.write_bytes(flipped(file.read_bytes(), 4000))
    with pytest.raises(StoreError, match="changed while"):
        list(run.tables(["weights"]))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("thesis.tex", "mine", "is not a run"),
        ("run.json", '{"tool": "other"}', "not written by wdsc"),
        ("run.json", "[1, 2", "is damaged"),
        ("run.json", '{"format_version": 99}', "format 99.*Upgrade wdsc"),
    ],
)
def test_folders_that_are_refused_untouched(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    for attempt in (lambda: run_here(small_spec(), tmp_path), lambda: analysis.status(tmp_path)):
        with pytest.raises(InputError, match=message):
            attempt()
    assert snapshot(tmp_path) == {tmp_path / name: content.encode()}


def test_a_changed_digit_in_the_manifest_is_caught(tmp_path):
    run_here(small_spec(), tmp_path)
    manifest = tmp_path / "run.json"
    manifest.write_text(manifest.read_text().replace('"n": 20', '"n": 30'))
    with pytest.raises(InputError, match="is damaged, was edited"):
        open_run(tmp_path)


def test_a_stale_failure_in_a_copy_yields_to_the_row_that_replaced_it(lab):
    lab.set_faults({"raise": [1]})
    lab.resume_here()
    stale = {path: path.read_bytes() for path in lab.out.glob("results/failed-*")}
    lab.set_faults()
    lab.resume_here(retry_failed=True)
    for path, data in stale.items():
        path.write_bytes(data)
    assert [lab.out / damage.name for damage in open_run(lab.out).damaged] == list(stale) != []


def test_what_a_killed_driver_leaves_does_not_block_the_first_run(tmp_path):
    (tmp_path / ".lock").touch()
    (tmp_path / ".writing-1").write_text("{")
    assert run_here(small_spec(), tmp_path).computed == 6
    assert not (tmp_path / ".writing-1").exists()


def test_retrying_leaves_failures_outside_the_plan_on_record(lab):
    lab.set_faults({"raise": [1, 5]})
    lab.resume_here()
    lab.set_faults()
    lab.resume_here(replications=3, retry_failed=True)
    assert stored_rows(lab.out)["status"].to_list() == ["ok"] * 5 + ["failed"]


def test_a_run_stored_in_format_1_opens_whole_and_extends(tmp_path):
    folder = shutil.copytree(TESTS / "fixtures" / "format-1", tmp_path / "run")
    assert analysis.status(folder).complete
    query = f"""
        select sqrt(avg((weights[1] - true_weights[1]) ** 2)), count(*) from '{folder}/results/*.parquet'
        where cell = 'epsilon=0.1' and method = 'wgan'
    """
    table = analysis.table(folder).filter(
        cell="epsilon=0.1", method="wgan", period="all", parameter="lambda_1"
    )
    assert table.filter(measure="rmse").select("value", "n").row(0) == pytest.approx(
        duckdb.sql(query).fetchall()[0]
    )

    before = stored_rows(folder)
    assert len(before) == 12
    spec = json.loads((folder / "run.json").read_text())["spec"]
    assert run_here(spec, folder, replications=4).computed == 4
    assert stored_rows(folder).filter(pl.col("replication") < 3).select(before.columns).equals(before)


@pytest.fixture
def add_a_column():
    """To the schema in every module. Those that first load afterwards copy it, so they are restored too."""
    usual, wider = rows.SCHEMA, rows.SCHEMA.append(pa.field("novel", pa.float64()))

    def swap(old, new):
        for name, module in list(sys.modules.items()):
            if name.startswith("wdsc.") and vars(module).get("SCHEMA") is old:
                module.SCHEMA = new

    yield lambda: swap(usual, wider)
    swap(wider, usual)


def test_an_older_run_keeps_one_schema_when_columns_are_added(tmp_path, monkeypatch, add_a_column):
    folder, spec = tmp_path, small_spec(grid={"epsilon": [0, 0.1]}, methods={"exact": {}, "uniform": {}})
    run_here(spec, folder, replications=3)
    before = snapshot(folder / "results")
    add_a_column()
    assert sum(table["novel"].null_count for table in open_run(folder).tables(["novel"])) == 12
    assert engine.replay(folder, "epsilon=0.1", 0, method="exact")[0].stored["status"] == "ok"

    run_here(spec, folder, replications=4)
    assert len(stored_rows(folder)) == 16
    assert before.items() <= snapshot(folder / "results").items()

    run = Worker.run

    def with_novel_values(*given):
        result = run(*given)
        ones = pa.array([1.0] * len(result.rows))
        return dataclasses.replace(
            result, rows=result.rows.drop_columns("novel").append_column("novel", ones)
        )

    monkeypatch.setattr(Worker, "run", with_novel_values)
    run_here(spec, folder, replications=5)
    assert stored_rows(folder)["novel"].to_list() == [None, None, None, None, 1] * 4
    assert set(before.values()) <= set(snapshot(folder / "set-aside").values())
    assert analysis.status(folder).complete
