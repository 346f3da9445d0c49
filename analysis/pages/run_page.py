"""The report's page: what was run, its figures, its tables and its provenance."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from importlib.metadata import version
from importlib.resources import files
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any

import yaml

from ...engine.store.manifest import Manifest
from ...engine.store.messages import without_folders
from .._status import count_columns, counts_by_method, first_failures
from ..counting import failures
from ..figures.densities import density_charts, redraw_notice
from ..figures.measures import measure_charts
from ..figures.replications import spread_charts
from ..figures.style import Chart
from ..figures.view import View
from ..grid import setting_text, spread
from ..notices import absence_notices, damage_notices, partial_notice, precision_notice
from ..request import Request
from ..results import Results
from ..tables import layouts
from ..tables.source import Source
from ..tables.table import Column, Table
from .rendering import render

_MOST_ROWS = 600
_MOST_COLUMNS = 45
_MOST_TABLES = 10
_MOST_VALUES = 12
_MOST_NOTICES = 10
_MOST_SESSIONS = 20
_LONGEST_SPEC = 30_000


def build_page(results: Results, alpha: float, versus: str | None) -> tuple[str, dict[str, bytes]]:
    """The HTML, and the figures' files by name."""
    view = View.of(results, alpha)
    summary, details = _tables(view, versus)
    manifest = results.manifest
    spec = yaml.safe_dump(
        _portable(manifest.spec), sort_keys=False, allow_unicode=True, default_flow_style=None
    )
    by_method = counts_by_method(results.pairs)
    methods = [Column("Method", by_method["method"].to_list())]
    return render(
        files(__package__) / "report.html.jinja",
        charts(view),
        manifest=manifest,
        notices=_notices(results, view),
        design=_design(manifest),
        counts=Table("Rows by method", [""] * len(by_method), methods, count_columns(by_method)),
        failures=[
            (where, without_folders(message))
            for where, message in first_failures(failures(results.run, results.pairs))
        ],
        colours={
            name: view.looks[each.name].colour
            for each in manifest.methods
            for name in (each.name, each.family)
        },
        summary=summary,
        details=details,
        sessions=[dict(_flattened(session)) for session in manifest.sessions[-_MOST_SESSIONS:]],
        spec=spec if len(spec) <= _LONGEST_SPEC else spec[:_LONGEST_SPEC] + "\n# ... the rest is in run.json",
        version=version("wdsc"),
    )


def charts(view: View) -> Iterator[Chart]:
    """What a study varies comes first. Where it varies nothing, the distributions are its subject."""
    varies = view.axis is not None or any(method.varied for method in view.results.manifest.methods)
    leading = (measure_charts, density_charts) if varies else (density_charts, measure_charts)
    for group in (*leading, spread_charts):
        yield from group(view)


def _tables(view: View, versus: str | None) -> tuple[list[Table], dict[str, list[Table]]]:
    """The tables that are always open, and groups of others by heading."""
    source = view.source
    summary = layouts.summary(source)
    if any(method.varied for method in view.results.manifest.methods):
        summary += layouts.settings(source)
    if versus is not None:
        summary += layouts.summary(Source.of(view.results, source.alpha, versus, by_period=False))
    cells = spread(view.results.pairs["cell"].unique(maintain_order=True).to_list(), _MOST_TABLES)
    few = source.only(Request(cells=tuple(cells)))
    some = "" if len(cells) == view.results.pairs["cell"].n_unique() else f" ({len(cells)} of the cells)"
    results = view.results
    groups: list[tuple[str, Callable[[Source], list[Table]], list[str]]] = [
        # The heading, the layout, and the measures of which it needs one.
        ("Each effect", layouts.effects, ["effect_rmse"]),
        ("Each kind of interval", layouts.intervals, [each.name for each in results.measures if each.score]),
        ("Your own measures and values", layouts.users_numbers, results.own_measures + results.values),
        ("Each weight", layouts.weights, ["variance"]),
        ("Each period, as in Tables E1-E3 of Liu (2026)", layouts.paper, ["variance"]),
        ("Each weight in each period", layouts.periods, ["variance"]),
    ]
    details = {heading + some: layout(few) for heading, layout, needed in groups if any(map(few.has, needed))}
    return list(map(_cut, summary)), {heading: list(map(_cut, group)) for heading, group in details.items()}


def _cut(table: Table) -> Table:
    if len(table.sections) <= _MOST_ROWS and len(table.columns) <= _MOST_COLUMNS:
        return table
    note = "This table is cut short; `wdsc table` prints all of it."
    top = table.take(slice(_MOST_ROWS))
    return replace(top, columns=top.columns[:_MOST_COLUMNS], notes=[*table.notes, note])


def _notices(results: Results, view: View) -> list[str]:
    notices = partial_notice(results.pairs) + damage_notices(results.run, in_page=True)[:_MOST_NOTICES]
    if len(results.run.damaged) > _MOST_NOTICES:
        notices.append(f"In all, {len(results.run.damaged):,} files are damaged; `wdsc status` names them.")
    if failed := results.pairs["failed"].sum():
        notices.append(f"Failed replications: {failed:,}. They are left out of every estimate.")
    shown, cells = (each.pairs["cell"].n_unique() for each in (view.results, results))
    if shown < cells:
        notices.append(
            f"Figures and tables, with their slopes and notes, cover {shown:,} of the {cells:,} cells, "
            "spread over the grid. `wdsc table` covers them all."
        )
    notices += map(without_folders, absence_notices(results.run, results.pairs))
    return notices + precision_notice(results.manifest) + redraw_notice(view)


def _design(manifest: Manifest) -> dict[str, str]:
    fixed = {key: value for key, value in manifest.cells[0].settings.items() if key not in manifest.axes}
    facts = {"Design": fixed.pop("name", "several")}
    facts["Settings"] = ", ".join(f"{key} = {setting_text(value)}" for key, value in fixed.items())
    for axis in manifest.axes:
        values = list(dict.fromkeys(setting_text(cell.settings[axis]) for cell in manifest.cells))
        if len(values) > _MOST_VALUES:
            values = [*values[: _MOST_VALUES - 2], "…", f"{values[-1]} ({len(values):,} values)"]
        facts[f"Grid of {axis}"] = ", ".join(values)
    bound = "at most" if manifest.plan.precision else "planned"
    return facts | {"Replications": f"{manifest.plan.replications:,} {bound}", "Seed": str(manifest.seed)}


def _portable(value: Any) -> Any:
    """A report is passed around, and the spec of a run in an older format may name its author's folders."""
    if isinstance(value, dict):
        return {key: _portable(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_portable, value))
    is_path = isinstance(value, str) and (
        PurePosixPath(value).is_absolute() or PureWindowsPath(value).is_absolute()
    )
    return f".../{PureWindowsPath(value).name}" if is_path else value


def _flattened(session: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for key, value in session.items():
        if isinstance(value, dict):
            yield key, ", ".join(f"{name} {part}" for name, part in value.items())
        elif value is not None:
            yield key, str(_portable(value))
