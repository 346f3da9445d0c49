"""Figures of the error against the sample size, and against the methods' own settings."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.lines import Line2D

from ...engine.store.manifest import StoredMethod
from ...experiments.measures.summaries import SAMPLE_SIZE
from ..grid import Slice, is_number, setting_text, slices
from .axes import BARS, MOST_LINES, POSITIVE, intervals, set_apart, setting_axis
from .style import Chart, Look, label, legend, panels, plain_log_ticks
from .view import View, first

_MOST_SETTINGS = 4


def convergence(view: View) -> Iterator[Chart]:
    if not view.methods("rmse_slope"):
        return
    manifest, shown = view.results.manifest, set(view.results.pairs["cell"])
    lines = slices([cell for cell in manifest.cells if cell.name in shown], manifest.axes, SAMPLE_SIZE)
    line = next(line for line in lines if _slopes(view, line))
    cells, found = line.cells, _slopes(view, line)
    methods, omitted = first(list(found), MOST_LINES, "methods")
    figure, (panel,) = panels(1, 1, 3.0)
    panel.set_yscale("log")
    sizes = setting_axis(panel, SAMPLE_SIZE, [cell.settings[SAMPLE_SIZE] for cell in cells])
    entries = {}
    beside = set_apart(sizes, len(methods), is_ordered=True, log=panel.get_xscale() == "log")
    for method, positions in zip(methods, beside, strict=True):
        (slope, mcse), look = found[method], view.looks[method]
        values, bars = intervals(
            [view.estimate(cell.name, method, "rmse") for cell in cells], POSITIVE, log=True
        )
        panel.errorbar(positions, values, bars, elinewidth=0.7, **look.line(linestyle="none"))
        offset = np.nanmean(np.log(values) - slope * np.log(sizes))
        panel.plot(sizes, np.exp(offset + slope * np.log(sizes)), **look.line(marker=""))
        error = "" if mcse is None else f" ({mcse:.3f})"
        entries[f"{method}: {slope:z.3f}{error}"] = look
    panel.set_ylabel(label(view.source.naming.label("rmse")))
    plain_log_ticks(panel.yaxis)
    legend(figure, entries)
    caption = "Least-squares lines of log RMSE on log n" + (f", at {line.label}." if line.label else ".")
    caption += " The legend gives each slope and its Monte Carlo standard error. The root-n rate is -0.5."
    yield Chart("convergence", "Error against sample size", f"{caption} {BARS}{omitted}", figure)


def _slopes(view: View, line: Slice) -> dict[str, tuple[float, float | None]]:
    """By method. Each cell that a slope rests on has it."""
    slopes = {}
    for method, cell in itertools.product(view.looks, line.cells):
        if slope := view.estimate(cell.name, method, "rmse_slope"):
            slopes[method] = slope
    return slopes


def sensitivity(view: View) -> Iterator[Chart]:
    """A column for each setting that a method's own grid varies."""
    methods = [method for method in view.results.manifest.methods if method.name in view.methods()]
    keys, omitted = first(
        list({key: None for each in methods for key in each.varied}), _MOST_SETTINGS, "settings"
    )
    if not keys:
        return
    cell = view.featured()[-1]
    accuracy = next((name for name in ("rmse", "effect_rmse") if view.methods(name)), "post_w1")
    measures = (accuracy, "seconds")
    figure, axes = panels(2 * len(keys), len(keys), 1.8, sharey="row", sharex="col")
    entries: dict[str, Look | Line2D] = {}
    for column, key in enumerate(keys):
        sweeps = _sweeps(methods, key)[:MOST_LINES]
        values = list(
            {
                setting_text(each.settings[key]): each.settings[key] for sweep in sweeps for each in sweep
            }.values()
        )
        values = sorted(values) if all(map(is_number, values)) else values
        for measure, panel in zip(measures, axes[column :: len(keys)], strict=True):
            positions = setting_axis(panel, key, values)
            beside = set_apart(
                positions, len(sweeps), is_ordered=is_number(values[0]), log=panel.get_xscale() == "log"
            )
            for sweep, own in zip(sweeps, beside, strict=True):
                sweep.sort(key=lambda method: values.index(method.settings[key]))
                places = [own[values.index(method.settings[key])] for method in sweep]
                estimates = [view.estimate(cell.name, method.name, measure) for method in sweep]
                heights, bars = intervals(estimates, POSITIVE, log=False)
                owner = next(method for method in sweep if key in method.varied)
                panel.plot(places, heights, color=view.looks[owner.name].colour, linewidth=0.8)
                for k, method in enumerate(sweep):
                    look = view.looks[method.name]
                    panel.errorbar(places[k], heights[k], bars[:, k : k + 1], elinewidth=0.7, **look.line())
                    entries[method.family] = Line2D([], [], color=look.colour) if method.varied else look
            panel.set_ylabel(label(view.source.naming.label(measure)))
            panel.label_outer()
    for panel in axes:
        panel.set_ylim(bottom=0)
    legend(figure, {method.family: entries[method.family] for method in methods if method.family in entries})
    caption = f"Accuracy and cost against the methods' own settings{view.where(cell)}. {BARS}{omitted}"
    yield Chart("settings", "Sensitivity to settings", caption, figure)


def _sweeps(methods: Sequence[StoredMethod], key: str) -> list[list[StoredMethod]]:
    """Groups of methods that differ in `key` alone: a grid's members, and the baseline that they vary."""
    groups: dict[str, list[StoredMethod]] = defaultdict(list)
    for method in methods:
        if key in method.settings:
            groups[repr(sorted((method.settings | {key: None}).items()))].append(method)
    return [group for group in groups.values() if any(key in method.varied for method in group)]
