"""How the values that an estimator reports, such as a tuning parameter, vary between replications."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from ...solvers.sample import Floats
from ..grid import spread
from .axes import set_apart
from .style import Chart, Look, label, legend, panels, plain_log_ticks, settings_label
from .view import View, first

_MOST_VALUES = 6
_MOST_CELLS = 4
_MOST_METHODS = 8
_MOST_ATOMS = 12  # a value that takes no more than this many gets a bar for each
_MOST_LETTERS = 15  # side by side under a narrow panel
_HATCHES = {"-": "", "--": "////", "-.": "xxxx", ":": "...."}  # for the members of a method's own grid
_LOG_RANGE = 100


def value_charts(view: View) -> Iterator[Chart]:
    """A row of panels for each value, and a column for each of a few cells."""
    names, other_values = first(
        [name for name in view.results.values if view.methods(name)], _MOST_VALUES, "values"
    )
    if not names:
        return
    rows = view.rows(names)
    having = [cell for line in view.slices for cell in line.cells if cell.name in rows["cell"]]
    cells = spread(having, _MOST_CELLS)
    methods, other_methods = first(
        [each for each in view.looks if each in rows["method"]], _MOST_METHODS, "methods"
    )
    looks = {method: view.looks[method] for method in methods}
    columns = len(cells) if len(cells) > 1 else 3
    figure, axes = panels(len(names) * len(cells), columns, 2.1)
    for number, name in enumerate(names):
        key = view.results.measure(name).columns[0]
        drawn = [
            {
                method: each[np.isfinite(each)]
                for method, each in view.column(cell, key).items()
                if method in looks
            }
            for cell in cells
        ]
        samples = [each for by_method in drawn for each in by_method.values()]
        own_axes = axes[number * len(cells) : (number + 1) * len(cells)]
        for cell, by_method, panel in zip(cells, drawn, own_axes, strict=True):
            if panel is not own_axes[0]:
                panel.sharey(own_axes[0])
            having_values = {method: each for method, each in by_method.items() if len(each)}
            _distributions(panel, having_values, samples, looks)
            panel.set_xlabel(label(name))
            if number == 0 and view.results.manifest.axes:
                panel.set_title(settings_label(cell.name))
    figure.supylabel("Share of replications")
    legend(figure, {method: Patch(**_fill(look)) for method, look in looks.items()})
    caption = "Each value that an estimator reports, over the replications."
    if len(cells) < len(having):
        caption += f" {len(cells)} of the {len(having):,} cells are shown."
    yield Chart(
        "values", "Distributions of the estimators' values", caption + other_values + other_methods, figure
    )


def _distributions(
    panel: Axes, by_method: Mapping[str, Floats], samples: Sequence[Floats], looks: Mapping[str, Look]
) -> None:
    """Bars or histograms. `samples` are those of all panels in the row, which share their bins."""
    pooled = np.concatenate(samples)
    atoms = np.unique(pooled)
    # Cells share their random numbers, so only repeats within a sample show that a value is discrete.
    repeats = len(atoms) == 1 or 2 * sum(len(np.unique(each)) for each in samples) <= len(pooled)
    if len(atoms) <= _MOST_ATOMS and repeats:
        positions = list(range(len(atoms)))
        beside = set_apart(positions, len(by_method), is_ordered=False, log=False)
        for (method, values), own in zip(by_method.items(), beside, strict=True):
            shares = (values == atoms[:, None]).mean(axis=1)
            panel.bar(own, shares, 0.6 / len(by_method), **_fill(looks[method]))
        texts = [f"{atom:.3g}" for atom in atoms]
        panel.set_xticks(positions, texts, rotation=90 if len("".join(texts)) > _MOST_LETTERS else 0)
        panel.set_xlim(-0.6, len(atoms) - 0.4)
        return
    count = int(np.clip(np.sqrt(max(map(len, by_method.values()), default=0)), 8, 40))
    is_log = atoms[0] > 0 and atoms[-1] > _LOG_RANGE * atoms[0]
    edges = np.geomspace(atoms[0], atoms[-1], count + 1) if is_log else np.histogram_bin_edges(pooled, count)
    for method, values in by_method.items():
        shares = np.histogram(values, edges)[0] / len(values)
        panel.stairs(shares, edges, fill=True, **_fill(looks[method]))
    if is_log:
        panel.set_xscale("log")
        plain_log_ticks(panel.xaxis, most=4)


def _fill(look: Look) -> dict[str, Any]:
    """Pale, so that one method's histogram shows through another's."""
    colours = {"facecolor": to_rgba(look.colour, 0.3), "edgecolor": look.colour}
    return colours | {"linewidth": 0.9, "hatch": _HATCHES[look.dashes]}
