"""Several treated units, and a column that says who is treated when."""

import datetime

import pandas as pd
import polars as pl
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wdsc.microdata import Selection, select_case, select_cases
from wdsc.solvers import InputError

FIRST = pl.col("unit").replace_strict({"a": 2004, "b": 2002, "c": 2001, "f": 2030}, default=None)
SWITCH = (pl.col("year") >= FIRST).fill_null(False)


@pytest.fixture(scope="module")
def frame():
    rows = [(unit, year) for unit in "abcde" for year in range(2001, 2006) for _ in range(2)]
    return pl.DataFrame(rows, ["unit", "year"], orient="row").with_row_index("income", offset=100)


@pytest.mark.parametrize("column", [SWITCH, SWITCH.cast(pl.Float64), FIRST, FIRST.fill_null(0)])
def test_each_treated_unit_gets_the_case_that_it_would_alone(frame, load, column):
    frame = frame.with_columns(d=column, weight=2.5)
    for data in (frame, frame.write_csv()):
        early, late = select_cases(load(data, "weight", treatment="d"), Selection())
        assert early.notes == ("Left out 1 unit treated from the first period: 'c'.",)
        assert (early.event_times, late.event_times) == ((-1, 0, 1, 2, 3), (-3, -2, -1, 0, 1))
        assert early.panel.post[0].donors[0] is late.panel.pre[1].donors[0]
        for case, name, start in ((early, "b", 2002), (late, "a", 2004)):
            alone = select_case(load(data, "weight"), Selection(treated=name, start=start, donors=[*"de"]))
            assert (case.treated, case.donors, case.post_periods) == (name, ("d", "e"), alone.post_periods)
            assert case.panel.post[0].treated.points.tolist() == alone.panel.post[0].treated.points.tolist()
            assert case.treated_totals == (5,) * 5


def test_several_units_with_one_start(frame, load):
    cases = select_cases(load(frame), Selection(treated=["c", "a"], start=2003))
    assert [(case.treated, case.donors) for case in cases] == [(name, ("b", "d", "e")) for name in "ac"]


def test_a_unit_treated_later_is_no_donor(frame, load):
    frame = pl.concat([frame, frame.filter(unit="e").with_columns(unit=pl.lit("f"))])
    (case,) = select_cases(load(frame.with_columns(d=FIRST), treatment="d"), Selection(last=2003))
    assert (case.treated, case.donors) == ("b", ("d", "e"))
    assert "2 units treated only after the last period: 'a', 'f'" in case.notes[1]


def test_a_first_date_falls_in_its_period(frame, load):
    frame = frame.with_columns(d=pl.when(unit="a").then(pl.date(2003, 7, 1)))
    (case,) = select_cases(load(frame, treatment="d"), Selection())
    assert (case.post_periods[0], case.notes) == ("2003", ("Took '2003-07-01' in 'd' to mean 2003.",))


@pytest.mark.parametrize(
    ("column", "options", "message"),
    [
        (
            SWITCH & (pl.col("income") // 2 != 58),
            {},
            "switches off for the unit 'b' in 2004, after starting in 2002",
        ),
        (SWITCH & (pl.col("income") != 106), {}, "varies within the unit 'a' in 2004"),
        (FIRST + (pl.col("year") > 2003), {}, "gives the unit 'a' another first treated period in 2004"),
        (FIRST.is_not_null(), {}, "no unit becomes treated"),
        (SWITCH * 2, {}, "holds '2' in the row at index 6, which is neither 0, 1 nor a period"),
        (SWITCH, {"treated": "a"}, "leave out `treated` and `start`"),
        (SWITCH, {"donors": ["c", "d"]}, "'c' cannot also be a donor"),
    ],
)
def test_an_unsound_treatment_is_refused(frame, load, column, options, message):
    with pytest.raises(InputError, match=message):
        select_cases(load(frame.with_columns(d=column), treatment="d"), Selection(**options))


def test_a_treatment_may_end_after_the_last_period_in_use(frame, load):
    data = load(frame.with_columns(d=SWITCH & (pl.col("year") < 2005)), treatment="d")
    assert [case.treated for case in select_cases(data, Selection(last=2004))] == ["b", "a"]


def staggered(periods, **starts):
    """One row a cell. A unit's `d` is one value, or a list with one for each period."""
    rows = [
        (unit, period, start[index] if isinstance(start, list) else start)
        for unit, start in starts.items()
        for index, period in enumerate(periods)
    ]
    return pl.DataFrame(rows, ["unit", "year", "d"], orient="row").with_row_index("income")


def read(load, data, last=None, **options):
    """Each treated unit's donors and event times, and the notes."""
    cases = select_cases(load(data, treatment="d"), Selection(**options), last)
    found = {case.treated: ("".join(case.donors), case.event_times) for case in cases}
    return found, " ".join(cases[0].notes)


YEARS = [2010, 2011, 2012, 2013]
MONTHS = ["2011m11", "2011m12", "2012m1", "2012m2"]
FROM_THE_THIRD = {"a": ("c", (-2, -1, 0, 1))}


@pytest.mark.parametrize(
    ("periods", "start", "never"),
    [
        *((YEARS, 2012, never) for never in (0, None, 9999, 99, -1, -999, 2099, 10_000)),
        (YEARS, "2,012", "0"),
        (YEARS, "2,012.00", "-"),
        ([1000, 1001, 1002, 1003], "1,002", "No"),
        (YEARS, "201203", "Never treated"),
        (YEARS, "15/03/2012", "31/12/9999"),
        ([1, 2, 3, 4], 3, 1000),
        ([-2, -1, 0, 1], 0, None),
        ([-2, -1, 0, 1], "0", "never"),
        ([-1, 0, 1, 2], 1, 0),
        ([0, 1, 2, 3], 2, 0),
        (MONTHS, 201201, 0),
        ([f"{year}-01-01" for year in YEARS], "2012-12-31", None),
        (["2011-07-01", "2011-10-01", "2012-01-01", "2012-04-01"], "2012-03-15", None),
        (["2011-11-01", "2011-12-01", "2012-01-01", "2012-02-01"], "2012-01-20", "9999-12-31"),
        (YEARS, ["untreated", "Untreated", "Treated", "treated"], "control"),
        (YEARS, ["vorher", "vorher", "nachher", "nachher"], "vorher"),
        (YEARS, ["", "", "law", "law"], ""),
        (YEARS, [0, 0, 1, 1], None),
    ],
)
def test_a_start_is_read_as_the_periods_are(load, periods, start, never):
    assert read(load, staggered(periods, a=start, c=never))[0] == FROM_THE_THIRD


def test_one_start_settles_the_order_of_day_and_month_for_all(load):
    found, _ = read(load, staggered(MONTHS, a="02/01/2012", b="15/12/2011", c=""))
    assert found == FROM_THE_THIRD | {"b": ("c", (-1, 0, 1, 2))}


@pytest.mark.parametrize(
    ("display", "periods", "start"),
    [
        ("%tm", [622, 623, 624, 625], 624),
        ("%tm", [622, 623, 624, 625], 2012),
        ("%tq", [206, 207, 208, 209], 208),
        ("%tw", [2702, 2703, 2704, 2705], 2704),
        ("%td", [18991, 18992, 18993, 18994], 18993),
    ],
)
def test_a_start_takes_the_date_format_of_the_periods(load, tmp_path, display, periods, start):
    frame = staggered(periods, a=start, c=0).cast({pl.Int64: pl.Float64, pl.UInt32: pl.Float64})
    pyreadstat.write_dta(frame, tmp_path / "panel.dta", variable_format={"year": display})
    assert read(load, tmp_path / "panel.dta")[0] == FROM_THE_THIRD


@pytest.mark.parametrize(
    ("start", "unknown", "never"),
    [(2012, None, 0), (2012, 9999, 0), ("2012", "unknown", ""), ([0, 0, 1, 1], None, 0)],
)
def test_a_unit_with_an_unknown_start_is_no_donor_unless_named(load, start, unknown, never):
    frame = staggered(YEARS, a=start, b=unknown, c=never)
    found, notes = read(load, frame)
    assert found == FROM_THE_THIRD and "1 unit whose start is unknown" in notes and "'b'" in notes
    assert read(load, frame, donors=["b", "c"]) == ({"a": ("bc", (-2, -1, 0, 1))}, notes.partition("Left")[0])


def test_labels_say_which_code_is_never(load, tmp_path):
    frame = pd.DataFrame(staggered(YEARS, a=2012, b=-9, c=-8).to_dict(as_series=False))
    labels = {"d": {-9: "Date unknown", -8: "Never"}}
    pyreadstat.write_sav(
        frame, tmp_path / "a.sav", variable_value_labels=labels, missing_ranges={"d": [-9, -8]}
    )
    assert read(load, tmp_path / "a.sav")[0] == FROM_THE_THIRD


@pytest.mark.parametrize(
    ("starts", "message"),
    [
        ({"a": 2012, "b": 9999, "c": None}, "whose start is unknown, as 'd' is '9999' or empty: 'b', 'c'"),
        ({"a": 2012, "c": 2019}, "The last to start, in 2019: 'c'. `not_yet_treated=True`"),
        ({"a": ["treated"] * 2 + ["untreated"] * 2, "c": "untreated"}, "switches off"),
    ],
)
def test_a_doubtful_donor_is_refused(load, starts, message):
    with pytest.raises(InputError, match=message):
        read(load, staggered(YEARS, **starts))


@pytest.mark.parametrize(
    "spell",
    [
        lambda step: 2010 + step,
        lambda step: 1990 + 5 * step,
        lambda step: step + 1,
        lambda step: f"{2010 + step}-01-01",
        lambda step: f"{2010 + step}-12-31",
        lambda step: f"{2010 + (step + 9) // 12}m{(step + 9) % 12 + 1}",
        lambda step: f"{2010 + step // 4}Q{step % 4 + 1}",
        lambda step: f"{2010 + (step + 49) // 52}w{(step + 49) % 52 + 1}",
        lambda step: datetime.date(2010, 1, 20) + datetime.timedelta(weeks=step),
        lambda step: 2010 + step / 4,
    ],
)
def test_an_absent_period_counts_in_event_time(load, spell):
    steps = [0, 1, 2, 4, 5]
    found, notes = read(load, staggered(list(map(spell, steps)), a=spell(2), b=spell(3), c=spell(4), e=None))
    assert found == {
        unit: ("e", tuple(step - start for step in steps)) for unit, start in {"a": 2, "b": 3, "c": 4}.items()
    }
    assert "also counts 1 period that the data lack" in notes


@pytest.mark.parametrize("periods", [[2000, 2003, 2005, 2009], [20083, 20084, 20091, 20092], [1, 2, 4, 6]])
def test_uneven_periods_are_counted_as_waves(load, periods):
    found, notes = read(load, staggered(periods, a=periods[2], b=periods[2], c=None))
    assert found["a"] == FROM_THE_THIRD["a"] and "counts waves" in notes


def test_units_are_donors_until_they_start(load):
    frame = staggered(range(1, 9), a=3, b=4, c=6, d=8, e=1)
    found, notes = read(load, frame, not_yet_treated=True)
    assert found == {
        "a": ("cd", (-2, -1, 0, 1)),
        "b": ("cd", (-3, -2, -1, 0, 1)),
        "c": ("d", (-5, -4, -3, -2, -1, 0, 1)),
    }
    assert "untreated at its event time 1" in notes and "Did not fit 1 treated unit with no donor" in notes
    assert read(load, frame, 4, not_yet_treated=True)[0] == {"a": ("d", (-2, -1, 0, 1, 2, 3, 4))}
    with pytest.raises(InputError, match="end `window` at 4 or before"):
        read(load, frame, 5, not_yet_treated=True)


@given(st.lists(st.integers(2, 8), min_size=1, max_size=5), st.none() | st.integers(0, 4))
def test_no_donor_is_treated_in_a_period_of_its_case(load, dates, last):
    starts = dict(zip("abcde", dates, strict=False)) | {"x": 2, "y": 20}
    data = load(staggered(range(1, 7), **starts), treatment="d")
    for case in select_cases(data, Selection(not_yet_treated=True), last):
        end = int(case.periods[-1])
        assert list(case.donors) == [unit for unit, start in starts.items() if start > end]
        assert last is None or end == min(starts[case.treated] + last, 6)


def test_a_start_between_a_spreadsheets_serial_dates_is_refused(load):
    serials = [40179, 40544, 40909, 41275]
    assert read(load, staggered(serials, a=40909, c=0))[0] == FROM_THE_THIRD
    with pytest.raises(InputError, match="holds '40983'"):
        read(load, staggered(serials, a=40983, c=0))
