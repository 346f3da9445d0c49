import pytest
from driving import run_here

from wdsc.common.warnings import WdscWarning
from wdsc.experiments import load_spec
from wdsc.solvers import InputError

SPEC = {"design": {"name": "separated", "n": 20}, "methods": {"uniform": {}}, "replications": 2}


def test_listed_cells_are_named_by_every_key_and_crossed_with_the_grid():
    spec = load_spec(SPEC | {"cells": [{"n": 10, "sigma": 2}, {"sigma": 3}], "grid": {"periods": [1, 2]}})
    assert spec.axes == ("n", "sigma", "periods")
    assert [cell.name for cell in spec.cells] == [
        f"{listed},periods={periods}" for listed in ("n=10,sigma=2", "n=20,sigma=3") for periods in (1, 2)
    ]
    assert load_spec(spec.resolved).cells == spec.cells


def test_listed_cells_grow_into_a_full_grid(tmp_path):
    assert run_here(SPEC | {"cells": [{"n": 10, "sigma": 2}, {"n": 20, "sigma": 3}]}, tmp_path).computed == 4
    assert run_here(SPEC | {"grid": {"n": [10, 20], "sigma": [2, 3]}}, tmp_path).computed == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cells:\n- {n: -1}\n- {n: 5}", r"line 4: cells\.1\.n: -1 is not valid"),
        ("cells:\n- {n: 5}\n- {sigm: 5}", r"line 5: cells\.2\.sigm: unknown key. Did you mean 'sigma'"),
        ("cells:\n- {n: 300}\n- {sigma: 1}", r"line 5: cells\.2: n=300,sigma=1 occurs twice"),
        ("cells: [{n: 5}]\ngrid: {n: [6]}", r"line 4: grid\.n: `cells` sets this too"),
        ("cells: {n: [5]}", "line 3: cells: list one or more"),
        ("cells:\n- {n: 5}\n-", "line 3: cells.2: this cell is empty"),
        ("effects:\n  quantiles: 0.1, 0.2", "line 4: effects.quantiles: .* a list, in square brackets"),
        ("```", "Delete any lines of backticks"),
        ("cells: []", "line 3: cells: list one or more"),
        ("cells: [3]", "line 3: cells.1: expected `key: value` pairs"),
    ],
)
def test_a_mistake_is_shown_with_its_line(tmp_path, text, message):
    (tmp_path / "spec.yaml").write_text(f"design: separated\nmethods: {{uniform: }}\n{text}\n")
    with pytest.raises(InputError, match=message):
        load_spec(tmp_path / "spec.yaml")


@pytest.mark.parametrize("typed", ["12,500", "1,5"])
def test_a_threshold_that_a_comma_may_have_split_is_warned_of(tmp_path, typed):
    (tmp_path / "spec.yaml").write_text(
        f"design: separated\nmethods: {{uniform: }}\neffects: {{below: [{typed}]}}"
    )
    with pytest.warns(WdscWarning, match="line 3: effects.below: a comma may split a number"):
        load_spec(tmp_path / "spec.yaml")
