import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wdsc.solvers import InputError, Sample
from wdsc.solvers.effects.statistics import evaluate, find_statistic

rows = st.lists(st.tuples(st.integers(1, 40), st.integers(1, 4)), min_size=1, max_size=30)


def value(name, law, logged=False):
    return evaluate([find_statistic(name)], law, logged=logged).item()


@given(rows, st.booleans())
def test_shares_of_weighted_rows_are_counts_of_the_repeated_rows_before_any_log(rows, logged):
    values, counts = np.array(rows).T
    people, law = (
        np.sort(values.repeat(10 * counts)),
        Sample(np.log(values) if logged else values, counts / 3),
    )
    assert value("below:7", law, logged) == pytest.approx((people < 7).mean())
    assert value("between:7:20", law, logged) == pytest.approx(((people >= 7) & (people < 20)).mean())
    assert value("top:0.1", law, logged) == pytest.approx(people[-len(people) // 10 :].sum() / people.sum())


@pytest.mark.parametrize("wage", [4.35, 5.05, 7.25, 51_234.56])
@pytest.mark.parametrize("logged", [False, True])
def test_a_heap_stored_in_single_precision_is_not_below_its_own_value(wage, logged):
    wages = np.array([wage * 0.999, wage, wage, wage * 2])
    stored = (np.log(wages) if logged else wages).astype(np.float32)
    assert value(f"below:{wage}", Sample(stored), logged) == 0.25


def test_one_unit_less_is_below_a_large_threshold():
    assert value("below:5000000", Sample([4_999_999, 5_000_000])) == 0.5


@pytest.mark.parametrize(
    ("written", "name", "label"),
    [
        ("q.010", "q0.01", "Quantile 0.01"),
        ("below:1.50", "below:1.5", "Share below 1.5"),
        ("below:-2e3", "below:-2000", "Share below -2,000"),
        ("top:0.07", "top:0.07", "Top 7% share"),
    ],
)
def test_a_statistic_has_one_name_however_it_is_written(written, name, label):
    found = find_statistic(written)
    assert (found.name, found.label) == (name, label)


@pytest.mark.parametrize("name", ["median", "q1", "q", "below:nan", "below:1:2", "between:2:1", "top:10"])
def test_other_names_are_refused(name):
    with pytest.raises(InputError):
        find_statistic(name)
