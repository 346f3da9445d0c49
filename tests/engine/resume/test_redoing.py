"""Computing chosen cells and methods again. A row's `seconds` tells whether it is the old one."""

import json

import polars as pl
import pytest
from driving import run_here, small_spec, wdsc_here

from wdsc import analysis, engine
from wdsc.solvers import InputError

pytestmark = pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")
METHODS = {"exact": {"grid": {"eta": [0, 1]}}, "uniform": {}}
SPEC = small_spec(replications=2, grid={"n": [10, 20]}, methods=METHODS)


def redone(before, place):
    after = analysis.read_rows(place.url)
    assert after.drop("seconds").equals(before.drop("seconds"))
    changed = after.filter(pl.col("seconds") != before["seconds"])
    return {(cell, method): count for cell, method, count in changed.group_by("cell", "method").len().rows()}


def test_only_the_chosen_rows_are_redone_and_a_stale_copy_never_brings_them_back(place):
    run_here(SPEC, place.url)
    before, files = analysis.read_rows(place.url), place.under("results/")
    choice = {"redo_cells": "n=20", "redo_methods": ["exact"]}
    assert engine.dry_run(SPEC, place.url, **choice).rows == {"n=10": 0, "n=20": 4}
    assert run_here(SPEC, place.url, **choice).computed == 4
    assert set(files.values()) == set(place.under("set-aside/").values())
    for name, data in files.items():
        place.put(name, data)
    with pytest.warns(UserWarning, match="a request to redo has replaced"):
        assert run_here(SPEC, place.url).computed == 0
    assert redone(before, place) == {("n=20", "exact[eta=0]"): 2, ("n=20", "exact[eta=1]"): 2}


def test_the_flags_repeat_and_a_wrong_name_changes_nothing(disk, tmp_path):
    (tmp_path / "spec.yaml").write_text(json.dumps(SPEC))
    command = "run", tmp_path / "spec.yaml", "--out", disk.url, "--workers", 0
    run_here(SPEC, disk.url)
    before, files = analysis.read_rows(disk.url), disk.files()
    refused = wdsc_here(*command, "--redo-cell", "n=21")
    assert (refused.exit_code, disk.files()) == (2, files)
    assert "--redo-cell: the run has no 'n=21'. Did you mean 'n=20'?" in refused.stderr
    assert wdsc_here(*command, "--redo-method", "uniform", "--redo-method", "exact[eta=1]").exit_code == 0
    assert set(redone(before, disk)) == {
        (c, m) for c in ("n=10", "n=20") for m in ("uniform", "exact[eta=1]")
    }
    with pytest.raises(InputError, match="redo_methods"):
        engine.dry_run(SPEC, redo_methods="wgan")


@pytest.mark.parametrize("steps", range(1, 9))
def test_a_plain_run_finishes_a_redo_that_was_cut_off_at_any_step(disk, crash_after, steps):
    run_here(SPEC, disk.url, replications=1)
    run_here(SPEC, disk.url)
    before = analysis.read_rows(disk.url)
    with crash_after(steps):
        run_here(SPEC, disk.url, redo_methods="uniform")
    untouched = analysis.read_rows(disk.url)
    assert untouched.equals(before.filter(pl.col("method") != "uniform"))
    status, table = (wdsc_here(command, disk.url) for command in ("status", "table"))
    assert (status.exit_code, table.exit_code) == (1, 0)
    for said in (" ".join(each.output.split()) for each in (status, table)):
        assert "4 of 12 planned rows are missing" in said and "not used" not in said
        assert "without --redo-cell and --redo-method" in said
    assert run_here(SPEC, disk.url).computed == 4
    assert redone(before, disk) == {("n=10", "uniform"): 2, ("n=20", "uniform"): 2}
