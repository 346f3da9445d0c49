"""A fit's figures."""

import datetime
import itertools

import numpy as np
import polars as pl
import pytest
from made_up_panel import fit, fit_staggered, frame, staggered_frame

from wdsc.fitting.display.laws import densities
from wdsc.solvers import InputError, Sample

pytestmark = pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")


def test_uneven_periods_are_drawn_unevenly():
    data = frame(n=9).with_columns(pl.col("year").replace({2000: 1990}))
    x = fit(data).plot("distances").axes[0].lines[0].get_xdata()
    np.testing.assert_allclose(np.diff(x) / np.diff(x)[-1], [11, 1, 1, 1])


@pytest.mark.parametrize("name", ["distances", "effects"])
def test_the_labels_of_many_dates_do_not_overprint(name):
    days = [datetime.date(2020, 1, 1) + datetime.timedelta(weeks=week) for week in range(40)]
    data = pl.concat(frame(n=5).filter(year=2000).with_columns(year=day) for day in days)
    figure = fit(data, start=days[30]).plot(name)
    figure.draw_without_rendering()
    for panel in figure.axes:
        boxes = [label.get_window_extent() for label in panel.get_xticklabels()]
        assert boxes and all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


def test_donors_past_the_thirtieth_are_summed_in_a_bar_of_their_own():
    rows = frame(n=5)
    copies = (rows.filter(unit="a").with_columns(unit=pl.lit(f"d{number}")) for number in range(37))
    (panel,) = fit(pl.concat([rows, *copies]), solver="uniform").plot("weights").axes
    assert panel.get_yticklabels()[-1].get_text() == "10 other donors"
    assert [bar.get_width() for bar in panel.patches] == pytest.approx([1 / 40] * 30 + [10 / 40])


def test_an_estimator_without_weights_has_no_figure_of_them():
    with pytest.raises(InputError, match="no figure called 'weights'"):
        fit(frame(n=5), estimator="cdf-did").plot("weights")


def test_the_event_study_is_points_with_bars():
    found = fit_staggered(staggered_frame(), placebo=True)
    rows = found.tables["event_effects"].filter(statistic="mean").drop_nulls("event_time")
    panel = found.plot().axes[0]
    (points,) = [line for line in panel.lines if line.get_marker() == "o"]
    assert points.get_linestyle() == "None"
    np.testing.assert_allclose(points.get_xydata(), rows.select("event_time", "effect"))
    bars = np.array(panel.collections[0].get_segments())[..., 1]
    np.testing.assert_allclose(bars, rows.select("placebo_lower", "placebo_upper"))
    for name in ("quantile-effects", "units"):
        assert len({each.get_ylim() for each in found.plot(name).axes}) == 1


def test_the_effects_on_the_cdf_are_drawn_within_their_intervals():
    found = fit(frame(n=30), placebo=True)
    rows = found.tables["cdfs"].filter(period="average")
    panel = found.plot("cdf-effects").axes[0]
    np.testing.assert_allclose(panel.lines[-1].get_xydata(), rows.select("value", "effect"))
    for shade, prefix in zip(panel.collections, ("placebo_", "placebo_band_"), strict=True):
        heights = shade.get_paths()[0].vertices[:, 1]
        assert (heights.min(), heights.max()) == (rows[f"{prefix}lower"].min(), rows[f"{prefix}upper"].max())


def test_each_line_without_a_donor_is_named_and_has_a_look_of_its_own():
    figure = fit(frame(n=60), leave_one_out=True).plot("leave-one-out")
    names = [text.get_text() for text in figure.legends[0].get_texts()]
    assert names[:3] == ["All donors", "Without c", "Without a"]
    assert len({line.get_color() for line in figure.legends[0].get_lines()}) == len(names)


def test_a_density_keeps_the_spike_at_a_minimum_wage_and_puts_nothing_below_it():
    wages = np.maximum(np.random.default_rng(0).lognormal(1.7, 0.25, 4000), 5.05)
    x, (density, _) = densities([Sample(wages)] * 2, len(wages))
    share = np.mean(wages == 5.05)
    assert density.spikes.tolist() == [5.05] and density.spike_shares == pytest.approx([share])
    assert not density.heights[x < 5.05].any()
    assert np.trapezoid(density.heights, x) == pytest.approx(1 - share, abs=0.015)


def test_a_smooth_lattice_has_no_spikes():
    counts = np.random.default_rng(0).poisson(9, 4000).astype(float)
    x, (density, _) = densities([Sample(counts)] * 2, len(counts))
    assert not len(density.spikes) and np.trapezoid(density.heights, x) == pytest.approx(1, abs=0.015)
