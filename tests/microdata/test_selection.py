import datetime

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wdsc.microdata import Selection, select_case
from wdsc.microdata.loading import load_microdata
from wdsc.solvers import InputError


def panel(units=("a", "b"), periods=(1, 2)):
    rows = [(unit, period) for unit in units for period in periods]
    return pl.DataFrame(rows, ["unit", "year"], orient="row").with_row_index("income", offset=1)


@pytest.mark.parametrize(
    ("periods", "labels", "start"),
    [
        (["-1", "9.0", "10"], ["-1", "9", "10"], 10.0),
        (["1,999", "2,000"], ["1999", "2000"], datetime.date(2000, 1, 1)),
        (["2008m2", "2008M11", "2009-01"], ["2008m02", "2008m11", "2009m01"], "Jan 2009"),
        (["Dec-99", "Jan-00"], ["1999m12", "2000m01"], 2000),
        (["Jan-99", "Jan-00"], ["1999m01", "2000m01"], "2000m1"),
        (["Q4 2008", "2009q1"], ["2008Q4", "2009Q1"], "2009-02-14"),
        (["31/12/2008", "01/02/2009"], ["2008-12-31", "2009-02-01"], "1/2/2009"),
        (["12/31/2008 12:00 AM", "1/2/2009 0:00"], ["2008-12-31", "2009-01-02"], "2009m1"),
        (["02.01.2009", "01.02.2009"], ["2009-01-02", "2009-02-01"], "01feb2009"),
        ([datetime.datetime(2008, 1, 1), datetime.datetime(2009, 1, 1)], ["2008-01-01", "2009-01-01"], 2009),
        ([200811, 200901], ["200811", "200901"], "2009m1"),
        (["2006-2010", "2011-2015"], ["2006-2010", "2011-2015"], 2011),
        (["2006-10", "2011-15"], ["2006-10", "2011-15"], "2011-15"),
        (["2008S2", "2009-S1"], ["2008H2", "2009H1"], "2009-S1"),
        (["Jul-Dec 2008", "Jan-Jun 2009"], ["2008m07-m12", "2009m01-m06"], "2009H1"),
        (["2nd half 2008", "1st half 2009"], ["2008H2", "2009H1"], "1st half 2009"),
        (["2008-I", "2008-II", "2009-I"], ["2008-I", "2008-II", "2009-I"], "2009-i"),
        (["Spring 2008", "Fall 2008", "Spring 2009"], ["Spring 2008", "Fall 2008", "Spring 2009"], 2009),
        (["wave 10, 2008", "wave 2, 2009"], ["wave 10, 2008", "wave 2, 2009"], "wave 2, 2009"),
        (["pre", "post"], ["pre", "post"], "POST"),
        (["96-01-31", "99-01-02", "04-01-01"], ["1996-01-31", "1999-01-02", "2004-01-01"], "04-01-01"),
        (
            ["2022-10-02 00:00", "2022-10-02 12:00"],
            ["2022-10-02 00:00:00", "2022-10-02 12:00:00"],
            "2022-10-02T12:00",
        ),
        (["wave 2", "wave 10"], ["wave 2", "wave 10"], "Wave 10"),
        (["2011-12", "2012-13"], ["2011-12", "2012-13"], "2012-13"),
    ],
)
def test_periods_sort_in_time_order(load, periods, labels, start):
    case = select_case(load(panel(periods=periods).reverse()), Selection(treated="a", start=start))
    assert (case.pre_periods, case.post_periods) == (tuple(labels[:-1]), (labels[-1],))
    assert [each.treated.points[0, 0] for each in (*case.panel.pre, *case.panel.post)] == [
        *range(1, len(labels) + 1)
    ]


@given(
    st.sets(st.dates(datetime.date(1970, 1, 1), datetime.date(2060, 1, 1)), min_size=1, max_size=6),
    st.sampled_from(
        ["%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%m-%d-%y", "%d%b%Y", "%B %d, %Y", "%Y-%m-%dT00:00:00Z"]
    ),
)
def test_any_dates_are_read_in_their_order(load, dates, form):
    data = panel(periods=[date.strftime(form) for date in sorted(dates)])
    labels = load(data, date_order="mdy" if form.startswith("%m") else "dmy").periods.labels
    assert labels == tuple(map(str, sorted(dates)))


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        (["01/01/2008", "01/02/2008"], "could be 2008-02-01 or 2008-01-02; say which with `date_order="),
        (["13/01/2008", "01/14/2008"], "the other way round"),
        (["13-01-01", "13-02-01", "14-01-01"], "could have its year first"),
        (["2008m11", "2008Q4"], "the month '2008m11' but also the quarter '2008Q4'"),
        (["2008m11", "2008m13"], "holds '2008m13' in the row at index 1"),
        (["early", "late"], "no place in time"),
        (["t-2", "t-1"], "no place in time"),
        ([2008.1, 2008.2, 2008.11], "look like year.month"),
        ([98, 99, 0, 1], "two-digit years"),
        (["96", "01", "04", "08"], "two-digit years"),
        ([80, 90, 0, 10], "two-digit years"),
        (["14-01-31", "14-02-28", "15-01-31"], "could have its year first"),
        (["FY99", "FY00", "FY01"], "two-digit years"),
        ([112008, 122008, 12009], "dates with the year last"),
    ],
)
def test_periods_of_doubtful_order_are_refused(load, periods, message):
    with pytest.raises(InputError, match=message):
        load(panel(periods=periods))


@pytest.mark.parametrize("units", [["10", "02", "1"], [10, 2, 1], [10.0, 2.0, 1.0], [" 10", '="02"', "1.0"]])
@pytest.mark.parametrize("treated", [2, "02"])
def test_codes_have_one_spelling(load, units, treated):
    case = select_case(load(panel(units)), Selection(treated=treated, start=2))
    assert (case.treated, case.donors, case.panel.pre[0].treated.points[0, 0]) == ("2", ("1", "10"), 3)


@pytest.mark.parametrize("kind", [pl.Int8, pl.UInt64, pl.Int128, pl.Float32, pl.Decimal(4, 1)])
def test_codes_of_any_number_type(load, kind):
    data = load(panel([10, 2]).cast(kind))
    assert (data.units.codes, data.periods.labels) == (("2", "10"), ("1", "2"))


def test_units_that_differ_only_in_zeros_stay_apart(load):
    data = load(panel(["2", "02", "3"]))
    case = select_case(data, Selection(treated="02", start=2))
    assert (case.treated, case.donors) == ("02", ("2", "3"))
    assert "differ only in case or leading zeros: '02', '2'" in case.notes[0]
    with pytest.raises(InputError, match="could be any of '02', '2'"):
        select_case(data, Selection(treated="002", start=2))


def test_windows_and_donors(load):
    data = load(pl.concat([panel("abcd", [1, 2, 4, 5, 6, 7]), panel("e", [3])]))
    case = select_case(
        data, Selection(treated="b", start=6, first=2, fit_until=4, last=6, exclude=["a", "e"])
    )
    assert (case.pre_periods, case.gap_periods, case.post_periods) == (("2", "4"), ("5",), ("6",))
    assert (case.donors, case.notes) == (("c", "d"), ())
    assert [each.points[0, 0] for each in (case.gap[0].treated, *case.gap[0].donors)] == [10, 16, 22]


def test_logs_follow_the_stated_rule(load):
    data = load(
        pl.concat(
            [
                panel().cast({"income": pl.Float64}),
                panel("a", [1, 1, 1]).with_columns(income=pl.Series([0.0, -3.0, 0.25])),
            ]
        )
    )

    def treated(**options):
        case = select_case(data, Selection(treated="a", start=2, log=True, **options))
        sample = case.panel.pre[0].treated
        return np.exp(sample.points[:, 0]).tolist(), sample.mass.tolist(), case.notes[-1]

    with pytest.raises(
        InputError, match=r"below zero in 2 rows of 7, first for 'a' in 1.*`nonpositive='drop'`"
    ):
        treated()
    assert treated(nonpositive="drop")[:2] == (pytest.approx([0.25, 1]), [0.5, 0.5])
    assert treated(nonpositive="floor", floor=0.5) == (
        pytest.approx([0.5, 1]),
        [0.75, 0.25],
        "Raised 3 values of 'income' to 0.5 before taking logs.",
    )


def test_missing_cells(load):
    weights = pl.Series([1, 1, 1, 1, 1, 0, 1, 1])
    data = load(panel("abcd").with_columns(weight=weights)[:-1], "weight")
    with pytest.raises(
        InputError, match=r"donor 'c' has no data in '2' \(each .* zero.*Also incomplete: 'd'"
    ):
        select_case(data, Selection(treated="a", start=2))
    case = select_case(data, Selection(treated="a", start=2, incomplete="drop"))
    assert (case.donors, case.notes[-1]) == (
        ("b",),
        "Dropped 2 donors with no data in some period: 'c', 'd'.",
    )
    with pytest.raises(InputError, match="treated unit 'd' has no data in '2'"):
        select_case(data, Selection(treated="d", start=2, incomplete="drop"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"treated": "Kansa"}, "'Kansa' is not in the column 'unit'. Did you mean 'Kansas'"),
        (
            {"start": 2020},
            "`start` '2020' is not a period of the column 'year', which runs from 2008 to 2010",
        ),
        ({"start": 2008}, "leaves no period to fit on"),
        ({"last": 2009}, "no treated period is left"),
        ({"fit_until": 2010}, "must be before `start`"),
        ({"donors": ["Kansas"]}, "cannot also be a donor"),
        ({"exclude": "Iowa"}, "no donor is left"),
    ],
)
def test_a_bad_selection_is_refused(load, options, message):
    data = load(panel(["Kansas", "Iowa"], [2008, 2009, 2010]))
    with pytest.raises(InputError, match=message):
        select_case(data, Selection(**{"treated": "Kansas", "start": 2010, **options}))


def test_several_outcomes_stay_in_their_rows_and_the_bootstrap_ignores_row_order(clean):
    def sample(frame):
        data = load_microdata(frame, unit="unit", time="year", outcomes=["weight", "income"])
        return select_case(data, Selection(treated="NA", start=2010)).panel.post[0].treated

    rows = clean.filter(unit="NA", year=2010).select("weight", "income").sort("weight")
    np.testing.assert_array_equal(sample(clean).points, rows.to_numpy())
    first, second = (sample(each).resample(np.random.default_rng(1)) for each in (clean, clean.reverse()))
    assert (first.points.tolist(), first.mass.tolist()) == (second.points.tolist(), second.mass.tolist())


def test_arizona_by_code_and_by_name(reference_data):
    path = reference_data / "cps_lawa_arizona.parquet"
    rows = pl.read_parquet(path).filter(statefip=4, period=55)
    for unit, treated, time, start in [
        ("statefip", 4, "period", 55),
        ("state_name", "Arizona", "period_label", "2007m7"),
    ]:
        data = load_microdata(path, unit=unit, time=time, outcomes=["wklyearn"], weight="weight")
        case = select_case(data, Selection(treated=treated, start=start))
        assert (len(case.donors), len(case.pre_periods), len(case.post_periods)) == (46, 54, 30)
        assert case.notes == ("Dropped 142 rows of 58,697 with a weight of zero.",)
        sample = case.panel.post[0].treated
        assert sample.mass @ sample.points[:, 0] == pytest.approx(
            np.average(rows["wklyearn"], weights=rows["weight"])
        )


def test_a_day_holds_all_its_hours(load):
    data = load(panel(periods=[f"2022-10-0{day} {hour}:00" for day in (1, 2, 3) for hour in (0, 12)]))
    case = select_case(data, Selection(treated="a", start="2022-10-02", last="2022-10-02"))
    assert case.post_periods == ("2022-10-02 00:00:00", "2022-10-02 12:00:00")


def test_a_skipped_or_absent_period_still_counts_in_event_time(load):
    data = load(panel(periods=[2000, 2001, 2002, 2005, 2006]))
    case = select_case(data, Selection(treated="a", start=2005, skip=2002))
    assert (case.periods, case.times) == (("2000", "2001", "2005", "2006"), (2000, 2001, 2005, 2006))
    assert (case.positions, case.event_times) == ((0, 1, 3, 4), (-5, -4, 0, 1))
    assert [each.treated.points.item() for each in case.panel.post] == [4, 5]
    with pytest.raises(InputError, match="no rows from 2005"):
        select_case(data, Selection(treated="a", start=2005, skip=[2005, 2006]))


@pytest.mark.parametrize(
    ("part", "values", "labels", "start"),
    [
        ("month", [2, 11, 1], ("2008m02", "2008m11", "2009m01"), "2009-01"),
        ("name", ["Feb", "November", "Jan"], ("2008m02", "2008m11", "2009m01"), "2009m1"),
        ("QTR", [2, 4, 1], ("2008Q2", "2008Q4", "2009Q1"), 2009),
        ("quarter", ["Q2", "Q4", "Q1"], ("2008Q2", "2008Q4", "2009Q1"), "2009q1"),
        ("wave", [2, 11, 1], ("2008-2", "2008-11", "2009-1"), "2009 1"),
    ],
)
def test_several_columns_make_one_period(load, part, values, labels, start):
    frame = panel(periods=[2008, 2008, 2009]).with_columns(pl.Series(part, values * 2)).reverse()
    for time in (["year", part], [part, "year"]):
        case = select_case(load(frame, time=time), Selection(treated="a", start=start))
        assert (case.periods, case.post_periods) == (labels, labels[2:])
        assert [each.treated.points.item() for each in case.panel.pre] == [1, 2]


def test_a_unit_that_the_user_names_is_no_total(load):
    frame, selection = panel(["Shell", "Total", "Unknown"]), Selection(treated="total", start=2)
    assert load(frame).units.codes == ("Shell",)
    case = select_case(load(frame, named_units=selection.named_units), selection)
    assert (case.treated, case.donors) == ("Total", ("Shell",))


def test_two_places_with_one_code_get_a_warning(load):
    twice = pl.concat([panel("abc"), panel("c")])
    (warning,) = select_case(load(twice), Selection(treated="a", start=2)).warnings
    assert "several for the unit 'c'" in warning
    assert not select_case(load(pl.concat([twice, twice])), Selection(treated="a", start=2)).warnings


def test_a_column_in_logs_is_left_as_it_is(load):
    case = select_case(load(panel()), Selection(treated="a", start=2, logged=True))
    assert case.logged and case.already_logged and case.panel.post[0].treated.points.item() == 2
    with pytest.raises(InputError, match="give only one"):
        select_case(load(panel()), Selection(treated="a", start=2, logged=True, log=True))
