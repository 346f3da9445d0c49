import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from wdsc.engine.store.rows import NAMED, to_table
from wdsc.experiments.measures.columns import as_array, filled
from wdsc.experiments.measures.entries import Entry

ENTRIES = [
    Entry("own", "lower", "mean"),
    Entry("own", "lower", "mean", "4"),
    Entry("own", "upper", "q0.1", "+1"),
    Entry("placebo", "mean_width"),
    Entry("values", "mean"),
    Entry("measures", "mean"),
    Entry("measures", "mean", "all"),
]
NUMBERS = st.dictionaries(st.sampled_from(ENTRIES), st.floats(-9, 9) | st.just(math.nan))


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(NUMBERS, min_size=1, max_size=4), st.integers(1, 2), st.integers(0, 1))
def test_named_numbers_are_read_back_whatever_each_row_holds(rows, repeats, skipped):
    rows = rows * repeats
    columns = filled(to_table([{NAMED: numbers} for numbers in rows]).slice(skipped))
    assert columns.keys() <= set(ENTRIES)
    for entry in ENTRIES:
        expected = [numbers.get(entry, math.nan) for numbers in rows[skipped:]]
        found = as_array(columns[entry]) if entry in columns else np.full(len(expected), math.nan)
        np.testing.assert_array_equal(found, expected)
