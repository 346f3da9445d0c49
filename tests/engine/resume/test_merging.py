"""Shards of a study, and their merging. The oracle is the study run whole."""

import shutil

import polars as pl
import pytest
from driving import result_files, run_here, small_spec, snapshot, stored_rows, wdsc_here
from plugin_study import edit, write_study

from wdsc import analysis, engine
from wdsc.engine.worker import provenance
from wdsc.solvers import InputError

pytestmark = pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")
SPEC = small_spec(replications=7, grid={"n": [10, 20]}, methods={"exact": {}, "uniform": {}})


def shards(spec, folder, count=3, **options):
    places = [folder / f"shard-{number}" for number in range(1, count + 1)]
    for number, place in enumerate(places, start=1):
        run_here(spec, place, shard=f"{number}/{count}", **options)
    return places


def measures(location):
    return analysis.table(location).filter(~pl.col("measure").str.contains("seconds"))


def test_merged_shards_equal_the_whole_run_and_grow_like_it(place, tmp_path):
    parts = [*shards(SPEC, tmp_path)]
    before = [snapshot(part) for part in parts]
    summary = engine.merge([*parts, parts[0]], place.url)
    assert summary == engine.MergeSummary(28, 28, 12, 0, 0, "", "")
    assert [snapshot(part) for part in parts] == before
    run_here(SPEC, tmp_path / "whole")
    assert place.rows().equals(stored_rows(tmp_path / "whole"))
    assert measures(summary.location).equals(measures(tmp_path / "whole"))
    assert analysis.status(place.url).complete
    assert run_here(SPEC, place.url, replications=8).computed == 4
    assert engine.merge([place.url], tmp_path / "copy").merged == 32


def test_a_shard_counts_its_own_rows_and_says_that_it_is_one(tmp_path):
    assert engine.dry_run(SPEC, shard="2/3").rows == {"n=10": 4, "n=20": 4}
    assert run_here(SPEC, tmp_path, shard="2/3") == engine.RunSummary(8, 8, 0)
    assert set(stored_rows(tmp_path)["replication"]) == {1, 4}
    for command in ("status", "table"):
        done = wdsc_here(command, tmp_path)
        assert done.exit_code == 0 and "shard 2/3" in " ".join(done.stdout.split())
    assert analysis.status(tmp_path).counts["planned"].to_list() == [2] * 4
    assert run_here(tmp_path, None, replications=8).computed == 4  # the folder remembers its shard


@pytest.mark.parametrize("shard", ["0/3", "4/3", "1", "1/0", "-1/2", "a/b", "1/2/3", "1.0/2", ""])
def test_a_shard_that_is_none_is_refused(shard, tmp_path):
    done = wdsc_here("run", "demo", "--out", tmp_path / "out", "--shard", shard)
    assert done.exit_code == 2 and "--shard" in done.stderr and "I from 1 to N" in done.stderr
    assert not (tmp_path / "out").exists()


def test_more_shards_than_replications_still_merge(tmp_path):
    with pytest.warns(UserWarning, match="shard 3/3 has nothing to compute"):
        parts = shards(SPEC, tmp_path, replications=2)
    assert wdsc_here("run", parts[2], "--workers", 0).exit_code == 0
    assert engine.dry_run(parts[2]).rows == {"n=10": 0, "n=20": 0}
    assert (engine.merge(parts[::-1], tmp_path / "all").merged, len(stored_rows(tmp_path / "all"))) == (8, 8)


@pytest.mark.parametrize(("measure", "mcse"), [("rmse", 0.012), ("rmse_slope", 0.2)])
def test_shards_stop_where_the_whole_run_does(tmp_path, measure, mcse):
    spec = SPEC | {
        "replications": 60,
        "grid": {"sigma": [0.5, 2], "n": [10, 40]},
        "precision": {"measure": measure, "mcse": mcse, "min_replications": 10},
    }
    run_here(spec, tmp_path / "whole")
    stops = analysis.status(tmp_path / "whole").stops
    assert stops["replications"].min() < 60
    parts = shards(spec, tmp_path)
    assert all(wdsc_here("table", part).exit_code == 0 and analysis.status(part).complete for part in parts)
    assert engine.dry_run(parts[2]).seconds == 0
    assert engine.merge(parts, tmp_path / "all").missing == 0
    assert stored_rows(tmp_path / "all").equals(stored_rows(tmp_path / "whole"))
    assert analysis.status(tmp_path / "all").stops.equals(stops)
    assert run_here(spec, tmp_path / "all").computed == 0


def test_what_is_absent_or_damaged_is_named_and_can_be_added(tmp_path):
    first, second, third = shards(SPEC, tmp_path)
    shutil.copytree(third, tmp_path / "sound")
    for file in result_files(third):
        file.write_bytes(file.read_bytes()[:-1])
    done = wdsc_here("merge", first, third, "--out", tmp_path / "all")
    assert done.exit_code == 1 and file.name in done.stderr
    assert "16 of 28 planned rows are missing" in done.stdout and "incomplete: 2/3, 3/3." in done.stdout
    assert "exact in cell n=10: replications 1, 2, 4, 5" in done.stdout
    assert analysis.status(tmp_path / "all").remedy.startswith("Give this folder to `wdsc run`")
    assert wdsc_here("merge", second, "--out", tmp_path / "all").exit_code == 1
    assert run_here(tmp_path / "all", None).computed == 8
    assert engine.merge([tmp_path / "sound"], tmp_path / "all").duplicates == 8


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 8}, "seed: 7 in the first, 8 in the second"),
        ({"design": SPEC["design"] | {"sigma": 2}}, "design.sigma"),
        ({"design": {"name": "bimodal"}}, "design.name"),
        ({"methods": {"exact": {"eta": 1}}}, "methods.exact.eta"),
        ({"grid": {}}, "cell n=20 of the first is called base"),
        ({"grid": {"sigma": [1]}, "design": SPEC["design"] | {"periods": 3}}, "design.periods"),
    ],
)
def test_a_shard_of_another_study_is_refused_with_nothing_written(tmp_path, changes, message):
    run_here(SPEC, tmp_path / "a", shard="1/7")
    run_here(SPEC | changes, tmp_path / "b", shard="2/7")
    done = wdsc_here("merge", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "all")
    assert done.exit_code == 2 and message in done.stderr
    assert not (tmp_path / "all").exists()


def test_shards_that_scored_other_statistics_merge_with_a_warning(tmp_path):
    run_here(SPEC, tmp_path / "a", shard="1/7")
    run_here(SPEC | {"effects": {"below": [0]}}, tmp_path / "b", shard="2/7")
    with pytest.warns(UserWarning, match="differ in their effects"):
        assert engine.merge([tmp_path / "a", tmp_path / "b"], tmp_path / "all").merged == 8


def test_other_code_is_refused_until_its_owner_vouches_for_it(tmp_path):
    mine, theirs = write_study(tmp_path / "mine"), write_study(tmp_path / "theirs")
    edit(theirs.with_name("my_study.py"), "others = len", "others = 0 + len")
    parts = [tmp_path / "a", tmp_path / "b"]
    run_here(mine, parts[0], shard="1/2")
    run_here(theirs, parts[1], shard="2/2")
    with pytest.raises(InputError, match=r"different code for methods\.mine"):
        engine.merge(parts, tmp_path / "all")
    run_here(mine, parts[1], shard="2/2", on_edit="keep")
    assert engine.merge(parts, tmp_path / "all").merged == 6
    assert not any(each.differences for each in engine.replay(tmp_path / "all", "base", 1))


def test_another_version_of_wdsc_is_refused_unless_allowed(tmp_path, monkeypatch):
    run_here(SPEC, tmp_path / "a", shard="1/2")
    monkeypatch.setattr(provenance, "code_version", lambda: "9.9")
    run_here(SPEC, tmp_path / "b", shard="2/2")
    command = "merge", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "all"
    refused = wdsc_here(*command)
    assert refused.exit_code == 2 and "wdsc 9.9" in refused.stderr and "--mix-versions" in refused.stderr
    assert wdsc_here(*command, "--mix-versions").exit_code == 0


def test_an_input_or_a_folder_of_other_things_is_never_written_to(tmp_path):
    parts = shards(SPEC, tmp_path, count=2, replications=2)
    before = snapshot(tmp_path)
    for out in (parts[0], parts[1] / "all", parts[0] / ".." / parts[0].name, tmp_path):
        with pytest.raises(InputError, match=r"one of the inputs|is not a run"):
            engine.merge(parts, out)
    assert snapshot(tmp_path) == before


def test_rows_from_before_a_redo_do_not_return_through_a_merge(tmp_path):
    parts = shards(SPEC, tmp_path, count=2, replications=2)
    engine.merge(parts, tmp_path / "all")
    shutil.copytree(parts[0], tmp_path / "stale")
    run_here(parts[0], None, redo_methods="exact")
    for inputs, out in ((parts, "all"), ([tmp_path / "stale", *parts], "new")):
        with pytest.raises(InputError, match="before a redo"):
            engine.merge(inputs, tmp_path / out)


def test_a_finished_row_replaces_a_failed_one(lab):
    lab.set_faults({"raise": [1, 4]})
    lab.resume_here()
    shutil.copytree(lab.out, lab.folder / "failing")
    assert engine.merge([lab.out], lab.folder / "all").failed == 2
    lab.set_faults({"raise": [4]})
    lab.resume_here(retry_failed=True)
    shutil.copytree(lab.folder / "all", lab.folder / "grown")
    engine.merge([lab.out], lab.folder / "grown")
    engine.merge([lab.folder / "failing", lab.out], lab.folder / "new")
    for merged in ("grown", "new"):
        assert stored_rows(lab.folder / merged).equals(stored_rows(lab.out))


@pytest.mark.parametrize("steps", range(3))
def test_a_merge_that_is_cut_off_can_be_repeated(tmp_path, crash_after, steps):
    parts = shards(SPEC, tmp_path, count=2, replications=2)
    with crash_after(steps):
        engine.merge(parts, tmp_path / "all")
    assert engine.merge(parts, tmp_path / "all").missing == 0
    assert len(stored_rows(tmp_path / "all")) == 8
