"""Drawing panels of estimates with their Monte Carlo errors: as lines along an axis, or method by method."""

import textwrap
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ....solvers.sample import Floats
from ...grid import is_number
from ..axes import RATE, SIGNED, Bounds, Estimates, intervals, set_apart, setting_axis
from ..style import INK, REFERENCE, Look, label, legend, panels, plain_log_ticks

_MOST_BESIDE = 24  # points side by side in a narrow panel
_LETTERS_PER_INCH = 14  # of an axis's label
_DASH, _DASH_AND_GAP = 4, 7


@dataclass(frozen=True)
class PanelContent:
    """One measure of each method, at some places along the horizontal axis.

    Attributes:
        title: Ready to draw.
        quantity: The measure's label, ready to draw.
        scale: Panels in which this is equal have the same scale.
        places: Numbers in rising order, or words.
        estimates: By method, one for each place.
        marks: By method, the nominal value at each place, which is NaN where there is none.
        has_zero_line: Whether zero is the value to hope for.
    """

    title: str
    quantity: str
    scale: Hashable
    places: Sequence[Any]
    estimates: Mapping[str, Estimates]
    marks: Mapping[str, Floats]
    bounds: Bounds
    is_log: bool
    has_zero_line: bool


def draw_dots(parts: Sequence[PanelContent], looks: Mapping[str, Look], columns: int) -> Figure:
    """Panels with one place each, and a row for each method."""
    title_lines = max(len(part.title.splitlines()) for part in parts)
    figure, axes = panels(len(parts), columns, 0.45 + 0.19 * len(looks) + 0.15 * title_lines, sharey=True)
    leaders: dict[Hashable, Axes] = {}
    for part, panel in zip(parts, axes, strict=True):
        if leaders.setdefault(part.scale, panel) is not panel:
            panel.sharex(leaders[part.scale])
        panel.set_xscale("log" if part.is_log else "linear")
        shared_mark = _shared_level(part)
        for row, (method, look) in enumerate(looks.items()):
            if method in part.estimates:
                values, bars = intervals(part.estimates[method], part.bounds, log=part.is_log)
                panel.errorbar(values, [row], xerr=bars, elinewidth=1, **look.line())
            if method in part.marks and shared_mark is None:
                panel.plot(np.repeat(part.marks[method], 2), [row - 0.5, row + 0.5], **REFERENCE)
        if part.has_zero_line:
            panel.axvline(0, color=INK, linewidth=0.6)
        if shared_mark is not None:
            panel.axvline(shared_mark, **REFERENCE)
        panel.set_yticks(range(len(looks)), map(label, looks))
        panel.set_ylim(len(looks) - 0.5, -0.5)
        panel.set_title(part.title)
        panel.set_xlabel(_wrapped(part.quantity, 0.8 * figure.get_figwidth() / min(columns, len(parts))))
    for part, panel in zip(parts, axes, strict=True):
        if part.is_log:
            plain_log_ticks(panel.xaxis)
        elif leaders[part.scale] is panel:
            panel.set_xlim(_limits(part.bounds, *panel.get_xlim()))
    return figure


def draw_lines(
    parts: Sequence[PanelContent], looks: Mapping[str, Look], columns: int, axis: str, mark_name: str
) -> Figure:
    """Panels along `axis`, with a line for each method. The legend calls the marks `mark_name`."""
    places = max((part.places for part in parts), key=len)
    if not is_number(places[0]) and len(places) * len(looks) > _MOST_BESIDE:
        columns = 1 if len(parts) <= 4 else 2
    columns = min(columns, len(parts))
    height = 2.4 if columns < 3 and len(parts) <= 4 else 1.9
    title_lines = max(len(part.title.splitlines()) for part in parts)
    figure, axes = panels(len(parts), columns, height + 0.15 * max(title_lines - 1, 0))
    leaders: dict[Hashable, Axes] = {}
    for number, (part, panel) in enumerate(zip(parts, axes, strict=True)):
        if leaders.setdefault(part.scale, panel) is not panel:
            panel.sharey(leaders[part.scale])
        panel.set_yscale("log" if part.is_log else "linear")
        # Where a grid has holes, its panels still get the same numeric axis.
        numbers = {place for each in parts for place in each.places if is_number(place)}
        ticks = sorted(numbers) if is_number(part.places[0]) else list(part.places)
        positions = setting_axis(panel, axis, ticks, most_ticks=6 if columns < 3 else 4)
        panel.update_datalim([(positions[0], 1), (positions[-1], 1)], updatey=False)
        _draw_methods(panel, part, looks, positions, [ticks.index(place) for place in part.places])
        panel.set_title(part.title)
        if number % columns == 0 or part.quantity != parts[number - 1].quantity:
            panel.set_ylabel(_wrapped(part.quantity, height))
    for part, panel in zip(parts, axes, strict=True):
        if part.is_log:
            plain_log_ticks(panel.yaxis)
        elif leaders[part.scale] is panel:
            panel.set_ylim(_limits(part.bounds, *panel.get_ylim()))
    entries: dict[str, Look | Artist] = dict(looks)
    if any(part.marks for part in parts):
        entries.setdefault(mark_name, Line2D([], [], **REFERENCE))
    legend(figure, entries)
    return figure


def _draw_methods(
    panel: Axes,
    part: PanelContent,
    looks: Mapping[str, Look],
    positions: Sequence[float],
    used: Sequence[int],
) -> None:
    """`used` says which of the axis's positions are the panel's places."""
    is_ordered = is_number(part.places[0])
    methods = [method for method in looks if method in part.estimates]
    beside = set_apart(positions, len(methods), is_ordered=is_ordered, log=panel.get_xscale() == "log")
    for method, own in zip(methods, beside[:, used], strict=True):
        values, bars = intervals(part.estimates[method], part.bounds, log=part.is_log)
        style = looks[method].line() if is_ordered else looks[method].line(linestyle="none")
        panel.errorbar(own, values, bars, elinewidth=0.7, **style)
    if part.has_zero_line:
        panel.axhline(0, color=INK, linewidth=0.6)
    _draw_marks(panel, part, looks, np.array(positions)[used])


def _draw_marks(panel: Axes, part: PanelContent, looks: Mapping[str, Look], positions: Floats) -> None:
    """One black line if all methods have one level. Otherwise each method's mark has its colour."""
    if (shared := _shared_level(part)) is not None:
        panel.axhline(shared, **REFERENCE)
        return
    by_level: dict[float, list[str]] = defaultdict(list)
    varying = {}
    for method, marks in part.marks.items():
        if np.nanmin(marks) == np.nanmax(marks):
            by_level[float(np.nanmin(marks))].append(method)
        else:
            varying[method] = marks
    for level, methods in by_level.items():
        for turn, method in enumerate(methods):  # those that share a level take turns along its line
            dashes = (_DASH_AND_GAP * turn, (_DASH, _DASH_AND_GAP * len(methods) - _DASH))
            panel.axhline(level, color=looks[method].colour, linestyle=dashes, linewidth=0.8)
    are_alike = not by_level and len({marks.tobytes() for marks in varying.values()}) == 1
    for method, marks in varying.items():
        colour = INK if are_alike else looks[method].colour
        panel.plot(positions, marks, "_", color=colour, markersize=14, zorder=4)


def _shared_level(part: PanelContent) -> float | None:
    levels = {float(mark) for marks in part.marks.values() for mark in marks if not np.isnan(mark)}
    return levels.pop() if len(levels) == 1 else None


def _limits(bounds: Bounds, low: float, high: float) -> tuple[float, float]:
    """Of a linear axis, from those that fit the data. Rates near one need not start at zero."""
    if bounds == SIGNED:
        return low, high
    if bounds != RATE:
        return 0, 1.03 * high
    low = min(low - 0.01, 0.8) if low > 0.5 else 0
    high = min(max(high + 0.01, 0.2), 1)
    margin = 0.02 * (high - low)
    return low - margin, high + margin


def _wrapped(text: str, inches: float) -> str:
    return textwrap.fill(text, int(_LETTERS_PER_INCH * inches), break_long_words=False)
