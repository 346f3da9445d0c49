import numpy as np
import pytest

from wdsc.solvers import Sample
from wdsc.solvers.inference.resampling import Resampler


def mean(sample):
    return sample.mass @ sample.points[:, 0]


def resampled_means(cells, draws=1500):
    """(draws, periods), of one unit."""
    resampler, rng = Resampler([cells]), np.random.default_rng(0)
    return np.array([[mean(cell) for cell in resampler.draw(rng)[0]] for _ in range(draws)])


def survey(seed, per_stratum):
    rng = np.random.default_rng(seed)
    clusters = np.arange(40 * per_stratum).repeat(rng.integers(3, 9, 40 * per_stratum))
    strata = clusters // per_stratum
    values = (
        rng.normal(size=40)[strata]
        + rng.normal(size=len(clusters))[clusters]
        + rng.normal(size=len(clusters))
    )
    return values, rng.uniform(1, 3, len(values)), clusters % per_stratum, strata  # numbered within strata


@pytest.mark.parametrize("per_stratum", [2, 5])
def test_a_mean_gets_the_textbook_variance_of_a_stratified_cluster_sample(per_stratum):
    values, weights, clusters, strata = survey(0, per_stratum)
    terms = weights * (values - np.average(values, weights=weights)) / weights.sum()
    totals = np.array(
        [[terms[(strata == h) & (clusters == i)].sum() for i in range(per_stratum)] for h in range(40)]
    )
    variance = (per_stratum * totals.var(axis=1, ddof=1)).sum()
    sample = Sample(values, weights, clusters=clusters, strata=strata)
    assert resampled_means([sample]).std() == pytest.approx(np.sqrt(variance), rel=0.05)
    assert sample.effective_size == pytest.approx(np.cov(values, aweights=weights, ddof=0) / variance)


def test_a_cluster_that_spans_periods_is_drawn_once_and_others_apart():
    values, _, _, clusters = survey(1, 2)
    first = Sample(values, clusters=clusters)
    panel = resampled_means([first, Sample(values + 1, clusters=clusters)], 50)
    assert panel[:, 1] - panel[:, 0] == pytest.approx(1)
    apart = resampled_means([first, Sample(values + 1, clusters=clusters + 100)], 400)
    assert abs(np.corrcoef(apart.T)[0, 1]) < 0.15


@pytest.mark.parametrize("design", [{}, {"strata": [0, 0, 1, 1]}, {"clusters": [0, 1, 2, 2]}])
def test_counts_are_resampled_as_their_expanded_rows(design):
    values, counts = np.array([0.0, 1, 5, 7]), np.array([30, 50, 15, 5])
    counted = Sample(values, counts=counts, **design)
    expanded = Sample(
        values.repeat(counts), **{key: np.repeat(codes, counts) for key, codes in design.items()}
    )
    assert (counted.size, counted.effective_size) == pytest.approx((expanded.size, expanded.effective_size))
    assert resampled_means([counted]).std() == pytest.approx(resampled_means([expanded]).std(), rel=0.08)


def test_a_billion_counted_rows_are_never_expanded():
    means = resampled_means([Sample([0, 1], counts=[5e8, 5e8])], 500)
    assert means.std() == pytest.approx(0.5 / np.sqrt(1e9), rel=0.1)


def test_strata_and_cells_with_one_cluster_are_counted():
    lonely = Sample([1, 2, 3, 4], clusters=[0, 1, 2, 3], strata=[0, 0, 1, 2])
    single = Sample([1, 2], clusters=[7, 7], strata=[0, 0])
    resampler = Resampler([[lonely], [single]])
    assert (resampler.merged_strata, resampler.fixed_cells) == (2, 1)
    assert set(resampled_means([lonely], 60)[:, 0]) == {2, 2.5, 3}
