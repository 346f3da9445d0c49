"""Figures of performance measures: along the grid where there is one, else method by method."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...experiments.measures.measure import MEAN, QUANTILES, weight_name
from ...experiments.measures.registry import MEASURES, find_measure
from ..grid import Slice, is_number
from ..tables.layouts import SAMPLING_ONLY, level_notice
from ..tables.source import LEVEL
from ..tables.table import Notation
from .axes import BARS, MOST_LINES, NOISE, Estimates, intervals, is_signed, setting_axis
from .effects import by_quantile
from .style import INK, REFERENCE, Chart, columns_for, label, legend, panels, plain_log_ticks, settings_label
from .sweeps import convergence, sensitivity
from .view import View, first

_MOST_DOTS = 40
_MOST_DONORS = 8
_MOST_OWN = 6
_MOST_BESIDE = 24  # points side by side in a narrow panel
_LOGARITHMIC = ("variance", "period_variance", "seconds")
_SAMPLING = "\n(bootstrap: sampling error only)"
_KINDS: dict[str | None, str] = {"placebo": "\n(placebo)", "bands": _SAMPLING, "bootstrap": _SAMPLING}
_EFFECTS = {MEAN: "RMSE, mean effect", QUANTILES: "RMSE, quantile effects"}


class _Subject(NamedTuple):
    name: str
    title: str
    caption: str
    measures: Sequence[str]


_INFERENCE = (
    _Subject(
        "placebo-coverage",
        "Coverage of the placebo intervals",
        "How often they hold the true effect. Black dashes mark their level.",
        ("placebo_mean_coverage", "placebo_quantile_band_coverage"),
    ),
    _Subject(
        "placebo-width",
        "Width of the placebo intervals",
        "In the outcome's units. The band's width is averaged over quantiles.",
        ("placebo_mean_width", "placebo_quantile_band_width"),
    ),
    _Subject(
        "placebo-power",
        "Power of the placebo intervals",
        "How often they exclude an effect of zero. Where the true effect is zero, this is their size.",
        ("placebo_mean_rejection", "placebo_quantile_band_rejection"),
    ),
    _Subject(
        "rejection",
        "Placebo test",
        "How often the test rejects. The dashed line is its level.",
        ("rejection", "rejection_ratio"),
    ),
)
_ACCURACY = (
    _Subject(
        "effect-rmse",
        "Error of the effects",
        "The root of the mean squared error: of the effect on the mean, and of those on the nine deciles.",
        ("effect_rmse",),
    ),
    _Subject(
        "rmse",
        "Error of the weights",
        "The root of the weights' average squared error.",
        ("rmse", "period_rmse"),
    ),
    _Subject("variance", "Variance of the weights", "Averaged over donors.", ("variance", "period_variance")),
    _Subject(
        "distances",
        "Fit",
        "Mean distance of the counterfactual, before and after treatment.",
        ("w1", "post_w1"),
    ),
    _Subject(
        "bootstrap-coverage",
        "Bootstrap intervals for effects (sampling error only)",
        f"{SAMPLING_ONLY} The dashed line is the nominal 95%.",
        ("mean_coverage", "quantile_band_coverage"),
    ),
    _Subject(
        "coverage",
        "Bootstrap intervals for weights (sampling error only)",
        "Averaged over donors. The dashed line is the nominal 95%.",
        ("coverage", "interval_width"),
    ),
    _Subject("seconds", "Cost", "Mean time for one replication.", ("seconds",)),
)


@dataclass(frozen=True)
class _Panel:
    """`reference` has the value to mark, if any: one for all cells of the line, or one for each."""

    line: Slice
    measure: str
    name: str
    parameter: str = MEAN
    reference: Sequence[float] = ()

    def estimates(self, view: View, method: str) -> Estimates:
        return [view.estimate(cell.name, method, self.measure, self.parameter) for cell in self.line.cells]


def measure_charts(view: View) -> Iterator[Chart]:
    own, omitted = first(view.results.own_measures, _MOST_OWN, "measures")
    yield from sensitivity(view)
    yield from convergence(view)
    yield from _charts(view, _INFERENCE)
    yield from by_quantile(view)
    yield from _charts(view, _ACCURACY)
    yield from _charts(view, [_Subject("own-measures", "Your own measures", f"Their means.{omitted}", own)])
    yield from _mean_weights(view)


def _charts(view: View, subjects: Sequence[_Subject]) -> Iterator[Chart]:
    for name, title, caption, measures in subjects:
        parts = [
            _Panel(line, measure, text, parameter, _reference(view, line, measure))
            for measure in measures
            if view.methods(measure)
            for parameter, text in _labels(measure).items()
            for line in (_having(view, whole, measure) for whole in view.slices)
        ]
        if parts:
            columns = len(view.slices) if 1 < len(view.slices) < 5 else 2 if len(parts) < 3 else 3
            figure, remarks = _draw(view, parts, columns, share=False)
            levels = level_notice(view.source.placebo_levels) if name.startswith("placebo") else []
            yield Chart(name, title, " ".join([caption, *levels, remarks]), figure)


def _labels(measure: str) -> dict[str, str]:
    """For each parameter that gets a panel."""
    if measure == "effect_rmse":
        return _EFFECTS
    if measure not in MEASURES:
        return {MEAN: measure}
    known = MEASURES[measure]
    return {MEAN: Notation(known.label + _KINDS.get(known.needs, ""))}


def _having(view: View, line: Slice, measure: str) -> Slice:
    """Of a line of words, which has no order, only the cells that have the measure."""
    if view.axis is None or is_number(line.cells[0].settings[view.axis]):
        return line
    cells = [
        cell for cell in line.cells if any(view.estimate(cell.name, each, measure) for each in view.looks)
    ]
    return Slice(line.label, tuple(cells)) if cells else line


def _reference(view: View, line: Slice, measure: str) -> list[float]:
    needs = find_measure(measure).needs
    if measure.endswith("coverage") and needs == "placebo":
        methods = view.methods("placebo_level")
        found = ([view.estimate(cell.name, each, "placebo_level") for each in methods] for cell in line.cells)
        return [min((level[0] for level in levels if level), default=np.nan) for levels in found]
    if measure.endswith("coverage") and needs:
        return [LEVEL]
    return [view.source.alpha] if measure.startswith("rejection") and needs else []


def _mean_weights(view: View) -> Iterator[Chart]:
    for cell in view.featured("mean_weight")[-1:]:
        line = view.line_through(cell)
        truths = [view.true_weights(each) for each in line.cells]
        donors, omitted = first([weight_name(j) for j in range(view.donors(cell))], _MOST_DONORS, "donors")
        parts = []
        for donor, name in enumerate(donors):
            marks = [each[donor] if donor < len(each) else np.nan for each in truths if any(truths)]
            parts.append(_Panel(line, "mean_weight", Notation(name), name, marks))
        figure, remarks = _draw(view, parts, columns_for(len(parts)), share=True)
        caption = "Each donor's aggregated weight, averaged over replications"
        caption += f", at {line.label}." if line.label else "."
        caption += " Black dashes mark the true weight." if any(truths) else ""
        yield Chart("mean-weights", "Mean weights", f"{caption} {remarks}{omitted}", figure)


def _draw(view: View, parts: Sequence[_Panel], columns: int, *, share: bool) -> tuple[Figure, str]:
    """The panels, and what the caption has to say about them. Panels that `share` have one scale."""
    having = {method for part in parts for method in view.methods(part.measure)}
    most = _MOST_DOTS if view.axis is None else MOST_LINES
    methods, omitted = first([method for method in view.looks if method in having], most, "methods")
    zeros = [
        method
        for method in methods
        if any(
            each and each[0] <= NOISE
            for part in parts
            if _logarithmic(view, part)
            for each in part.estimates(view, method)
        )
    ]
    if zeros and view.axis is not None:  # a line that is nowhere to be seen needs no legend
        methods = [
            m
            for m in methods
            if any(each and each[0] > NOISE for part in parts for each in part.estimates(view, m))
        ]
    if zeros:
        omitted += f" Values of zero ({', '.join(zeros)}) have no place on the logarithmic scale."
    draw = _dots if view.axis is None else _lines
    return draw(view, parts, methods, columns, share), BARS + omitted


def _logarithmic(view: View, part: _Panel) -> bool:
    values = (value for (*_, measure, _), (value, _) in view.estimates.items() if measure == part.measure)
    return part.measure in _LOGARITHMIC and any(value > NOISE for value in values)


def _dots(view: View, parts: Sequence[_Panel], methods: list[str], columns: int, share: bool) -> Figure:
    figure, axes = panels(len(parts), columns, 0.35 + 0.19 * len(methods), sharey=True, sharex=share)
    for part, panel in zip(parts, axes, strict=True):
        log = _logarithmic(view, part)
        panel.set_xscale("log" if log else "linear")
        for row, method in enumerate(methods):
            values, bars = intervals(part.estimates(view, method), part.measure, log)
            panel.errorbar(values, [row], xerr=bars, elinewidth=1, **view.looks[method].line())
        for value in part.reference:
            panel.axvline(value, **REFERENCE)
        panel.set_yticks(range(len(methods)), map(label, methods))
        panel.set_ylim(len(methods) - 0.5, -0.5)
        panel.set_xlabel(label(Notation(f"Mean {part.name}") if share else part.name))
        if log:
            plain_log_ticks(panel.xaxis)
        elif not is_signed(part.measure):
            panel.set_xlim(left=0, right=1.05 * panel.get_xlim()[1])
    return figure


def _lines(view: View, parts: Sequence[_Panel], methods: list[str], columns: int, share: bool) -> Figure:
    axis, cells = str(view.axis), max((part.line.cells for part in parts), key=len)
    if not is_number(cells[0].settings[axis]) and len(cells) * len(methods) > _MOST_BESIDE:
        columns = 2 if share else 1
    figure, axes = panels(len(parts), columns, 2.4 if columns < 3 else 1.9, sharey=share)
    leaders: dict[str, Axes] = {}
    for part, panel in zip(parts, axes, strict=True):
        if not share and leaders.setdefault(part.name, panel) is not panel:
            panel.sharey(leaders[part.name])
        log = _logarithmic(view, part)
        panel.set_yscale("log" if log else "linear")
        settings = [cell.settings[axis] for cell in part.line.cells]
        positions = setting_axis(panel, axis, settings, most_ticks=6 if columns < 3 else 3)
        for rank, method in enumerate(methods):
            values, bars = intervals(part.estimates(view, method), part.measure, log)
            look = view.looks[method]
            if is_number(settings[0]):
                panel.errorbar(positions, values, bars, elinewidth=0.7, **look.line())
            else:  # words have no order to join up, but leave room to stand side by side
                beside = np.add(positions, 0.6 * ((rank + 0.5) / len(methods) - 0.5))
                panel.errorbar(beside, values, bars, elinewidth=0.7, **look.line(linestyle="none"))
        if len(set(part.reference)) > 1:
            panel.plot(positions, part.reference, "_", color=INK, markersize=12, zorder=4)
        elif part.reference:
            panel.axhline(part.reference[0], **REFERENCE)
        panel.set_title(label(part.name) if share else settings_label(part.line.label))
        if panel in leaders.values() or panel is axes[0]:
            panel.set_ylabel("Mean weight" if share else label(part.name))
    for part, panel in zip(parts, axes, strict=True):
        if _logarithmic(view, part):
            plain_log_ticks(panel.yaxis)
        elif find_measure(part.measure).is_rate:
            panel.set_ylim(-0.02, 1.02)
        elif not is_signed(part.measure):
            panel.set_ylim(bottom=0)
    legend(figure, {method: view.looks[method] for method in methods})
    return figure
