import numpy as np
import polars as pl
import pyreadstat
import pytest

from wdsc.microdata import Selection, select_case
from wdsc.solvers import InputError

CHOICE = Selection(treated="a", start=2)


def frame(values):
    rows = [(unit, year, value) for unit in "ab" for year in (1, 2) for value in values]
    return pl.DataFrame(rows, ["unit", "year", "x"], orient="row").with_row_index("income")


def read(load, data, name="x", **options):
    case = select_case(load(data, covariates=name, **options), CHOICE)
    return case.covariates, case.panel.pre[0].treated.covariates.tolist(), " ".join(case.notes)


@pytest.mark.parametrize(
    "values", [[1200.5, 7.0, None], ["$1,200.50", "7", "NA"], ["1.200,5", " 7 ", ""], ["1200.5", "7e0", "."]]
)
def test_numbers_however_written(load, values):
    for data in (frame(values), frame(values).write_csv()):
        names, rows, notes = read(load, data)
        assert (names, rows) == (("x",), [[1200.5], [7]])
        assert "Dropped 4 rows of 12 with a missing 'x'" in notes and "'x' (a number)" in notes


@pytest.mark.parametrize(
    ("values", "name", "levels"),
    [
        (["some", "None", None], "x", ("None", "some")),
        (["25-34", "18-24", "Refused"], "x", ("18-24", "25-34")),
        (["3+", "2", ""], "x", ("2", "3+")),
        ([True, False, None], "x", ("false", "true")),
        ([10, 9, None], "i.x", ("9", "10")),
    ],
)
def test_categories_become_indicators(load, values, name, levels):
    for data in (frame(values), frame(values).write_csv()):
        assert read(load, data, name)[:2] == (tuple(f"x: {level}" for level in levels), [[0, 1], [1, 0]])


def test_value_labels_tell_categories_from_numbers(load, tmp_path):
    def labelled(values, labels):
        data = frame(values).cast({pl.UInt32: pl.Float64})
        pyreadstat.write_dta(data, tmp_path / "a.dta", variable_value_labels={"x": labels})
        return read(load, tmp_path / "a.dta")[:2]

    assert labelled([2, 1, 9], {1: "Man", 2: "Woman", 9: "No answer"}) == (
        ("x: Man", "x: Woman"),
        [[0, 1], [1, 0]],
    )
    assert labelled([30, 40, 99], {99: "Unknown"}) == (("x",), [[30], [40]])


def test_the_outcomes_missing_code_is_not_a_covariates(load):
    assert read(load, frame([999, 1]), missing=[999])[1] == [[999], [1]]


def test_the_order_of_rows_does_not_matter(load):
    data = frame([3, 1, 2]).with_columns(income=1)
    assert read(load, data) == read(load, data.reverse())


@pytest.mark.parametrize(
    ("data", "name", "message"),
    [
        (frame([1, 2]).with_columns(x="year"), "x", "never varies among the rows"),
        (frame([1]), "x", "never varies among the rows"),
        (frame([f"job {number}" for number in range(101)]), "x", "has 101 categories"),
        (frame([*map(str, range(30)), "old"]), "x", "holds 'old'"),
        (frame([1.0, np.inf]), "x", "infinite"),
        (frame([1, 2]).with_columns(x=pl.when(year=1).then("x")), "x", "rows in 2 has a missing 'x'"),
        (frame([1, 2]), "income", "named twice"),
        (frame([1, 2]), "age", "no column 'age'"),
    ],
)
def test_a_covariate_that_cannot_serve_is_refused(load, data, name, message):
    with pytest.raises(InputError, match=message):
        read(load, data, name)


def test_case_and_spaces_make_no_category(load):
    assert read(load, frame(["Man", "man ", "woman"]))[:2] == (
        ("x: man", "x: woman"),
        [[1, 0], [1, 0], [0, 1]],
    )
