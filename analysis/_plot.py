"""The report's figures, for a script or a notebook."""

import functools
import io
from pathlib import Path
from typing import TYPE_CHECKING

from ..common.errors import InputError, SettingError, suggest
from ..engine.store.location import Location
from ..engine.store.result_files import open_run
from .notices import warn_of_gaps
from .request import Names, Request, as_names
from .results import Results, load_results
from .tables.source import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SCREEN_DPI = 130


def plot(
    location: Location,
    name: str | None = None,
    *,
    measure: Names = None,
    x: str | None = None,
    panels: Names = None,
    parameter: Names = None,
    period: Names = None,
    cell: Names = None,
    method: Names = None,
    versus: str | None = None,
    alpha: float = 0.05,
) -> "Figure | dict[str, Figure]":
    r"""A figure of the measures that you choose; or one of the report's figures; or all of those.

    Nothing is written, and pyplot does not know the figures. A notebook shows one that ends a cell.

    Args:
        location: The run's folder, or its `s3://` or `gs://` address.
        name: The name of a figure's file in the report, such as "rmse" or "effects".
        measure: Instead of a name, a measure such as "effect_rmse", or a list of them.
        x: What goes along the horizontal axis: a factor, "cell", "period", "parameter" or "method".
        panels: What goes from panel to panel across the page: a factor, "cell", "period", "parameter" or
            "measure", or a list of them. Anything else that varies gets further rows of panels.
        parameter: The statistics or weights, such as "q0.1". By default "mean", unless they are laid out.
        period: The periods or event times, or "each". By default their average, unless they are laid out.
        cell: Only the cells with these values, such as "n=100" or "n=100,rho=0".
        method: Only these methods.
        versus: A method's name, to draw the measure's paired differences from it.
        alpha: The placebo test rejects where $p \le \alpha$.

    Returns:
        A matplotlib `Figure`; or without a name or a measure, a dictionary of all that the report has.
    """
    from .figures.estimates.chosen import chosen_figure  # matplotlib is slow to load, and tables need none
    from .figures.style import house_style

    request = Request.of(measure=measure, parameter=parameter, period=period, cell=cell, method=method)
    if request.measures and name is not None:
        raise SettingError("measure", f"give either it or a figure's name, but not both. Leave out {name!r}.")
    if not request.measures:
        for_measures = {"x": x, "panels": panels, "parameter": parameter, "period": period, "versus": versus}
        for key, value in for_measures.items():
            if value is not None:
                raise SettingError(key, "it needs a `measure` to draw, such as measure='effect_rmse'.")
    results = load_results(open_run(location))
    warn_of_gaps(results.run, results.pairs)
    with house_style():
        if not request.measures:
            return _of_report(results, request, name, alpha)
        source = Source.of(results, alpha, versus, by_period=True).only(request)
        return _for_notebooks(chosen_figure(source, request, x, as_names(panels)))


def _of_report(
    results: Results, request: Request, name: str | None, alpha: float
) -> "Figure | dict[str, Figure]":
    from .figures.view import View
    from .pages.run_page import charts

    view, figures = View.of(results, alpha, request), {}
    for chart in charts(view):
        figures[chart.name] = _for_notebooks(chart.figure)
        if chart.name == name:
            return chart.figure
    if name is None:
        return figures
    if view.source.has(name):
        remedy = f"To draw that measure, give measure={name!r}."
    else:
        remedy = suggest(name, figures) if figures else "It has no results to draw yet."
    raise InputError(f"This run has no figure called {name!r}. {remedy}")


def save_figure(figure: "Figure", path: Path) -> None:
    """As a report saves its own: PNG at a print's resolution, and PDF with fonts that journals accept."""
    from .figures.style import Chart, house_style

    with house_style():
        content = Chart("", "", "", figure).files()[path.suffix.lower().removeprefix(".")]
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise SettingError("out", f"cannot write {path} ({error.strerror}). Name another file.") from None


def _for_notebooks(figure: "Figure") -> "Figure":
    """Without this, Jupyter shows a figure only once pyplot has been used."""
    vars(figure)["_repr_png_"] = functools.partial(_as_png, figure)
    return figure


def _as_png(figure: "Figure") -> bytes:
    from .figures.style import house_style

    image = io.BytesIO()
    with house_style():
        figure.savefig(image, format="png", dpi=_SCREEN_DPI)
    return image.getvalue()
