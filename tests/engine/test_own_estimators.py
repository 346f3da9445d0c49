"""A researcher's own estimator and measures: run, sent, recorded and watched as designs are."""

import json
import re
import subprocess
import sys

import polars as pl
import pytest
from driving import run_here, small_spec, stored_rows, wdsc
from plugin_study import edit

from wdsc import analysis, engine
from wdsc.experiments import Streams, load_spec
from wdsc.solvers import InputError

pytestmark = pytest.mark.filterwarnings("ignore::wdsc.common.warnings.Note")

PLUGIN = """\
import numpy as np

from wdsc.experiments import Estimator


class Last(Estimator):
    shift: float = 0

    def counterfactuals(self, fitted, donors, rng):
        assert max(fitted) < 2
        return {period: fitted[max(fitted)].treated.points + self.shift for period in donors}


def level(draw, result):
    law = result.counterfactuals[2]
    return law.mass @ law.points


def first_weight(draw, result):
    return None if result.weights is None else result.weights[0]
"""
LEVEL = "return law.mass @ law.points"


def write(folder, **changes):
    methods = {"last": {"estimator": "own.py:Last", "placebo": True, "bands": 20}, "uniform": {}}
    measures = {"level": "own.py:level", "first": "own.py:first_weight"}
    spec = small_spec(replications=3, methods=methods, measures=measures) | changes
    (folder / "spec.yaml").write_text(json.dumps(spec, indent=1))
    return folder / "spec.yaml"


@pytest.fixture
def study(tmp_path):
    (tmp_path / "own.py").write_text(PLUGIN)
    return write(tmp_path)


def measured(out):
    table = analysis.table(out).filter(pl.col("measure").is_in(["level", "first"]), period="all")
    return {(row["method"], row["measure"]): (row["value"], row["n"]) for row in table.iter_rows(named=True)}


def mean_before(study):
    design = load_spec(study).cells[0].design
    return sum(design.draw(Streams(7, each)).panel.pre[1].treated.points.mean() for each in range(3)) / 3


def test_both_are_stored_tabled_and_replayed_without_their_file(study, tmp_path):
    assert run_here(study, tmp_path / "out").failed == 0
    found = measured(tmp_path / "out")
    assert found["last", "level"] == (pytest.approx(mean_before(study)), 3)
    assert found["uniform", "first"] == (0.25, 3) and ("last", "first") not in found
    rows = stored_rows(tmp_path / "out").filter(method="last")
    assert rows["weights"].null_count() == 3
    assert not any(rows[name].null_count() for name in ("effects", "p_value", "mean_coverage", "w1"))
    assert re.search(r"(?s)level.*last", analysis.format_table(tmp_path / "out"))
    (tmp_path / "own.py").unlink()
    assert [each.differences for each in engine.replay(tmp_path / "out", "base", 1)] == [(), ()]


@pytest.mark.parametrize(
    ("old", "new", "part", "redone"),
    [("+ self.shift", "+ self.shift + 1", "methods.last", 3), (LEVEL, f"{LEVEL} + 1", "measures.level", 6)],
)
def test_an_edit_touches_its_own_part_alone(study, tmp_path, old, new, part, redone):
    run_here(study, tmp_path / "out")
    edit(tmp_path / "own.py", old, new)
    with pytest.raises(InputError, match="edited") as refusal:
        run_here(study, tmp_path / "out")
    assert re.findall(r"(\S+): own.py:\w+, with", str(refusal.value)) == [part]
    assert run_here(study, tmp_path / "out", on_edit="redo").computed == redone
    assert measured(tmp_path / "out")["last", "level"] == (pytest.approx(mean_before(study) + 1), 3)


def test_a_measure_added_later_leaves_the_earlier_rows(study, tmp_path):
    run_here(write(tmp_path, measures={}), tmp_path / "out")
    assert run_here(write(tmp_path, replications=5), tmp_path / "out").computed == 4
    assert measured(tmp_path / "out")["uniform", "first"] == (0.25, 2)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 1 / 0", r"raised ZeroDivisionError.*own.py, line 16"),
        ("raise SystemExit(3)", "raised SystemExit"),
        ("return law.points", "one number or None"),
        ("result.weights is None or result.weights.fill(9); return np.inf", "infinite"),
    ],
)
def test_a_faulty_measure_costs_nothing_else(study, tmp_path, body, message):
    edit(tmp_path / "own.py", LEVEL, body)
    with pytest.warns(UserWarning, match=f"the measure 'level' is left out.*{message}"):
        assert run_here(study, tmp_path / "out").failed == 0
    assert measured(tmp_path / "out") == {("uniform", "first"): (0.25, 3)}


@pytest.mark.parametrize(
    ("measures", "message"),
    [
        ({"rmse": "own.py:level"}, "measures.rmse: wdsc's tables already use this name"),
        ({"m": "own.py:levle"}, "no function called 'levle'. Did you mean 'level'?"),
        ({"m": "own.py:Last"}, "no function called 'Last'"),
        ({"m": "level"}, "as in my_study.py:my_function"),
        ({"m": "json:dumps"}, "must take two arguments"),
    ],
)
def test_a_measure_that_cannot_work_is_refused(study, tmp_path, measures, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_spec(write(tmp_path, measures=measures))


def test_an_estimator_with_its_own_randomness_is_called_out(study, tmp_path):
    edit(tmp_path / "own.py", "+ self.shift", "+ np.random.random()")
    with pytest.warns(UserWarning, match="Last gives other counterfactuals each time"):
        run_here(study, tmp_path / "out")


@pytest.mark.slow
def test_both_may_be_defined_in_a_script(study, tmp_path):
    spec = small_spec(replications=3, methods={"last": "LAST"}, measures={"level": "LEVEL"})
    spec = repr(spec).replace("'LAST'", "Last").replace("'LEVEL'", "level")
    (tmp_path / "script.py").write_text(f"{PLUGIN}\nimport wdsc\nwdsc.run({spec}, 'out', workers=0)\n")
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True)
    assert measured(tmp_path / "out") == {("last", "level"): (pytest.approx(mean_before(study)), 3)}


@pytest.mark.ray
def test_actors_give_the_same_rows(study, tmp_path):
    done = wdsc("run", study, "--out", tmp_path / "sent", "--workers", 1)
    assert done.returncode == 0, done.stderr
    run_here(study, tmp_path / "here")
    assert stored_rows(tmp_path / "sent").to_dicts() == stored_rows(tmp_path / "here").to_dicts()
