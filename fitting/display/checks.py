"""Figures that check a fit: a backdated start, each main donor left out, and other estimators."""

import itertools
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...analysis.figures.style import INK, REFERENCE, label, legend, panels
from ...analysis.tables.table import Notation
from .drawing import (
    BLUE,
    POINTWISE,
    Drawn,
    Legend,
    axis_label,
    effect_curve,
    effect_points,
    interval_ends,
    label_effect_axis,
    time_axis,
    time_label,
)
from .effect_tables import backdated_start
from .subject import IS_AVERAGE, Subject
from .wording import interval_name, methods_in

_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00")
_DASHES = ("-", (0, (3, 1.5)), ":")


def backdated(subject: Subject) -> Drawn:
    earlier = replace(subject, check="backdated_")
    figure, axes = _panels(subject)
    entries = effect_points(axes[0], subject.fit, time_axis(axes[0], earlier, earlier.means), earlier.means)
    if subject.has_curve:
        curve = earlier.rows("quantiles").filter(IS_AVERAGE)
        entries = effect_curve(axes[1], subject.fit, curve["level"].to_numpy(), curve)
    legend(figure, entries)
    caption = (
        f"The fit as if treatment had begun {backdated_start(earlier)}, at the dotted line. It stops before "
        "the real start, so all these effects should be near zero."
    )
    return Drawn("A backdated start", caption, figure)


def left_out(subject: Subject) -> Drawn:
    others = replace(subject, check="leave_one_out_")
    figure, axes = _panels(subject)
    lines = [(time_axis(axes[0], subject, subject.means), subject.means, others.means)]
    if subject.has_curve:
        curve, other_curves = (each.rows("quantiles").filter(IS_AVERAGE) for each in (subject, others))
        lines.append((curve["level"].to_numpy(), curve, other_curves))
    entries: Legend = {}
    for panel, (x, own, refits) in zip(axes, lines, strict=True):
        marker = "o" if len(x) == 1 else ""
        panel.axhline(0, **REFERENCE)
        effects = own["effect"].to_numpy()
        (entries["All donors"],) = panel.plot(x, effects, color=INK, linewidth=1.8, marker=marker)
        looks = itertools.cycle(itertools.product(_DASHES, _COLOURS))
        for (donor,), rows in refits.group_by("left_out", maintain_order=True):
            dashes, colour = next(looks)
            (entries[f"Without {donor}"],) = panel.plot(
                x, rows["effect"].to_numpy(), color=colour, linestyle=dashes, linewidth=0.8, marker=marker
            )
    legend(figure, entries)
    caption = (
        "The effects with each main donor left out in turn. A line far from the rest rests on one donor."
    )
    return Drawn("Without each main donor", caption, figure)


def comparison(subject: Subject) -> Drawn:
    rows = subject.own("comparison")
    places = np.arange(len(rows))
    figure, (errors, effects) = panels(2, 2, 0.6 + 0.22 * len(rows), sharey=True, width_ratios=[1, 2])
    errors.barh(places, rows["prediction_error"].to_numpy(), 0.6, color=POINTWISE)
    errors.set_yticks(places, [label(name) for name in rows["estimator"]])
    errors.set(xlabel="Error on the untreated units", ylim=(len(rows) - 0.4, -0.6))
    effects.axvline(0, **REFERENCE)
    entries: Legend = {"Effect": effects.plot(rows["effect"].to_numpy(), places, "o", color=BLUE)[0]}
    for method in methods_in(subject.fit, rows)[:1]:
        name = Notation(interval_name(subject.fit, method, rows, "intervals"))
        entries[name] = effects.hlines(places, *interval_ends(rows, method.prefix), color=BLUE, linewidth=1)
    effects.set_xlabel(axis_label(f"Effect on the mean of {subject.name}", 55))
    for panel in (errors, effects):
        panel.grid(visible=False, axis="y")
    legend(figure, entries)
    caption = (
        "The estimators, with the one that best predicts the untreated units first. That order never looks "
        "at the treated outcomes after the start."
    )
    return Drawn("Estimators compared", caption, figure)


def _panels(subject: Subject) -> tuple[Figure, list[Axes]]:
    """For the mean over time and, if the outcome has one, the average curve of quantile effects."""
    figure, axes = panels(2 if subject.has_curve else 1, 2, 2.4, sharey=True)
    axes[0].set(title="Mean", xlabel=time_label(subject))
    if subject.has_curve:
        axes[1].set(title="Quantiles, on average after the dotted line", xlabel="Quantile", xlim=(0, 1))
    label_effect_axis(figure, subject.name)
    return figure, axes
