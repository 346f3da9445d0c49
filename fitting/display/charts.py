"""Which figures suit a fit, and those that concern all its outcomes at once: weights and distances."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl
from matplotlib.lines import Line2D

from ...analysis.figures.style import INK, SHADE, Chart, label, legend, panels
from ...analysis.tables.table import Notation
from ...common.text import capitalised, counted
from ..result import FitResult
from ..staggered.result import PooledResult
from . import checks, effect_charts, laws
from .drawing import (
    DONOR,
    DOTTED,
    POINTWISE,
    RED,
    Drawn,
    Legend,
    interval_ends,
    time_axis,
    time_label,
    value_axis,
)
from .subject import Subject, subjects
from .wording import (
    counterfactual_name,
    distance_name,
    interval_name,
    main_weights,
    methods_in,
    period_name,
    time_name,
)

_UNITS_A_FIGURE = 20
_MOST_TICKS = 15

_Drawers = dict[str, Callable[[Subject], Drawn]]


def fit_charts(fit: FitResult) -> dict[str, Callable[[], Chart]]:
    """By name, in the report's order, and drawn only when called."""
    charts: dict[str, Callable[[], Chart]] = {}
    for subject in subjects(fit):
        for name, draw in _of_effects(subject).items():
            charts[subject.numbered(name)] = functools.partial(_outcome_chart, name, draw, subject)
    for name, draw_whole in _of_the_whole(fit).items():
        charts[name] = functools.partial(_chart, name, draw_whole, fit)
    for subject in subjects(fit):
        for name, draw in _of_laws(subject).items():
            charts[subject.numbered(name)] = functools.partial(_outcome_chart, name, draw, subject)
    return charts


def _of_effects(subject: Subject) -> _Drawers:
    fit, drawers = subject.fit, _Drawers()
    if subject.is_pooled:
        drawers["event-study"] = effect_charts.effects_over_time
    if subject.has_curve:
        drawers["quantile-effects"] = effect_charts.quantile_effects
    if subject.has("shares"):
        drawers["share-effects"] = effect_charts.share_effects
    if not subject.is_pooled:
        if not subject.has_curve:
            drawers["means"] = effect_charts.means
        drawers["effects"] = effect_charts.effects_over_time
    if subject.has_curve and subject.has("cdfs"):
        drawers["cdf-effects"] = effect_charts.cdf_effects
    if subject.bins:
        drawers["bin-effects"] = effect_charts.bin_effects
    if "comparison" in fit.tables:
        drawers["comparison"] = checks.comparison
    if replace(subject, check="backdated_").has("effects"):
        drawers["backdated"] = checks.backdated
    if replace(subject, check="leave_one_out_").has("effects"):
        drawers["leave-one-out"] = checks.left_out
    units = list(fit.units.values()) if isinstance(fit, PooledResult) else []
    for first in range(0, len(units), _UNITS_A_FIGURE):
        draw = functools.partial(effect_charts.unit_effects, units[first : first + _UNITS_A_FIGURE])
        drawers[f"units-from-{first + 1}" if first else "units"] = draw
    return drawers


def _of_the_whole(fit: FitResult) -> dict[str, Callable[[FitResult], Drawn]]:
    is_single = not isinstance(fit, PooledResult)
    drawers: dict[str, Callable[[FitResult], Drawn]] = {}
    if is_single:
        drawers["distances"] = _distances
    if "weights" in fit.tables:
        drawers["weights"] = _weights
    if is_single and "time_weights" in fit.tables:
        drawers["time-weights"] = _time_weights
    return drawers


def _of_laws(subject: Subject) -> _Drawers:
    if subject.is_pooled or not subject.has("quantiles"):
        return {}
    drawers: _Drawers = {"support": laws.support, "fit": laws.before, "gaps": laws.after}
    return drawers | {"cdfs": laws.cdfs} if subject.has_curve else drawers


def _chart(name: str, draw: Callable[[FitResult], Drawn], fit: FitResult) -> Chart:
    return Chart(name, *draw(fit))


def _outcome_chart(name: str, draw: Callable[[Subject], Drawn], subject: Subject) -> Chart:
    title, caption, figure = draw(subject)
    if len(subject.fit.case.outcomes) > 1:
        title = f"{title}: {subject.name}"
    return Chart(subject.numbered(name), title, caption, figure)


def _weights(fit: FitResult) -> Drawn:
    every, caption = fit.tables["weights"], f"Each donor's weight in the {counterfactual_name(fit)}."
    if isinstance(fit, PooledResult):
        every = pl.DataFrame({"donor": list(fit.weights), "weight": list(fit.weights.values())})
        caption = "Each donor's mean weight over the treated units."
    rows, rest = main_weights(every)
    names, places = [label(name) for name in rows["donor"]], np.arange(len(rows))
    figure, (panel,) = panels(1, 1, 0.5 + 0.14 * len(rows))
    panel.barh(places, rows["weight"], 0.7, color=POINTWISE)
    for method in methods_in(fit, rows)[:1]:
        bars = panel.hlines(places, *interval_ends(rows, method.prefix), color=INK, linewidth=0.8)
        legend(figure, {Notation(interval_name(fit, method, rows, "intervals")): bars})
    if len(rest):
        panel.barh(len(rows), float(rest.sum()), 0.7, color=SHADE)
        names.append(counted(len(rest), "other donor"))
        caption += f" The last bar adds up the {len(rest):,} smallest weights, to {rest.sum():z.3f}."
    panel.set_yticks(range(len(names)), names)
    panel.set(xlabel="Weight", ylim=(len(names) - 0.4, -0.6))
    panel.grid(visible=False, axis="y")
    return Drawn("Donor weights", caption, figure)


def _time_weights(fit: FitResult) -> Drawn:
    rows = fit.tables["time_weights"]
    figure, (panel,) = panels(1, 1, 2.0)
    panel.bar(range(len(rows)), rows["weight"], 0.7, color=POINTWISE)
    named = range(0, len(rows), math.ceil(len(rows) / _MOST_TICKS))
    value_axis(panel, [period_name(fit, rows["period"][place]) for place in named], named)
    panel.set(xlabel=label(time_name(fit)), ylabel="Weight")
    caption = "How much each fitted period counts in the treated unit's gap before treatment."
    return Drawn("Weights of the fitted periods", caption, figure)


def _distances(fit: FitResult) -> Drawn:
    subject, rows = Subject(fit, 0), fit.tables["w1"]
    figure, (panel,) = panels(1, 1, 2.6)
    x = np.array(fit.case.times, dtype=np.float64)
    marker = "o" if len(x) <= 30 else ""
    panel.plot(x, rows["w1"].to_numpy(), color=RED, linewidth=1.8, marker=marker, markersize=3, zorder=3)
    entries: Legend = {fit.case.treated: Line2D([], [], color=RED, linewidth=1.8)}
    name, other = label(Notation(capitalised(distance_name(fit)))), counterfactual_name(fit)
    title, caption = "Distance over time", f"{name} between the treated unit and its {other}."
    if "placebo_paths" in fit.tables:
        panel.plot(x, fit.tables["placebo_paths"]["w1"].to_numpy().reshape(-1, len(x))[1:].T, **DONOR)
        entries["Each donor as a placebo"] = Line2D([], [], **DONOR)
        title, caption = "Placebo paths", f"{name} between each unit and its own {other}."
        caption += f" The p-value is {fit.p_value:.3f} by distance, and {fit.p_value_ratio:.3f} by ratio."
    time_axis(panel, subject, rows)
    panel.set(xlabel=time_label(subject), ylabel=name, ylim=(0, None))
    legend(figure, entries)
    return Drawn(title, f"{caption} {DOTTED}", figure)
