"""Figures of outcome distributions. Data are drawn again from the seed; weights are the stored ones."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...common.errors import InputError
from ...engine.store.manifest import StoredCell, StoredMethod
from ...experiments import Streams, make_design
from ...experiments.designs.design import Design
from ...experiments.designs.registry import design_class
from ...experiments.spec.checked import DESIGN, method_part
from ...experiments.spec.stored import method_from
from ...solvers import Estimate, Sample
from ...solvers.estimators.estimator import predicted
from ...solvers.sample import Floats
from ..grid import spread
from .smoothing import smoothed
from .style import INK, SHADE, Chart, columns_for, label, legend, panels, settings_label
from .view import View, first

_MOST_METHODS = 9
_MOST_CELLS = 4
_TAIL = 0.001  # the mass left off each end of an axis
_BINS = {1: 1000, 2: 160}  # by dimension
_SMOOTHING = "All densities are smoothed with the same Gaussian kernel."


def density_charts(view: View) -> Iterator[Chart]:
    if not redraw_notice(view):
        for cell in view.featured()[-1:]:
            yield from _counterfactuals(view, cell)
            yield from _contamination(view, _cells(view))


def redraw_notice(view: View) -> list[str]:
    """Why there are no such figures, if the run's design or a method cannot be rebuilt from its name."""
    manifest = view.results.manifest
    if DESIGN in manifest.code:
        return ["Distributions are not drawn, since a report never executes the run's own design."]
    try:
        if any(hasattr(design_class(cell.settings["name"]), "load") for cell in manifest.cells):
            return ["Distributions are not drawn, since a report never reads the run's data file."]
        for cell in _cells(view):
            _design(cell)
        for method in _built_in(view):
            method_from(method.settings)
    except InputError as error:
        return [f"Distributions are not drawn, since this wdsc does not know the run's settings ({error})"]
    return []


def _cells(view: View) -> list[StoredCell]:
    return [cell for line in view.slices for cell in line.cells]


def _built_in(view: View) -> list[StoredMethod]:
    """Only its own code knows how a plug-in makes a counterfactual."""
    manifest = view.results.manifest
    return [method for method in manifest.methods if method_part(method.family) not in manifest.code]


def _design(cell: StoredCell) -> Design:
    settings = dict(cell.settings)
    return make_design(settings.pop("name"), **settings)


def _counterfactuals(view: View, cell: StoredCell) -> Iterator[Chart]:
    design = _design(cell)
    if design.dimension not in _BINS:
        return
    estimators = {method.name: method_from(method.settings).estimator for method in _built_in(view)}
    stored = {name: rows for name, rows in view.results.rows(cell.name).items() if name in estimators}
    if not stored:
        return
    # The first replication that has any result, so that nothing is picked for its looks.
    replication = min(int(rows.replications[0]) for rows in stored.values())
    having = [name for name, rows in stored.items() if rows.replications[0] == replication]
    methods, omitted = first(having, _MOST_METHODS, "methods")
    if len(estimators) < len(view.results.manifest.methods):
        omitted += " The run's own solvers and estimators are left out, since a report never executes them."
    draw = design.draw(Streams(view.results.manifest.seed, replication))
    if draw.untreated_law is None or draw.also_treated:  # a row keeps no weights for each of several units
        return
    fitted, donors = dict(enumerate(draw.panel.pre)), {design.periods: draw.panel.post[0].donors}
    synthetic = {}
    for name in methods:
        weights = stored[name].columns.get("weights")
        estimate = Estimate(None if weights is None else weights[:, 0].copy(), ())
        prediction = predicted(estimators[name], estimate, fitted, donors)
        synthetic[name] = prediction.counterfactuals[design.periods]
    truth = draw.untreated_law(design.periods)
    if design.dimension == 2:
        figure, remark = (
            _planes(view, truth, synthetic, design.n),
            f"{_SMOOTHING} Panels share their contour levels.",
        )
    else:
        figure = _curves(view, truth, synthetic, design)
        remark = "Mass between whole numbers goes to the nearest." if design.discrete else _SMOOTHING
    caption = (
        f"The treated unit's true untreated law and each method's counterfactual{view.where(cell)}, in the "
        f"first period after treatment of replication {replication}. {remark}{omitted}"
    )
    yield Chart("counterfactuals", "Counterfactual distributions", caption, figure)


def _curves(view: View, truth: Sample, synthetic: Mapping[str, Sample], design: Design) -> Figure:
    samples = [truth, *synthetic.values()]
    (x,), (target, *others) = mass_functions(samples) if design.discrete else densities(samples, design.n)
    figure, axes = panels(len(synthetic), columns_for(len(synthetic)), 1.6, sharex=True, sharey=True)
    for method, heights, panel in zip(synthetic, others, axes, strict=True):
        colour = view.looks[method].colour
        if design.discrete:
            panel.bar(x, target, 0.85, color=SHADE)
            panel.plot(x, heights, color=colour, marker="o", markersize=2, linewidth=0.8)
        else:
            panel.fill_between(x, target, color=SHADE, linewidth=0)
            panel.plot(x, heights, color=colour)
        panel.set_title(label(method))
    axes[0].set_ylim(bottom=0)
    figure.supxlabel("Outcome")
    figure.supylabel("Probability" if design.discrete else "Density")
    legend(figure, {"True untreated law": Patch(color=SHADE)})
    return figure


def _planes(view: View, truth: Sample, synthetic: Mapping[str, Sample], n: int) -> Figure:
    (x, y), surfaces = densities([truth, *synthetic.values()], n)
    titles = ["True untreated law", *synthetic]
    colours = [INK, *(view.looks[method].colour for method in synthetic)]
    levels = np.linspace(0, max(surface.max() for surface in surfaces), 10)
    columns = columns_for(len(titles))
    figure, axes = panels(len(titles), columns, 6.2 / min(columns, len(titles)), sharex=True, sharey=True)
    for title, colour, surface, panel in zip(titles, colours, surfaces, axes, strict=True):
        shades = LinearSegmentedColormap.from_list("", ["white", colour])
        panel.contourf(x, y, surface.T, levels[1:], cmap=shades, vmin=0)
        panel.contour(x, y, surface.T, levels[1:], colors=colour, linewidths=0.4)
        panel.set_title(label(title))
    figure.supxlabel("First outcome")
    figure.supylabel("Second outcome")
    return figure


def _contamination(view: View, cells: Sequence[StoredCell]) -> Iterator[Chart]:
    designs = {cell.name: _design(cell) for cell in cells}
    names = spread(
        [name for name, each in designs.items() if each.contaminated and each.dimension == 1], _MOST_CELLS
    )
    if not names:
        return
    period = min(1, *(designs[name].periods - 1 for name in names))
    figure, axes = panels(len(names), 2, 1.7, sharex=True, sharey=True)
    for name, panel in zip(names, axes, strict=True):
        draw = designs[name].draw(Streams(view.results.manifest.seed, 0))
        assert draw.untreated_law is not None  # a contaminated design knows its clean law
        clean, observed = draw.untreated_law(period), draw.panel.pre[period].treated
        (x,), (target, seen) = densities([clean, observed], designs[name].n)
        panel.fill_between(x, target, color=SHADE, linewidth=0)
        panel.plot(x, seen, color=INK, linewidth=0.9)
        marks = spread(observed.points[:, 0].tolist(), 1000)
        panel.plot(
            marks,
            [0.03] * len(marks),
            "|",
            color=INK,
            markeredgewidth=0.5,
            transform=panel.get_xaxis_transform(),
        )
        distance = f"W₁ = {_w1(observed, clean):.3g}"
        panel.set_title(distance if view.axis is None else f"{settings_label(name)}, {distance}")
    top = axes[0].get_ylim()[1]
    axes[0].set_ylim(-0.08 * top, top)
    figure.supxlabel("Outcome")
    figure.supylabel("Density")
    legend(
        figure, {"Clean law": Patch(color=SHADE), "Observed sample": Line2D([], [], color=INK, linewidth=0.9)}
    )
    caption = (
        f"The treated unit in period {period + 1} of replication 0, with the distance between its clean law "
        f"and its observed sample. Ticks mark observations. {_SMOOTHING}"
    )
    yield Chart("contamination", "Clean and contaminated data", caption, figure)


def _w1(a: Sample, b: Sample) -> float:
    """The area between the CDFs. `wasserstein` would load the compiler, which takes a second."""
    points = np.r_[a.points[:, 0], b.points[:, 0]]
    order = points.argsort()
    return float(np.abs(np.r_[a.mass, -b.mass][order].cumsum()[:-1]) @ np.diff(points[order]))


def mass_functions(samples: Sequence[Sample]) -> tuple[list[Floats], list[Floats]]:
    """The whole numbers that the samples span, and each sample's mass at them."""
    low, high = _span(samples, 0)
    edges = np.arange(round(low), round(high) + 2) - 0.5
    return [edges[:-1] + 0.5], [
        np.histogram(each.points[:, 0], edges, weights=each.mass)[0] for each in samples
    ]


def densities(samples: Sequence[Sample], n: int) -> tuple[list[Floats], list[Floats]]:
    """A grid for each outcome, and each sample's kernel density on it, fit for n draws of the first."""
    law, dimension = samples[0], samples[0].dimension
    deviations = np.sqrt(law.mass @ (law.points - law.mass @ law.points) ** 2)
    # Half of Scott's rule, which would blur separate peaks into one.
    bandwidths = 0.5 * np.where(deviations > 0, deviations, 1) * n ** (-1 / (dimension + 4))
    edges = []
    for outcome, bandwidth in enumerate(bandwidths):
        low, high = _span(samples, outcome)
        edges.append(np.linspace(low - 3 * bandwidth, high + 3 * bandwidth, _BINS[dimension] + 1))
    return smoothed(samples, edges, bandwidths)


def _span(samples: Sequence[Sample], outcome: int) -> tuple[float, float]:
    tails = [_TAIL, 1 - _TAIL]
    ends = [
        np.quantile(each.points[:, outcome], tails, weights=each.mass, method="inverted_cdf")
        for each in samples
    ]
    return float(np.min(ends)), float(np.max(ends))
