"""`wdsc status` and `wdsc table` as a user meets them: output, warnings and exit status."""

import subprocess
import sys

import pytest
from driving import wdsc_here as wdsc
from made_up_runs import failed_rows, flip_a_bit, noisy_rows, store_run

from wdsc.analysis import DamagedFileWarning, read_rows, status
from wdsc.analysis.tables.layouts import LAYOUTS
from wdsc.cli import reading


def test_a_complete_run_exits_with_0_and_warns_of_nothing(tmp_path):
    store_run(tmp_path, noisy_rows("a", 3) + noisy_rows("b", 3, status="unconverged"))
    shown = wdsc("status", tmp_path)
    assert shown.exit_code == 0 and "Complete: all 6 planned rows" in shown.stdout
    assert ["b", "3", "0", "3", "0", "0"] in [line.split() for line in shown.stdout.splitlines()]
    tabled = wdsc("table", tmp_path, "--versus", "a", "--format", "markdown")
    assert (tabled.exit_code, tabled.stderr) == (0, "") and "minus a" in tabled.stdout


def test_a_partial_run_is_tabled_and_says_so(tmp_path):
    store_run(tmp_path, noisy_rows("a", 3, periods=1), replications=5)
    notice = "Partial run: 7 of 10 planned rows are missing."
    shown, text, csv = (
        wdsc(*command, tmp_path) for command in (["status"], ["table"], ["table", "--format=csv"])
    )
    assert (shown.exit_code, text.exit_code, csv.exit_code) == (1, 0, 0)
    assert notice in shown.stdout and notice in text.stdout
    assert notice in csv.stderr and notice not in csv.stdout


def test_rows_beyond_the_plan_count(tmp_path):
    found = status(store_run(tmp_path, noisy_rows("a", 4), methods=["a"], replications=2))
    assert found.complete and found.counts.select("planned", "ok", "missing").rows() == [(2, 4, 0)]


def test_status_shows_each_failure_once_from_its_first_replication(tmp_path):
    rows = failed_rows("b", [3, 1, 2], "overflow \x1b[2J[red]") + failed_rows("b", [0], "singular")
    store_run(tmp_path, rows + noisy_rows("a", 4), files=3)
    assert status(tmp_path).failures.select("replication", "count").rows() == [(0, 1), (1, 3)]
    shown = wdsc("status", tmp_path)
    assert shown.exit_code == 1 and "--retry-failed" in shown.stdout
    assert "b failed in cell base, replication 1 (and 2 more" in shown.stdout
    assert "overflow \\x1b[2J[red]" in shown.stdout


def test_the_status_of_a_big_grid_stays_short(tmp_path):
    rows = [row for n in range(1, 101) for row in failed_rows("a", [0], f"message {n}", cell=f"n={n}")]
    text = str(status(store_run(tmp_path, rows, grid={"n": list(range(1, 101))})))
    assert "summed over 100 cells" in text and "Other messages: 95" in text
    assert len(text.splitlines()) < 30


def test_a_damaged_file_is_named_and_never_used(tmp_path):
    file = flip_a_bit(store_run(tmp_path, noisy_rows("a", 6, periods=1), methods=["a"], files=2))
    shown, tabled = wdsc("status", tmp_path), wdsc("table", tmp_path)
    assert shown.exit_code == tabled.exit_code == 1
    assert str(file) in shown.stdout and str(file) in tabled.stderr and "`wdsc run`" in tabled.stderr
    assert "Damaged result files, left out: 1." in tabled.stdout
    with pytest.warns(UserWarning) as caught:
        assert read_rows(tmp_path, ["seconds"])["replication"].to_list() == [1, 3, 5]
    assert caught[0].category is DamagedFileWarning


@pytest.mark.parametrize("command", ["status", "table", "report"])
def test_a_folder_that_is_no_run_is_bad_input_and_stays_untouched(tmp_path, command):
    result = wdsc(command, tmp_path)
    assert result.exit_code == 2 and "is not a run" in result.stderr
    assert not list(tmp_path.iterdir())


def test_the_command_offers_every_layout():
    [option] = [option for option in reading.table.params if option.name == "layout"]
    assert set(option.type.choices) == {"wide", *LAYOUTS}


def test_reading_loads_no_heavy_library(tmp_path):
    store_run(tmp_path, noisy_rows("a", 2, periods=1), methods=["a"])
    script = """
import sys, wdsc.analysis as analysis
analysis.status(sys.argv[1]), analysis.format_table(sys.argv[1])
assert not {"ray", "torch", "matplotlib"} & set(sys.modules)
import wdsc.analysis.pages.run_page
assert not {"ray", "torch"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
