"""Rows that were disowned by a new run.json come back, but only under the spec that computed them."""

import json
import re
import shutil

import polars as pl
import pytest
from driving import run_here, small_spec, stored_rows, wdsc_here

from wdsc import analysis, engine
from wdsc.common.warnings import Note, WdscWarning
from wdsc.engine.resume.extension import extend_manifest
from wdsc.engine.store.location import open_folder
from wdsc.engine.store.manifest import write_manifest
from wdsc.experiments import load_spec
from wdsc.solvers import InputError

pytestmark = pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")
SPEC = small_spec(replications=8, methods={"exact": {}, "uniform": {}})


def disown(place, spec):
    """As the first release did to a finished run on Google's store."""
    write_manifest(open_folder(place.url), extend_manifest(None, load_spec(spec)))


def test_the_owner_gets_the_rows_back_even_after_a_run_with_another_seed(place):
    run_here(SPEC, place.url)
    before = analysis.read_rows(place.url)
    disown(place, SPEC | {"seed": 8})
    disowned = place.files()
    assert engine.dry_run(SPEC, place.url, recover=True).rows == {"base": 0}
    assert place.files() == disowned
    with pytest.warns(Note, match="recovering 16 rows. 10 of them"):
        assert run_here(SPEC, place.url, recover=True).computed == 0
    assert analysis.read_rows(place.url).equals(before)  # their times too, so they are the same rows
    assert analysis.status(place.url).complete
    with pytest.warns(Note, match="no rows left to recover"):
        assert run_here(SPEC, place.url, recover=True).computed == 0


@pytest.mark.parametrize(
    "changes",
    [
        {"seed": 8},
        {"design": SPEC["design"] | {"sigma": 1.001}},
        {"methods": {"exact": {"eta": 0.011}}},
        {"methods": {"exact": {"placebo": True}}},
        {"methods": {"other": "exact"}},
    ],
)
def test_rows_of_another_spec_are_refused_with_nothing_changed(disk, changes):
    run_here(SPEC, disk.url)
    disown(disk, SPEC | changes)
    before = disk.files()
    with pytest.raises(InputError, match="can be recovered with this spec"):
        run_here(SPEC | changes, disk.url, recover=True)
    assert disk.files() == before


def test_of_several_launches_only_those_that_agree_are_taken(disk, tmp_path):
    run_here(SPEC | {"seed": 8}, disk.url)
    disown(disk, SPEC)
    with pytest.warns(WdscWarning, match="1 file aside.*`recover=True` takes them back"):
        run_here(SPEC, disk.url, replications=5)
    disown(disk, SPEC)
    run_here(SPEC, disk.url, replications=2)
    (tmp_path / "spec.yaml").write_text(json.dumps(SPEC))
    done = wdsc_here("run", tmp_path / "spec.yaml", "--out", disk.url, "--workers", 0, "--recover")
    assert done.exit_code == 0
    assert re.search(r"rows of exact in cell base: replication \d comes out with other weights", done.stderr)
    assert "recovering 6 rows" in done.stderr
    assert "6 of 16 rows to compute" in done.stderr
    run_here(SPEC, tmp_path / "at once")
    assert disk.rows().equals(stored_rows(tmp_path / "at once"))


def test_rows_whose_manifest_is_lost_come_back(disk):
    run_here(SPEC, disk.url)
    disk.delete("run.json")
    with pytest.raises(InputError, match="`recover=True` takes its rows back"):
        run_here(SPEC, disk.url)
    assert run_here(SPEC, disk.url, recover=True).computed == 0


def test_recovery_never_redefines_a_run_that_has_rows_nor_undoes_a_redo(disk):
    run_here(SPEC, disk.url)
    with pytest.raises(InputError, match="seed: stored 7, now 8"):
        run_here(SPEC | {"seed": 8}, disk.url, recover=True)
    disown(disk, SPEC)
    assert run_here(SPEC, disk.url, recover=True, redo_methods="exact").computed == 8


@pytest.mark.parametrize("steps", range(3))
def test_a_recovery_that_is_cut_off_can_be_repeated(disk, crash_after, steps):
    run_here(SPEC, disk.url)
    before = analysis.read_rows(disk.url)
    disown(disk, SPEC)
    with crash_after(steps):
        run_here(SPEC, disk.url, recover=True)
    assert run_here(SPEC, disk.url, recover=True).computed == 0
    assert analysis.read_rows(disk.url).equals(before)


@pytest.mark.parametrize("steps", range(2, 7))
def test_rows_of_a_redo_that_was_cut_off_never_come_back_though_the_manifest_is_lost(
    disk, crash_after, steps
):
    run_here(SPEC, disk.url)
    before = analysis.read_rows(disk.url)
    with crash_after(steps):
        run_here(SPEC, disk.url, redo_methods="uniform")
    disk.delete("run.json")
    assert run_here(SPEC, disk.url, recover=True).computed == 8
    kept = analysis.read_rows(disk.url).filter(pl.col("seconds") == before["seconds"])
    assert kept["method"].to_list() == ["exact"] * 8


def test_discarded_rows_stay_so_in_a_copy_of_the_files_set_aside(disk, crash_after, tmp_path):
    run_here(SPEC, disk.url)
    with crash_after(4):
        run_here(SPEC, disk.url, redo_cells="base")
    shutil.copytree(disk.path / "set-aside", tmp_path / "copy" / "set-aside")
    assert run_here(SPEC, tmp_path / "copy", recover=True).computed == 16


def test_rows_that_were_recovered_and_then_redone_are_not_recovered_again(disk, crash_after):
    run_here(SPEC, disk.url)
    disown(disk, SPEC)
    run_here(SPEC, disk.url, recover=True)
    with crash_after(5):
        run_here(SPEC, disk.url, redo_methods="uniform")
    disown(disk, SPEC)
    assert run_here(SPEC, disk.url, recover=True).computed == 8
