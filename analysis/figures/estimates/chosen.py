"""The figure of the measures that a user chooses, with their own horizontal axis and panels."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl
from matplotlib.figure import Figure

from ....common.errors import InputError, SettingError, suggest
from ....common.warnings import Note, warn
from ....experiments.measures.entries import ALL, MEAN, QUANTILES
from ...grid import CELL, main_axis
from ...request import EACH, Request
from ...tables.source import Source
from ..style import looks
from .arranging import MEASURE, METHOD, PARAMETER, PERIOD, arrange, axis_dimension, dimension_of


def chosen_figure(source: Source, request: Request, x: str | None, panels: Sequence[str]) -> Figure:
    manifest = source.results.manifest
    panels = list(dict.fromkeys(name.strip() for names in panels for name in names.split(",")))
    dimensions = [*map(dimension_of, manifest.axes), CELL, PERIOD, PARAMETER]
    if x is not None and x not in (choices := [*dimensions, METHOD]):
        raise SettingError("x", f"{x!r} is no factor of this run. {suggest(x, choices)}")
    for name in panels:
        if name not in (choices := [*dimensions, MEASURE]):
            raise SettingError("panels", f"{name!r} is no factor of this run. {suggest(name, choices)}")
        if name == x:
            raise SettingError("panels", f"{name!r} is along the axis already. Choose another.")
    rows = _rows(source, request, [x, *panels])
    if rows.is_empty():
        raise InputError("This run has no values of that measure to draw yet.")
    if x is None:
        x = _usual_axis(source, rows, panels)
    known = looks(manifest.methods)
    shown = {method: known[method] for method in source.methods}
    figure, omissions = arrange(source, rows, shown, None if x == METHOD else x, panels)
    if omissions:
        warn(omissions.strip(), Note)
    return figure


def _rows(source: Source, request: Request, laid_out: Sequence[str | None]) -> pl.DataFrame:
    """Unless others are asked for or laid out, those of the mean, on average over the periods."""
    if not request.periods:
        request = replace(request, periods=(EACH if PERIOD in laid_out else ALL,))
    rows = request.rows(source.tidy).drop_nulls("value")
    parameter = pl.col("parameter")
    if PARAMETER in laid_out and rows["parameter"].has_nulls():
        lacking = rows.filter(parameter.is_null())["measure"][0]
        raise SettingError("measure", f"{lacking!r} has no parameters to lay out.")
    if request.parameters:
        return rows
    if PARAMETER in laid_out:
        return rows.filter(parameter != QUANTILES)
    is_ours = ~pl.col("measure").is_in(source.results.own_measures)
    has_mean = is_ours & (parameter == MEAN).any().over("measure")
    return rows.filter(parameter.eq_missing(MEAN) | ~has_mean)


def _usual_axis(source: Source, rows: pl.DataFrame, panels: Sequence[str]) -> str | None:
    """The period if there are several; or else the grid's main factor; or else the parameter."""
    if PERIOD not in panels and rows["period"].n_unique() > 1:
        return PERIOD
    manifest, names = source.results.manifest, set(rows["cell"])
    cells = [cell for cell in manifest.cells if cell.name in names]
    in_panels = [factor for factor in manifest.axes if dimension_of(factor) in panels]
    axis = None if CELL in panels else axis_dimension(main_axis(cells, manifest.axes, besides=in_panels))
    if axis is None and PARAMETER not in panels and not rows["parameter"].has_nulls():
        return PARAMETER if rows["parameter"].n_unique() > 1 else None
    return axis
