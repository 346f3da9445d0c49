import numpy as np
import polars as pl
import pytest

import wdsc

pytestmark = pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")


def test_only_a_comparisons_placebos_are_rounded_and_a_note_says_so():
    period, unit, _ = np.indices((3, 6, 3000)).reshape(3, -1)
    rng = np.random.default_rng(0)
    data = pl.DataFrame({"u": unit, "t": period, "y": rng.normal(rng.normal(0, 0.1, (3, 6))[period, unit])})
    case = {"unit": "u", "time": "t", "outcome": "y", "treated": 0, "start": 2, "workers": 0}
    alone = wdsc.fit(data, **case, estimator="cdf-did", placebo=True)
    both = wdsc.fit(
        data, **case, estimator="weighted-did", compare=True, estimators=["weighted-did", "cdf-did"]
    )
    exact = alone.tables["effects"].filter(period="average", statistic="mean")
    row = both.tables["comparison"].filter(estimator="cdf-did")
    assert row["effect"].item() == exact["effect"].item()
    assert 0 < abs(row["placebo_upper"].item() - exact["placebo_upper"].item()) < 0.005
    assert any("placebos for cdf-did use outcomes rounded" in note for note in both.notes)
    assert not any("rounded" in note for note in alone.notes)
