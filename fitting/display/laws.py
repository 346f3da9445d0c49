"""Figures of one treated unit's distributions: its support, the fit before treatment, and the gaps after."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from ...analysis.figures.smoothing import smoothed
from ...analysis.figures.style import label, legend, panels
from ...analysis.grid import spread
from ...common.text import capitalised
from ...solvers import Sample
from ...solvers.estimators.laws import cdf_at, quantiles
from ...solvers.sample import Floats, marginal, mixture
from .drawing import (
    COUNTERFACTUAL,
    DONOR,
    MOST_PANELS,
    OBSERVED,
    RED,
    Drawn,
    Legend,
    axis_label,
    omitted,
    period_panels,
    value_axis,
)
from .subject import Subject, distance_places
from .wording import counterfactual_name, number

_GAP, _OBSERVED_BAR, _COUNTERFACTUAL_BAR = "#f0b9b0", "#555555", "#e58f82"
_TREATED: dict[str, Any] = {"color": RED, "linewidth": 2, "zorder": 3}
_ENDS = np.array([0.005, 0.995])
_BINS = 600
# A spike holds this share of a law and this many observations, and this many times what a neighbour does.
_SPIKE_SHARE, _SPIKE_ROWS, _SPIKE_RATIO = 0.05, 8, 3
_SPIKES = " A stem is a single value that holds much mass: read it on the right. The curve is the rest."


class Density(NamedTuple):
    """A law's spikes, and the density of its other mass."""

    heights: Floats
    spikes: Floats
    spike_shares: Floats


def support(subject: Subject) -> Drawn:
    case = subject.fit.case
    pooled = [
        mixture(np.ones(len(case.panel.pre)), [marginal(sample, subject.outcome) for sample in samples])
        for samples in zip(*(problem.units for problem in case.panel.pre), strict=True)
    ]
    figure, (panel,) = panels(1, 1, 2.6)
    caption = (
        ", averaged over the fitted periods. A mixture of the donors can follow the treated unit only where "
        "it lies among them."
    )
    entries: Legend
    if subject.has("shares"):
        values = subject.rows("shares")["value"].unique(maintain_order=True).to_numpy()
        own, *shares = (np.diff(cdf_at(law, values), prepend=0.0) for law in pooled)
        panel.bar(range(len(values)), own, 0.6, color=_COUNTERFACTUAL_BAR)
        panel.plot(np.transpose(shares), "_", color="#444444", markersize=14, markeredgewidth=0.6)
        value_axis(panel, list(map(subject.value_name, values)))
        entries = {case.treated: Patch(color=_COUNTERFACTUAL_BAR), "Each donor": panel.lines[0]}
        height, caption = "Share", f"Shares{caption}"
    else:
        size = sum(problem.treated.effective_size for problem in case.panel.pre)
        looks = [_TREATED, *(DONOR for _ in case.donors)]
        height, caption = "Density", f"Kernel densities{caption}"
        caption += _draw_densities([panel], [densities(pooled, size)], looks)
        entries = {case.treated: Line2D([], [], **_TREATED), "Each donor": Line2D([], [], **DONOR)}
    panel.set(xlabel=axis_label(subject.name), ylabel=height, ylim=(0, None))
    legend(figure, entries)
    return Drawn("Common support", caption, figure)


def before(subject: Subject) -> Drawn:
    draw = _bars if subject.has("shares") else _densities
    return _compared(subject, "Pre-treatment fit", subject.fit.case.pre_periods, draw)


def after(subject: Subject) -> Drawn:
    draw = _bars if subject.has("shares") else _densities
    return _compared(subject, "Post-treatment gaps", subject.fit.case.post_periods, draw)


def cdfs(subject: Subject) -> Drawn:
    return _compared(subject, "Post-treatment CDFs", subject.fit.case.post_periods, _cdfs)


def densities(laws: Sequence[Sample], size: float) -> tuple[Floats, list[Density]]:
    """Points along the outcome, and each law's density at them. The first law has `size` observations.

    A kernel would flatten a spike, such as that at a minimum wage, so spikes are taken out first.
    """
    spikes = np.unique(np.concatenate([_spikes(law, size) for law in laws]))
    is_spike = [np.isin(law.points[:, 0], spikes) for law in laws]
    rests = [law if found.all() else _without(law, found) for law, found in zip(laws, is_spike, strict=True)]
    low, high = _ends(laws)
    lower, upper = quantiles(rests[0], np.array([0.25, 0.75]))
    # Silverman's rule, and wider than the bins even where most values are tied.
    bandwidth = max(0.9 * (upper - lower) / 1.34 * size**-0.2, (high - low) / 200, 1e-9 * abs(low)) or 1e-3
    edges = np.linspace(low - 6 * bandwidth, high + 6 * bandwidth, _BINS + 1)
    (x,), heights = smoothed(rests, [edges], np.array([bandwidth]))
    whole = (x > low - 3 * bandwidth) & (x < high + 3 * bandwidth)  # further out, cut-off mass would show
    found = []
    for law, at_spike, height in zip(laws, is_spike, heights, strict=True):
        values = law.points[:, 0]
        # A spike at an end is a floor or a cap, past which the kernel must put nothing.
        if at_spike[0]:
            height = np.where(x >= values[0], height + np.interp(2 * values[0] - x, x, height), 0)
        if at_spike[-1]:
            height = np.where(x <= values[-1], height + np.interp(2 * values[-1] - x, x, height), 0)
        found.append(Density(height[whole] * law.mass[~at_spike].sum(), values[at_spike], law.mass[at_spike]))
    return x[whole], found


def _spikes(law: Sample, size: float) -> Floats:
    """The values of a smooth lattice, such as whole years, are no spikes: each is like its neighbours."""
    spikes = []
    for place in np.flatnonzero(law.mass >= max(_SPIKE_SHARE, _SPIKE_ROWS / size)):
        neighbours = [*law.mass[max(place - 2, 0) : place], *law.mass[place + 1 : place + 3]]
        if not neighbours or law.mass[place] >= _SPIKE_RATIO * np.median(neighbours):
            spikes.append(law.points[place, 0])
    return np.array(spikes)


def _without(law: Sample, dropped: NDArray[np.bool_]) -> Sample:
    return Sample(law.points[~dropped], law.mass[~dropped])


def _draw_densities(
    axes: Sequence[Axes], found: Sequence[tuple[Floats, list[Density]]], looks: Sequence[dict[str, Any]]
) -> str:
    """Each panel's densities, with spikes on a scale of their own. Returns a sentence on any spikes."""
    every = [density for _, group in found for density in group]
    largest = max(density.spike_shares.max(initial=0) for density in every)
    tallest = max(density.heights.max() for density in every) or 1.0
    stretch = 1.5 * tallest / largest if largest else 0.0
    for panel, (x, group) in zip(axes, found, strict=True):
        for density, look in zip(group, looks, strict=True):
            panel.plot(x, density.heights, **look)
            if len(density.spikes):
                tops = density.spike_shares * stretch
                panel.vlines(density.spikes, 0, tops, **look)
                panel.plot(
                    density.spikes, tops, "o", color=look["color"], markersize=3, zorder=look.get("zorder", 2)
                )
        place = panel.get_subplotspec()
        if largest and (panel is axes[-1] or (place and place.is_last_col())):
            to_share, to_height = partial(np.multiply, 1 / stretch), partial(np.multiply, stretch)
            right = panel.secondary_yaxis("right", (to_share, to_height))
            right.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
            right.yaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
            right.set_ylabel("Share at a stem")
    return _SPIKES if largest else ""


_Draw = Callable[[Subject, Sequence[Axes], Sequence[str]], tuple[str, str]]


def _compared(subject: Subject, title: str, every: Sequence[str], draw: _Draw) -> Drawn:
    """The treated unit beside its counterfactual. `draw` fills the panels, and names the vertical axis.

    It also gives what the caption should add.
    """
    fit, periods = subject.fit, spread(every, MOST_PANELS)
    figure, axes = period_panels(len(periods), 1.8)
    height, remark = draw(subject, axes, periods)
    places = distance_places(fit)
    for period, panel in zip(periods, axes, strict=True):
        name = label(subject.period_name(period))
        separator = ", " if len(name) <= 8 or len(periods) <= 2 else "\n"
        panel.set_title(f"{name}{separator}W₁ = {number(fit.w1[period], places)}")
    axes[0].set_ylim(bottom=0)
    axes[0].ticklabel_format(axis="y", style="plain")  # a factor above the axis would run into the title
    figure.supxlabel(axis_label(subject.name))
    figure.supylabel(height)
    is_after = every[0] in fit.case.post_periods
    _legend(figure, subject, is_after=is_after)
    when = "after treatment" if is_after else "in the fitted periods"
    caption = f"The treated unit and its {counterfactual_name(fit)} {when}.{remark}"
    return Drawn(title, caption + omitted(len(every), len(periods)), figure)


def _legend(figure: Figure, subject: Subject, *, is_after: bool) -> None:
    other = capitalised(counterfactual_name(subject.fit))
    if subject.has("shares"):
        legend(figure, {"Observed": Patch(color=_OBSERVED_BAR), other: Patch(color=_COUNTERFACTUAL_BAR)})
        return
    entries: Legend = {"Observed": Line2D([], [], **OBSERVED), other: Line2D([], [], **COUNTERFACTUAL)}
    if is_after:
        entries["Gap"] = Patch(color=_GAP)
    legend(figure, entries)


def _bars(subject: Subject, axes: Sequence[Axes], periods: Sequence[str]) -> tuple[str, str]:
    for period, panel in zip(periods, axes, strict=True):
        rows = subject.rows("shares").filter(period=period)
        places = np.arange(len(rows))
        panel.bar(places - 0.2, rows["observed"], 0.4, color=_OBSERVED_BAR)
        panel.bar(places + 0.2, rows["counterfactual"], 0.4, color=_COUNTERFACTUAL_BAR)
        value_axis(panel, list(map(subject.value_name, rows["value"])))
    return "Share", ""


def _densities(subject: Subject, axes: Sequence[Axes], periods: Sequence[str]) -> tuple[str, str]:
    found = [densities(*_laws(subject, period)) for period in periods]
    spikes = _draw_densities(axes, found, [OBSERVED, COUNTERFACTUAL])
    for period, panel, (x, (observed, counterfactual)) in zip(periods, axes, found, strict=True):
        if period in subject.fit.case.post_periods:
            panel.fill_between(x, observed.heights, counterfactual.heights, color=_GAP, linewidth=0)
        _thin_ticks(panel, x, len(axes))
    return "Density", f" Both densities in a panel are smoothed with the same kernel.{spikes}"


def _cdfs(subject: Subject, axes: Sequence[Axes], periods: Sequence[str]) -> tuple[str, str]:
    for period, panel in zip(periods, axes, strict=True):
        laws, _ = _laws(subject, period)
        low, high = _ends(laws)
        margin = (high - low) / 50 or 1
        x = np.linspace(low - margin, high + margin, 2 * _BINS)
        observed, counterfactual = (cdf_at(law, x) for law in laws)
        panel.fill_between(x, observed, counterfactual, color=_GAP, linewidth=0)
        panel.plot(x, observed, **OBSERVED)
        panel.plot(x, counterfactual, **COUNTERFACTUAL)
        _thin_ticks(panel, x, len(axes))
    is_alone = len(subject.fit.case.outcomes) == 1
    area = "W₁" if is_alone else "this outcome's own W₁, not the joint one in the titles"
    return (
        "Share at or below",
        f" The shaded area is {area}, but for the 0.5% tails, which the axis leaves out.",
    )


def _laws(subject: Subject, period: str) -> tuple[list[Sample], float]:
    """A period's observed law and its counterfactual, and the effective number of observations."""
    case = subject.fit.case
    treated = case.problems[case.periods.index(period)].treated
    laws = [marginal(law, subject.outcome) for law in (treated, subject.fit.counterfactuals[period])]
    return laws, treated.effective_size


def _thin_ticks(panel: Axes, x: Floats, count: int) -> None:
    """Long numbers need more room, where `count` panels share the page."""
    panel.locator_params(axis="x", nbins=3 if count > 2 and abs(x).max() >= 1e4 else 5)


def _ends(laws: Sequence[Sample]) -> tuple[float, float]:
    """What holds nearly all of the first law, and of the typical other one."""
    first, *others = (quantiles(law, _ENDS) for law in laws)
    low, high = np.median(others, axis=0)
    return float(min(first[0], low)), float(max(first[1], high))
