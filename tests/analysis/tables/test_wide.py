"""The wide table, the choice of what goes into it, and factors as columns."""

import io

import polars as pl
import pytest
from driving import wdsc_here as wdsc
from made_up_runs import AWKWARD_NAMES, NO_WEIGHTS, entry, failed_rows, noisy_rows, store_run, with_effects

from wdsc.analysis import format_table, table
from wdsc.solvers import InputError

CELLS = [f"n={n},sigma={sigma}" for n in (200, 50) for sigma in (1, 0.5)]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    rows = []
    for seed, cell in enumerate(CELLS):
        rows += with_effects(noisy_rows("a", 6, cell=cell, seed=seed), seed)
        rows += with_effects(noisy_rows("b", 6, cell=cell, seed=seed + 9, **NO_WEIGHTS), seed + 9)
    return store_run(tmp_path_factory.mktemp("run"), rows, grid={"n": [200, 50], "sigma": [1, 0.5]})


def wide(path, **request):
    (found,) = format_table(path, layout="wide", **request).tables
    return found


def wide_csv(path, *flags):
    done = wdsc("table", path, "--layout=wide", "--format=csv", *flags)
    assert done.exit_code == 0, done.stderr
    return pl.read_csv(io.StringIO(done.stdout))


def test_there_is_a_column_for_each_factor_and_method(run):
    found, tidy = wide(run, measure="effect_rmse", parameter="q0.9"), table(run)
    assert [(each.header, each.texts) for each in found.labels] == [
        ("n", ["200", "200", "50", "50"]),
        ("sigma", ["1", "0.5", "1", "0.5"]),
    ]
    assert [column.header for column in found.columns] == ["a", "b"] and "Quantile 0.9" in found.title
    for column in found.columns:
        for cell, text, error in zip(CELLS, column.texts, column.errors, strict=True):
            expected = entry(tidy, "effect_rmse", "q0.9", cell=cell, method=column.header)
            assert (text, error) == (f"{expected['value']:.2f}", f"({expected['mcse']:.2f})")


def test_csv_has_the_same_shape_at_full_precision(run):
    found = wide_csv(run, "--measure=effect_bias,effect_rmse", "--parameter=gini", "--parameter=mean")
    assert found.columns == [
        "n",
        "sigma",
        "measure",
        "parameter",
        "period",
        "a",
        "b",
        "a_mcse",
        "b_mcse",
        "a_n",
        "b_n",
    ]
    assert found["parameter"][:4].to_list() == ["gini", "mean"] * 2 and len(found) == 16
    tidy = table(run)
    for row in found.to_dicts():
        cell = f"n={row['n']},sigma={row['sigma']:g}"
        expected = entry(tidy, row["measure"], row["parameter"], cell=cell, method="b")
        assert (row["b"], row["b_mcse"], row["b_n"]) == (expected["value"], expected["mcse"], 6)


def test_measures_stand_side_by_side_each_over_the_methods_that_have_it(run):
    found = wide(run, measure=["effect_bias", "rmse", "seconds"], parameter="mean", method="b,a")
    assert [[column.header for column in group] for group in found.groups()] == [
        ["b", "a"],
        ["a"],
        ["b", "a"],
    ]
    assert len(found.sections) == 4 and not any("-" in column.texts for column in found.columns)


def test_statistics_and_periods_get_rows_in_the_order_asked_for(run):
    found = wide(run, measure="bias", parameter="lambda_2,lambda_1", period=[3, "all"], cell="n=50,sigma=.5")
    assert [column.texts for column in found.labels[2:]] == [
        ["lambda_2", "lambda_2", "lambda_1", "lambda_1"],
        ["3", "Average", "3", "Average"],
    ]
    expected = entry(table(run), "bias", "lambda_1", period="3", cell=CELLS[3], method="a")["value"]
    assert float(found.columns[0].texts[2]) == pytest.approx(expected, abs=5e-4)
    assert wide(run, measure="w1", period="each", cell=CELLS[0]).labels[2].texts == ["1", "2", "3"]


def test_choosing_cells_changes_no_slope(run):
    found = wide_csv(run, "--measure=rmse_slope", "--cell=n=50")
    assert found["a"][0] == entry(table(run), "rmse_slope", "mean", cell=CELLS[2], method="a")["value"]


def test_differences_leave_out_their_reference(run):
    found = wide_csv(run, "--measure=effect_rmse_difference", "--parameter=mean", "--versus=a")
    expected = table(run, versus="a").filter(measure="effect_rmse_difference", parameter="mean")
    assert "a" not in found.columns and found["b"].to_list() == expected["value"].to_list()
    assert wide(run, measure="effect_rmse", versus="a").title.endswith("minus a")


def test_other_layouts_and_the_tidy_csv_take_cells_and_methods(run):
    text = format_table(run, layout="effects", cell="sigma=1", method="b")
    assert CELLS[0] in text and CELLS[1] not in text and "\n  a " not in text
    rows = pl.read_csv(format_table(run, "csv", measure="w1", cell=["n=50", CELLS[0]]).encode())
    assert set(rows["measure"]) == {"w1"} and set(rows["cell"]) == {CELLS[0], *CELLS[2:]}


def test_decimals_are_as_asked(run):
    expected = entry(table(run), "w1", cell=CELLS[0], method="a")["value"]
    assert wide(run, measure="w1", decimals=1).columns[0].texts[0] == f"{expected:.1f}"


def test_latex_has_a_label_of_its_own_or_the_user_s(run):
    assert r"\label{tab:study-effect_rmse-gini}" in format_table(
        run, "latex", measure="effect_rmse", parameter="gini"
    )
    text = format_table(run, "latex", measure="w1", title="R&D", label="tab:Main_1")
    assert "\\caption{R\\&D}\n\\label{tab:Main_1}" in text
    for label in ("main", "tbl:main"):
        assert f"\\label{{{label}}}" in format_table(run, "latex", measure="w1", label=label)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--layout=wide", "--measure: the wide layout needs one or more. This run has: mean_weight,"),
        ("--measure=efect_rmse", "Did you mean 'effect_rmse'"),
        ("--measure=effect_rmse --parameter=q0.95", "no parameter 'q0.95'"),
        ("--measure=effect_rmse,rmse --parameter=gini", "'rmse' has none of the parameters"),
        ("--measure=effect_rmse --period=4", "by_period: true"),
        ("--measure=w1 --cell=n=7", "n is one of 200, 50"),
        ("--measure=w1 --cell=rho=1", "The run's factors: n, sigma"),
        ("--measure=w1 --decimals=-1", "from 0 to 12"),
        ("--measure=w1 --method=c", "no method 'c'"),
        ("--layout=weights --parameter=lambda_1", "--layout wide"),
    ],
)
def test_a_bad_request_says_what_there_is(run, flags, message):
    done = wdsc("table", run, *flags.split())
    assert done.exit_code == 2 and message in " ".join(done.stderr.split())


def test_a_list_of_cells_gets_no_rows_for_its_holes_but_one_for_a_cell_that_failed(tmp_path):
    cells = [{"n": 50, "sigma": 1}, {"n": 200, "sigma": 2}, {"n": 50, "sigma": 3}]
    rows = noisy_rows("a", 2, cell="n=50,sigma=1") + noisy_rows("a", 2, cell="n=200,sigma=2")
    rows += failed_rows("a", [0, 1], cell="n=50,sigma=3") + failed_rows("b", [0, 1], cell="n=50,sigma=1")
    found = wide(store_run(tmp_path, rows, cells=cells), measure="post_w1")
    assert [column.texts for column in found.labels] == [["50", "50", "200"], ["1", "3", "2"]]
    assert [[text == "-" for text in column.texts] for column in found.columns] == [
        [False, True, False],
        [True] * 3,
    ]


def test_names_of_methods_stay_text_as_headers(tmp_path):
    names = [*AWKWARD_NAMES, "W1", "measure"]
    path = store_run(tmp_path, [row for name in names for row in noisy_rows(name, 2)], methods=names)
    header = wide_csv(path, "--measure=post_w1").columns
    assert {"'=1+1", "measure", "method_measure", AWKWARD_NAMES[1]} <= set(header)
    assert "<th>W1</th>" in format_table(path, "html", measure="post_w1")
    assert "<b>" not in format_table(path, "html", measure="post_w1")


def test_factors_become_typed_columns_and_never_replace_one(run, tmp_path):
    plain, found = table(run), table(run, factors=True)
    assert found.columns[:4] == ["cell", "design_n", "sigma", "method"] and found[plain.columns].equals(plain)
    assert found[found.columns[:3]].unique(maintain_order=True).rows()[1] == (CELLS[1], 200, 0.5)
    assert (found["design_n"].dtype, found["sigma"].dtype) == (pl.Int64, pl.Float64)
    methods = {"u": {"solver": "quantile"}, "t": {"solver": "exact", "grid": {"eta": [0.5]}}}
    store_run(tmp_path, noisy_rows("u", 1) + noisy_rows("t[eta=0.5]", 1), methods=methods)
    assert table(tmp_path, factors=True)["eta"].unique(maintain_order=True).to_list() == [None, 0.5]


def test_a_run_without_rows_says_so(tmp_path):
    with pytest.raises(InputError, match="no measure 'rmse'"):
        wide(store_run(tmp_path, []), measure="rmse")
