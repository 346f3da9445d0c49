"""Each estimator is unbiased where its own assumptions hold, and a rival is not."""

import numpy as np
import pytest
from driving import run_here, stored_rows

from wdsc.experiments.measures.entries import DECILE_EFFECTS
from wdsc.experiments.measures.positional import STATISTICS

JUDGED = [STATISTICS.index(name) for name in ("mean", *DECILE_EFFECTS)]
EXACT, QUANTILE = {"solver": "exact", "eta": 0}, {"solver": "quantile"}


@pytest.mark.parametrize(
    ("scenario", "periods", "right", "wrong"),
    [
        ("mixture", 2, [EXACT, EXACT | {"aggregation": "joint"}], "quantile-did"),
        ("unit-trends", 2, [QUANTILE, QUANTILE | {"aggregation": "joint", "simplex": False}], "cdf-did"),
        ("common-trends", 2, [EXACT | {"correct": True}], EXACT),
        # The differences pool the fitted periods, so their assumptions are exact for a single one.
        ("common-trends", 1, ["quantile-did", "changes-in-changes"], "cdf-did"),
        ("stretch", 1, ["changes-in-changes"], "quantile-did"),
        ("composition", 1, ["cdf-did"], "quantile-did"),
    ],
)
def test_an_estimator_is_unbiased_on_its_home_ground(tmp_path, scenario, periods, right, wrong):
    design = {"name": "trends", "scenario": scenario, "n": 1000, "periods": periods, "size": 0.5}
    methods = {str(number): method for number, method in enumerate([*right, wrong])}
    run_here({"seed": 1, "replications": 40, "design": design, "methods": methods}, tmp_path)
    rows, scores = stored_rows(tmp_path), []
    for name in methods:
        found, truth = (
            np.array(rows.filter(method=name)[column].to_list(), float)[:, JUDGED]
            for column in ("effects", "true_effects")
        )
        np.testing.assert_allclose(truth, 0.5)
        errors = found - truth
        scores.append(np.abs(errors.mean(axis=0) / errors.std(axis=0, ddof=1) * len(errors) ** 0.5).max())
    assert max(scores[:-1]) < 3.5 and scores[-1] > 7, scores
