"""What a fit's figures share: colours, the axis of time, and effects with the intervals of every method."""

import itertools
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...analysis.figures.style import INK, REFERENCE, columns_for, label, panels
from ...analysis.tables.table import Notation
from ...solvers.sample import Floats
from ..result import FitResult
from .subject import Subject
from .wording import has_values, interval_name, methods_in, period_name, time_name

MOST_PANELS = 8
RED, BLUE, POINTWISE, UNIFORM = "#c8321e", "#0072b2", "#8fc1dd", "#d9eaf4"
DONOR: dict[str, Any] = {"color": "#a8a8a8", "linewidth": 0.5}
OBSERVED: dict[str, Any] = {"color": INK, "linewidth": 1.1}
COUNTERFACTUAL: dict[str, Any] = {"color": RED, "linewidth": 1.1, "linestyle": (0, (4, 2))}
DOTTED = "Treatment starts at the dotted line."
_METHOD_COLOURS = (BLUE, "#d55e00", "#009e73", "#aa4499")  # the leading method's is first
_CHARACTER = 0.075  # inches of a tick's label

Legend = dict[str, Artist]


class Drawn(NamedTuple):
    title: str
    caption: str
    figure: Figure


def effect_curve(panel: Axes, fit: FitResult, x: Floats, rows: pl.DataFrame) -> Legend:
    """A line, within the leading method's shaded intervals and band. Other methods' are thin lines."""
    if len(x) == 1:
        return effect_points(panel, fit, x, rows)
    entries: Legend = {"Effect": Line2D([], [], color=BLUE)}
    for place, (method, colour) in enumerate(zip(methods_in(fit, rows), itertools.cycle(_METHOD_COLOURS))):
        name = Notation(interval_name(fit, method, rows, "intervals"))
        ends = interval_ends(rows, method.prefix)
        if place > 0:
            entries[name] = panel.plot(x, np.transpose(ends), color=colour, linewidth=0.5)[0]
            continue
        panel.fill_between(x, *ends, color=POINTWISE, linewidth=0)
        entries[name] = Patch(color=POINTWISE)
        if has_values(rows, f"{method.prefix}band_lower"):
            panel.fill_between(
                x, *interval_ends(rows, f"{method.prefix}band_"), color=UNIFORM, linewidth=0, zorder=0.9
            )
            entries[Notation(interval_name(fit, method, rows, "band"))] = Patch(color=UNIFORM)
    panel.axhline(0, **REFERENCE)
    panel.plot(x, rows["effect"].to_numpy(), color=BLUE, marker="o" if len(x) <= 20 else "", markersize=2.5)
    return entries


def effect_points(panel: Axes, fit: FitResult, x: Floats, rows: pl.DataFrame) -> Legend:
    """A point for each row, on a bar for the leading method's interval. Other methods' stand beside it."""
    step = 0.16 * float(np.diff(x).min()) if len(x) > 1 else 0.01
    panel.axhline(0, **REFERENCE)
    size = 3.5 if len(x) <= 20 else 2
    (points,) = panel.plot(x, rows["effect"].to_numpy(), "o", color=BLUE, markersize=size, zorder=3)
    entries: Legend = {"Effect": points}
    for place, (method, colour) in enumerate(zip(methods_in(fit, rows), itertools.cycle(_METHOD_COLOURS))):
        panel.vlines(
            x + place * step, *interval_ends(rows, method.prefix), color=colour, linewidth=size / 3.5
        )
        key = Line2D([], [], color=colour, linestyle="", marker="|", markersize=9)
        entries[Notation(interval_name(fit, method, rows, "intervals"))] = key
    return entries


def effect_bars(panel: Axes, fit: FitResult, names: Sequence[str], rows: pl.DataFrame) -> Legend:
    """A named bar for each row, with its intervals."""
    places = np.arange(len(rows), dtype=np.float64)
    panel.bar(places, rows["effect"].to_numpy(), 0.6, color=UNIFORM)
    value_axis(panel, names)
    return effect_points(panel, fit, places, rows)


def period_panels(count: int, height: float) -> tuple[Figure, list[Axes]]:
    """Panels that share both scales, so that periods can be compared by eye."""
    return panels(count, 2 if count == 4 else columns_for(count), height, sharex=True, sharey=True)


def omitted(count: int, shown: int) -> str:
    """A sentence for a caption, if some of the periods have no panel."""
    return f" {shown} of the {count} periods are shown, evenly spaced." if count > shown else ""


def axis_label(text: str, width: int = 70) -> str:
    """A user's label in full, on as many lines as it needs."""
    return textwrap.fill(" ".join(map(label, text.split(" "))), width)


def label_effect_axis(figure: Figure, what: str) -> None:
    figure.supylabel(axis_label(f"Effect on {what}", int(13 * figure.get_figheight())), ma="center")


def value_axis(panel: Axes, names: Sequence[str], places: Sequence[int] = ()) -> None:
    """Name the `places` along the axis: by default 0, 1 and so on."""
    shown = [label(name) for name in names]
    is_crowded = len(shown) * (max(map(len, shown)) + 1) * _CHARACTER > _inches(panel)
    slanted: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    panel.set_xticks(places or range(len(shown)), shown, **slanted)
    panel.grid(visible=False, axis="x")


def time_axis(panel: Axes, subject: Subject, rows: pl.DataFrame) -> Floats:
    """Mark the start, and label as many of the rows' periods as fit. Returns their places on the axis."""
    if subject.is_pooled:
        x = rows["event_time"].to_numpy().astype(np.float64)
        pooled = rows.select("event_time", "units").iter_rows()
        names = [f"{time}\n({units})".replace("-", "\N{MINUS SIGN}") for time, units in pooled]
    else:
        x = np.array(subject.fit.case.times[: len(rows)], dtype=np.float64)
        names = [label(period_name(subject.fit, period)) for period in rows["period"]]
    phases = rows["phase"].to_list()
    fitted, start = phases.count("pre"), phases.index("post")
    before = np.concatenate(([x[0] - 0.5], (x[1:] + x[:-1]) / 2))  # the edge before each period
    panel.axvline(before[start], color=INK, linestyle=":", linewidth=0.9)
    if fitted < start:
        panel.axvspan(before[fitted], before[start], color="#f0f0f0", linewidth=0, zorder=0)
    longest = max(len(line) for name in names for line in name.splitlines())
    shown = _spaced(x, start, room=(longest + 1.5) * _CHARACTER / _inches(panel) * 1.1 * (x[-1] - x[0]))
    panel.set_xticks(x[shown], [names[place] for place in shown])
    return x


def time_label(subject: Subject) -> str:
    name = time_name(subject.fit)
    return axis_label(f"{name} relative to the start (units pooled)" if subject.is_pooled else name)


def _spaced(x: Floats, start: int, room: float) -> list[int]:
    """The places, outwards from `start`, that lie at least `room` apart."""
    shown = [start]
    for places in (range(start + 1, len(x)), range(start - 1, -1, -1)):
        last = start
        for place in places:
            if abs(x[place] - x[last]) >= room:
                shown.append(place)
                last = place
    return sorted(shown)


def _inches(panel: Axes) -> float:
    """About how wide the panel will be, once it is laid out."""
    figure, grid = panel.get_figure(root=True), panel.get_gridspec()
    assert figure is not None and grid is not None
    return (figure.get_figwidth() - 0.3) / grid.ncols - 0.5


def interval_ends(rows: pl.DataFrame, prefix: str) -> tuple[Floats, Floats]:
    return rows[f"{prefix}lower"].to_numpy(), rows[f"{prefix}upper"].to_numpy()
