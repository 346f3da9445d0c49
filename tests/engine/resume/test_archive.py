"""A run that is resumed and repeated from its own folder, far from its author's files."""

import json
import shutil

import pytest
from driving import TESTS, run_here, small_spec, snapshot, stored_rows, wdsc_here
from plugin_study import edit, write_study

import wdsc
from wdsc import analysis, engine
from wdsc.engine.store.messages import without_folders
from wdsc.solvers import InputError

pytestmark = pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")

MORE = """

from wdsc.solvers import Estimator


DRAWN = set()
_draw = Pools.draw
Pools.draw = lambda self, streams: DRAWN.add(__name__) or _draw(self, streams)


def donors(draw, result):
    return len(DRAWN)  # 1 only if the design ran in this very module


def top(law):
    return float(law.points.max())


class Stays(Estimator):
    def counterfactuals(self, fitted, donors, rng):
        return dict.fromkeys(donors, fitted[0].treated)


class Broken(PeriodSolver):
    def fit(self, problem, rng):
        Path(__file__).with_name("gone.txt").read_text()
"""
OWN_FUNCTIONS = {
    "measures": {"count": "my_study.py:donors"},
    "effects": {"below": [1.5], "statistics": {"greatest": "my_study.py:top"}, "by_period": True},
}


def author(folder, **changes):
    spec = write_study(folder / "my secret study", **changes)
    with spec.with_name("my_study.py").open("a") as file:
        file.write(MORE)
    return spec


def test_a_moved_run_resumes_and_is_computed_afresh_without_the_authors_files(tmp_path):
    methods = {
        "mine": {"solver": "my_study.py:First", "grid": {"share": [0.2, 0.4]}},
        "my_study.py:Stays": {},
    }
    spec = author(tmp_path, methods=methods, **OWN_FUNCTIONS, cells=[{"noise": 1}])
    run_here(spec, tmp_path / "whole", replications=4)
    run_here(spec, spec.parent / "out")
    run = shutil.move(spec.parent / "out", tmp_path / "archive")
    shutil.move(spec.with_name("pools.txt"), tmp_path)
    shutil.rmtree(spec.parent)
    refused = wdsc_here("run", run, "--workers", 0)
    assert refused.exit_code == 2 and "pools.txt, which is gone" in refused.stderr

    shutil.move(tmp_path / "pools.txt", run)
    assert wdsc.run(run, workers=0, replications=4).computed == 3
    before = snapshot(run)
    done = wdsc_here("run", run, "--out", tmp_path / "afresh", "--workers", 0)
    assert done.exit_code == 0 and snapshot(run) == before
    assert done.stderr.index("executing any code recorded") < done.stderr.index("loading")
    for each in (run, tmp_path / "afresh"):
        assert stored_rows(each).equals(stored_rows(tmp_path / "whole"))


def test_recorded_code_that_was_edited_is_not_executed(tmp_path):
    run_here(write_study(tmp_path), tmp_path / "out")
    for file in (tmp_path / "out").glob("code/*/shifts.py"):
        edit(file, "0.25", "0.5")
    with pytest.raises(InputError, match="missing or was edited"):
        run_here(tmp_path / "out", tmp_path / "afresh")


def test_files_of_one_name_from_two_folders_stay_apart(tmp_path):
    edit(write_study(tmp_path / "b").with_name("my_study.py"), "[self.share] +", "[self.share + 0] +")
    methods = {"a": {"solver": "my_study.py:First"}, "b": {"solver": "b/my_study.py:First"}}
    run_here(write_study(tmp_path, methods=methods), tmp_path / "out")
    run_here(tmp_path / "out", tmp_path / "afresh")
    codes = [json.loads((tmp_path / name / "run.json").read_text())["code"] for name in ("out", "afresh")]
    assert codes[0] == codes[1] and codes[0]["methods.a"] != codes[0]["methods.b"]


def test_a_run_in_a_bucket_resumes_from_there(place, tmp_path):
    run_here(write_study(tmp_path / "study"), place.url)
    (tmp_path / "study" / "my_study.py").unlink()
    assert run_here(place.url, None, replications=4).computed == 2


@pytest.mark.parametrize("name", ["format-1", "format-2", "format-3"])
def test_a_run_of_an_earlier_format_is_an_archive_too(tmp_path, name):
    shutil.copytree(TESTS / "fixtures" / name, tmp_path / "run")
    assert run_here(tmp_path / "run", None).computed == 0


def test_a_folder_named_like_a_bundled_spec_and_a_spec_without_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_here(small_spec(), "placebo")
    assert engine.dry_run("placebo").rows == {"base": 0}
    with pytest.raises(InputError, match="changes settings"):
        engine.dry_run("placebo", "placebo")
    done = wdsc_here("run", "demo")
    assert done.exit_code == 2 and "--out: missing" in done.stderr


@pytest.mark.slow
def test_only_the_data_files_place_tells_where_the_author_worked(tmp_path):
    methods = {"mine": "my_study.py:First", "broken": "my_study.py:Broken"}
    spec = author(tmp_path, methods=methods, **OWN_FUNCTIONS)
    out = spec.parent / "out"
    run_here(spec, out)
    run_here(spec, out, redo_methods="mine")
    (out / "results" / "rows-000009-0000000000000000.parquet").write_bytes(b"damaged")
    analysis.report(out)
    assert analysis.status(out).failures["message"][0].count("'.../gone.txt'") == 1
    data = str(spec.with_name("pools.txt")).encode()
    assert (out / "run.json").read_bytes().count(data) == 1
    assert [path for path, text in snapshot(out).items() if b"secret" in text.replace(data, b"")] == []


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("No such file: '/home/a b/c d/e.csv' (x.py, line 3)", "No such file: '.../e.csv' (x.py, line 3)"),
        ("cannot read /home/ann/My Study/e.csv.", "cannot read .../e.csv."),
        (r"no C:\Users\ann\e.csv or 'C:\\Users\\ann\\e.csv'", "no .../e.csv or '.../e.csv'"),
        ("path=/a/b and (/c/d.so)", "path=.../b and (.../d.so)"),
        ("1/2, a / b / c, (x)/y/z, data/e.csv, https://example.org/a/b", None),
        ("unsupported operand type(s) for /: 'str' and 'int'", None),
    ],
)
def test_absolute_paths_leave_a_message_and_nothing_else_does(text, expected):
    assert without_folders(text) == (expected or text)
    assert without_folders(expected or text) == (expected or text)
