import numpy as np
import polars as pl
import pytest

import wdsc

pytestmark = pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")


@pytest.mark.parametrize("treated", [[0], [0, 1]])
def test_two_by_two_it_is_the_weighted_regressions_estimate_with_intervals(treated):
    rng = np.random.default_rng(0)
    people = np.arange(6).repeat([30, 12, 80, 15, 40, 25])
    unit, after = np.tile(people, 2), np.arange(2).repeat(len(people))
    group, weight = np.isin(unit, treated), np.tile(rng.uniform(1, 9, len(people)), 2)
    weight[~group] *= rng.uniform(0.5, 2, (~group).sum())  # the donors' populations change
    outcome = rng.normal(unit * (1 + after))
    design = np.column_stack((np.ones(len(unit)), group, after, group * after)) * np.sqrt(weight)[:, None]
    expected = np.linalg.lstsq(design, outcome * np.sqrt(weight))[0][-1]

    found = wdsc.fit(
        pl.DataFrame({"u": unit, "t": after, "y": outcome, "w": weight}),
        unit="u",
        time="t",
        outcome="y",
        weight="w",
        start=1,
        workers=0,
        **({"treated": 0} if len(treated) == 1 else {"treated": treated, "pool": "weights"}),
        estimator="quantile-did",
        solver_options={"donor_weights": "population"},
        placebo=True,
        bootstrap=40,
    )
    table = found.tables["effects" if len(treated) == 1 else "event_effects"]
    row = table.filter(statistic="mean").row(-1, named=True)
    assert row["effect"] == pytest.approx(expected)
    assert row["placebo_lower"] < expected < row["placebo_upper"]
    assert row["lower"] < expected < row["upper"]
