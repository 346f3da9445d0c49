"""`Fit`: a result that shows itself in a terminal or a notebook, as text, as HTML and as figures."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ...analysis.tables.html import as_html, typeset
from ...analysis.tables.latex import as_latex
from ...analysis.tables.text import as_markdown, as_text, wrap
from ...common.errors import InputError, suggest
from ..result import FitResult
from ..staggered.result import PooledResult
from .finding import case_facts, finding, title
from .layouts import fit_tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = {"text": as_text, "markdown": as_markdown, "latex": as_latex}


@dataclass(frozen=True, eq=False)
class Fit(FitResult):
    """A fitted case: its results, with their tables and figures. A notebook shows it as HTML."""

    def summary(self, format: str = "text") -> str:
        """The finding, the main tables, and any warnings and notes.

        Args:
            format: "text"; or "markdown" or "latex", for the tables alone.
        """
        text = format_fit(self, format)
        return "\n\n".join([text, *map(wrap, _remarks(self))]) if format == "text" else text

    def plot(self, name: str | None = None) -> "Figure":
        """One of the report's figures. Nothing is written, and a notebook shows it.

        Args:
            name: The name of its file in the report, such as "quantile-effects", "effects", "weights" or
                "distances". By default, the report's first figure.
        """
        from ...analysis._plot import _as_png  # matplotlib takes longer to load than a fit takes
        from ...analysis.figures.style import house_style
        from .charts import fit_charts

        charts = fit_charts(self)
        if name is not None and name not in charts:
            raise InputError(f"This fit has no figure called {name!r}. {suggest(name, charts)}")
        with house_style():
            figure = charts[name or next(iter(charts))]().figure
        vars(figure)["_repr_png_"] = functools.partial(_as_png, figure)
        return figure

    def _repr_html_(self) -> str:
        facts = "<br>".join(typeset(f"{name}: {value}") for name, value in case_facts(self).items())
        paragraphs = [typeset(" ".join(finding(self))), *map(typeset, _remarks(self)), facts]
        opening = [f"<h3>{typeset(title(self))}</h3>", *(f"<p>{each}</p>" for each in paragraphs)]
        tables = as_html(list(fit_tables(self)))
        # These classes keep a notebook from reading a user's dollar signs as mathematics.
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *opening, tables, "</div>"])


@dataclass(frozen=True, eq=False)
class PooledFit(PooledResult, Fit):
    """A `Fit` of several treated units. `units[name]` is one unit's own `Fit`."""


def shown(result: FitResult, labels: Mapping[str, Any]) -> Fit:
    """The result as a user gets it. `labels` are from `Labels.for_cases`."""
    fields: dict[str, Any] = vars(result) | {"settings": {**result.settings, **labels}}
    if not isinstance(result, PooledResult):
        return Fit(**fields)
    fields["units"] = {name: shown(unit, labels) for name, unit in result.units.items()}
    return PooledFit(**fields)


def format_fit(fit: Fit, format: str = "text") -> str:
    """The main tables of a fit. Its notes and warnings are not in them.

    Args:
        fit: What `wdsc.fit` returned.
        format: "text", which opens with the finding; "markdown"; or "latex".
    """
    if format not in _FORMATS:
        raise InputError(f"unknown format {format!r}. {suggest(format, _FORMATS)}")
    tables = _FORMATS[format](list(fit_tables(fit)))
    if format != "text":
        return tables
    facts = "\n".join(wrap(f"{name}: {value}") for name, value in case_facts(fit).items())
    return "\n\n".join([wrap(" ".join(finding(fit))), facts, tables])


def _remarks(fit: Fit) -> list[str]:
    return [f"Warning: {each}" for each in fit.warnings] + [f"Note: {each}" for each in fit.notes]
