"""Figures of effects: along the distribution, over time, and unit by unit."""

from collections.abc import Callable, Sequence

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...analysis.figures.style import label, legend, panels
from ...analysis.grid import spread
from ...common.text import capitalised, counted
from ...solvers.effects.statistics import threshold_label
from ..result import AVERAGE, FitResult
from .drawing import (
    COUNTERFACTUAL,
    DOTTED,
    MOST_PANELS,
    OBSERVED,
    Drawn,
    Legend,
    axis_label,
    effect_bars,
    effect_curve,
    effect_points,
    label_effect_axis,
    omitted,
    period_panels,
    time_axis,
    time_label,
)
from .subject import IS_AVERAGE, Subject
from .wording import counterfactual_name, methods_in

_MOST_STATISTICS = 9
_LONGEST_TITLE = 22


def quantile_effects(subject: Subject) -> Drawn:
    figure, caption = _curves(subject, "quantiles", "level")
    figure.axes[0].set_xlim(0, 1)
    figure.supxlabel("Quantile")
    label_effect_axis(figure, subject.name)
    return Drawn(
        subject.titled("quantile effects"),
        f"The observed quantile less the counterfactual one.{caption}",
        figure,
    )


def cdf_effects(subject: Subject) -> Drawn:
    figure, caption = _curves(subject, "cdfs", "value")
    figure.axes[0].locator_params(axis="x", nbins=4)
    figure.supxlabel(axis_label(subject.name))
    label_effect_axis(figure, "the share at or below")
    meaning = "The observed CDF less the counterfactual one. Where it is negative, mass has moved up."
    return Drawn(subject.titled("effects on the CDF"), meaning + caption, figure)


def share_effects(subject: Subject) -> Drawn:
    def draw(panel: Axes, rows: pl.DataFrame) -> Legend:
        return effect_bars(panel, subject.fit, [subject.value_name(each) for each in rows["value"]], rows)

    figure, caption = _by_period(subject, subject.rows("shares"), draw)
    figure.supxlabel(axis_label(subject.name))
    label_effect_axis(figure, "the share")
    meaning = "The observed share of each value less the counterfactual one."
    return Drawn(subject.titled("effects on the shares"), meaning + caption, figure)


def bin_effects(subject: Subject) -> Drawn:
    lowest = [name for name in subject.statistics if name.startswith("below:")][:1]
    names = lowest + subject.bins
    ends = ([threshold_label(float(end)) for end in name.split(":")[1:]] for name in names)
    ranges = [f"< {each[0]}" if len(each) == 1 else f"[{each[0]}, {each[1]})" for each in ends]
    rows = subject.rows("effects").filter(pl.col("statistic").is_in(names))
    figure, caption = _by_period(
        subject, rows, lambda panel, part: effect_bars(panel, subject.fit, ranges, part)
    )
    figure.supxlabel(
        "Range of the outcome, before its log" if subject.fit.case.logged else axis_label(subject.name)
    )
    label_effect_axis(figure, "the share")
    meaning = "The observed share in each range of the outcome less the counterfactual one."
    return Drawn(subject.titled("effects between the thresholds"), meaning + caption, figure)


def effects_over_time(subject: Subject) -> Drawn:
    """A panel for each statistic. For several treated units this is the event study."""
    fit, rows = subject.fit, subject.rows("effects").filter(~IS_AVERAGE)
    defined = [name for name in subject.statistics if rows.filter(statistic=name)["effect"].count()]
    shown = [name for name in defined if name not in subject.bins][:_MOST_STATISTICS]
    figure, axes = panels(len(shown), 2 if len(shown) == 4 else 3, 2.6 if len(shown) == 1 else 2.0)
    entries: Legend = {}
    for name, panel in zip(shown, axes, strict=True):
        part = rows.filter(statistic=name)
        drawn = effect_points(panel, fit, time_axis(panel, subject, part), part)
        entries = entries or drawn
        panel.set_title(label(fit.statistics[name].label))
    _share_scales(fit, dict(zip(shown, axes, strict=True)))
    figure.supxlabel(time_label(subject))
    label_effect_axis(figure, subject.name)
    _legend(figure, entries)
    caption = (
        "The observed statistic less the counterfactual one. Before the dotted line, where treatment starts, "
        "it should be near zero."
    )
    if subject.is_pooled:
        caption += " Each of those periods is predicted without its own data."
    if len(shown) < len(defined):
        caption += f" The tables have all {len(defined)} statistics."
    return Drawn("Event study" if subject.is_pooled else "Effects over time", caption, figure)


def means(subject: Subject) -> Drawn:
    rows, other = subject.means, counterfactual_name(subject.fit)
    figure, (panel,) = panels(1, 1, 2.6)
    x = time_axis(panel, subject, rows)
    (observed,) = panel.plot(x, rows["observed"].to_numpy(), **OBSERVED)
    (counterfactual,) = panel.plot(x, rows["counterfactual"].to_numpy(), **COUNTERFACTUAL)
    panel.set(xlabel=time_label(subject), ylabel=axis_label(subject.name, 40))
    legend(figure, {"Observed": observed, capitalised(other): counterfactual})
    return Drawn("The mean over time", f"The treated unit and its {other}. {DOTTED}", figure)


def unit_effects(units: Sequence[FitResult], subject: Subject) -> Drawn:
    columns = 3 if len(units) <= 9 and len(units) != 4 else 4
    figure, axes = panels(len(units), columns, 1.8 if len(units) <= 4 else 1.25, sharey=True)
    for unit, panel in zip(units, axes, strict=True):
        own = Subject(unit, subject.outcome)
        entries = effect_points(panel, unit, time_axis(panel, own, own.means), own.means)
        name = label(unit.case.treated)
        panel.set_title(name if len(name) <= _LONGEST_TITLE else f"{name[:10]}…{name[-11:]}")
    figure.supxlabel(time_label(own))
    label_effect_axis(figure, f"the mean of {subject.name}")
    _legend(figure, entries)
    return Drawn("The units one by one", f"Each unit's effect on the mean, in every period. {DOTTED}", figure)


def _curves(subject: Subject, table: str, along: str) -> tuple[Figure, str]:
    fit, rows = subject.fit, subject.rows(table)
    figure, caption = _by_period(
        subject, rows, lambda panel, part: effect_curve(panel, fit, part[along].to_numpy(), part)
    )
    if any(f"{method.prefix}band_lower" in rows.columns for method in methods_in(fit, rows)[:1]):
        caption += " An interval is for one point, and the band for a panel's whole curve at once."
    return figure, caption


def _by_period(
    subject: Subject, rows: pl.DataFrame, draw: Callable[[Axes, pl.DataFrame], Legend]
) -> tuple[Figure, str]:
    """A panel for the average and for each treated period, and a sentence on any that are left out."""
    treated = subject.treated_periods
    shown = spread(treated, MOST_PANELS - 1)
    periods = [AVERAGE, *shown] if len(treated) > 1 else shown
    figure, axes = period_panels(len(periods), 2.4 if len(periods) <= 3 else 1.9)
    entries: Legend = {}
    for period, panel in zip(periods, axes, strict=True):
        part = rows.filter(period=period)
        drawn = draw(panel, part)
        entries = entries or drawn
        name = "Average" if period == AVERAGE else label(subject.period_name(period))
        panel.set_title(f"{name}, {counted(part['units'][0], 'unit')}" if subject.is_pooled else name)
    _legend(figure, entries)
    return figure, omitted(len(treated), len(shown))


def _share_scales(fit: FitResult, axes: dict[str, Axes]) -> None:
    """Statistics of one family, such as the shares below several thresholds, get one vertical scale."""
    first: dict[str, Axes] = {}
    for name, panel in axes.items():
        scale = fit.statistics[name].scale
        if scale != "ratio" and first.setdefault(scale, panel) is not panel:
            panel.sharey(first[scale])
            panel.autoscale(axis="y")


def _legend(figure: Figure, entries: Legend) -> None:
    """An effect without intervals needs none."""
    if len(entries) > 1:
        legend(figure, entries)
