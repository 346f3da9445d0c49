"""Columns whose plain reading would be wrong without any sign of it."""

import pandas as pd
import pytest

from wdsc.microdata import Selection, select_case
from wdsc.solvers import InputError


def with_periods(periods):
    return "unit,year,income\n" + "".join(f"{unit},{each},1\n" for unit in "ab" for each in periods.split())


@pytest.mark.parametrize(
    ("periods", "expected"),
    [
        ("01.2009 11.2008 02.2010 10.2010", "2008m11 2009m01 2010m02 2010m10"),
        ("1.2009 4.2008", "2008m04 2009m01"),
        ("2009.09 2009.10 2009.11 2010.01", "2009.09 2009.10 2009.11 2010.01"),
        ("2008.5 2008.25 2009", "2008.25 2008.5 2009"),
        ("0001 0002 0010", "1 2 10"),
    ],
)
def test_numbers_that_are_periods_come_in_time_order(periods, expected, load):
    assert load(with_periods(periods)).periods.labels == tuple(expected.split())


@pytest.mark.parametrize(
    "periods",
    [
        "1.2009 11.2008 1.201",
        "20081 20089 200810 20091",
        "2008.1 2008.2 2008.10",
        "2008.1 2008.2 2008.11 2008.19",
        "2008.3 2008.6 2008.9 2008.12",
        "2008.4 2008.7 2008.10 2009.1",
        "2008.9 2008.52",
        "0108 1208 0109",
        "010108 011208 010109",
    ],
)
def test_numbers_that_may_be_dates_in_another_order_are_refused(periods, load):
    with pytest.raises(InputError, match="cannot be ordered"):
        load(with_periods(periods))


def test_numbers_that_stata_encoded_are_read_from_their_labels(load, tmp_path):
    columns = {"unit": ["01", "04", "05", "08"] * 2, "income": ["40", "10", "NA", "90.5", "0", "7", "7", "7"]}
    frame = pd.DataFrame(columns).astype("category").assign(year=[1] * 4 + [2] * 4)
    frame.to_stata(tmp_path / "encoded.dta", write_index=False)
    data = load(tmp_path / "encoded.dta")
    case = select_case(data, Selection(treated=4, start=2, exclude=[5]))
    assert (case.treated, case.donors) == ("4", ("1", "8"))
    assert [each.points.item() for each in case.panel.pre[0].units] == [10, 40, 90.5]
    with pytest.raises(InputError, match="'2' is not in the column"):
        select_case(data, Selection(treated=2, start=2))


def test_dots_that_may_group_thousands_are_refused_between_commas_too(load):
    text = "unit,year,income\na,1,22.318\na,2,12.500\nb,1,950\n"
    with pytest.raises(InputError, match="`decimal="):
        load(text)
    assert load(text, decimal=",").values.ravel().tolist() == [22_318, 12_500, 950]


def test_negative_weights_can_be_dropped_aloud(load):
    text = "unit,year,income,w\na,1,1,1\na,1,2,-3\na,2,1,1\nb,1,1,1\nb,2,1,1\n"
    case = select_case(load(text, "w", negative_weights="drop"), Selection(treated="a", start=2))
    assert case.panel.pre[0].treated.size == 1 and "negative in 1 row" in case.notes[0]


@pytest.mark.parametrize("options", [{"nonpositive": "drop"}, {"log": True, "floor": 5}])
def test_a_rule_that_would_do_nothing_is_refused(options, load):
    with pytest.raises(InputError, match="`nonpositive"):
        select_case(load(with_periods("1 2")), Selection(treated="a", start=2, **options))
