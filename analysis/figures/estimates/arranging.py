"""A figure of any rows of the tidy table: what goes along the axis, and what gets a panel of its own.

A dimension is a factor of the grid, or one of the tidy table's columns cell, period, parameter and measure.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from ....common.errors import InputError
from ....experiments.measures.entries import ALL, MEAN
from ...grid import CELL, factor_text, is_number, unused_name
from ...tables.naming import is_of_weights, period_label, period_name
from ...tables.source import Source
from ..axes import BARS, MOST_LINES, NOISE, SIGNED, bounds_of, quantile_level
from ..style import Look, columns_for, label, settings_label
from ..view import first
from .nominal import with_nominal
from .panels import PanelContent, draw_dots, draw_lines

MEASURE, METHOD, PARAMETER, PERIOD = "measure", "method", "parameter", "period"

_MOST_DOTS = 40
_MOST_PANELS = 48
_LONGEST_QUANTITY = 100
_LOGARITHMIC = ("variance", "period_variance", "seconds")

Row = dict[str, Any]


class Arranged(NamedTuple):
    """A figure, and sentences for its caption on what it leaves out."""

    figure: Figure
    omissions: str

    @property
    def remarks(self) -> str:
        return BARS + self.omissions


def arrange(
    source: Source,
    rows: pl.DataFrame,
    looks: Mapping[str, Look],
    x: str | None,
    across: Sequence[str] = (),
    *,
    share_scales: bool = True,
) -> Arranged:
    """The rows against the dimension `x`, or method by method if that is None.

    Every other dimension that varies divides the figure into panels. Those in `across`, which are by
    default the factors, go from left to right.
    """
    having = set(rows["method"])
    most = _MOST_DOTS if x is None else MOST_LINES
    methods, omissions = first([method for method in looks if method in having], most, "methods")
    rows = rows.filter(pl.col("method").is_in(methods))
    log_measures = _log_measures(source, rows)
    zeros = rows.filter(pl.col("measure").is_in(log_measures), pl.col("value") <= NOISE)
    if len(zeros):
        names = ", ".join(zeros["method"].unique(maintain_order=True))
        omissions += f" Values of zero ({names}) have no place on the logarithmic scale."
    if x is not None:  # a line that is nowhere to be seen needs no legend
        visible = set(rows.join(zeros, on=["cell", "method", "measure"], how="anti")["method"]) or having
        methods = [method for method in methods if method in visible]
    shown = {method: looks[method] for method in methods}

    grid = _Grid(source, with_nominal(source, rows.filter(pl.col("method").is_in(methods))).to_dicts(), x)
    down, across, tied = grid.dimensions(across)
    groups = grid.groups([*down, *across])
    if len(groups) > _MOST_PANELS:
        raise InputError(
            f"That figure would have {len(groups):,} panels, one for each {' and '.join([*down, *across])}. "
            "Choose some with `cell`, `parameter` or `period`."
        )
    parts = [
        grid.panel(
            group, [*down, *across], is_log=group[0][MEASURE] in log_measures, share_scales=share_scales
        )
        for group in groups
    ]
    columns = len(grid.groups(across))
    if not 1 < columns <= 4 or len(parts) % columns:
        columns = 2 if len(parts) in (2, 4) else columns_for(len(parts))
    if x is None:
        return Arranged(draw_dots(parts, shown, columns), omissions)
    mark_name = "True weight" if "mean_weight" in rows["measure"] else "Nominal"
    return Arranged(draw_lines(parts, shown, columns, grid.axis_name(tied), mark_name), omissions)


def dimension_of(factor: str) -> str:
    """A user's design may have a factor with the name of another dimension."""
    return unused_name(factor, "design_", (CELL, METHOD, MEASURE, PARAMETER, PERIOD))


def axis_dimension(axis: str | None) -> str | None:
    """The dimension of a factor that `main_axis` has chosen."""
    return axis if axis is None or axis == CELL else dimension_of(axis)


def _log_measures(source: Source, rows: pl.DataFrame) -> list[str]:
    positive = set(rows.filter(pl.col("value") > NOISE)["measure"])
    return [name for name in _LOGARITHMIC if name in positive and source.versus is None]


class _Grid:
    """Rows of the tidy table, by where they lie in each dimension."""

    def __init__(self, source: Source, rows: list[Row], x: str | None) -> None:
        self.source, self.rows, self.x = source, rows, x
        self.naming = source.naming
        manifest = source.results.manifest
        self.factors = list(map(dimension_of, manifest.axes))
        self.settings = {
            cell.name: {dimension_of(factor): cell.settings[factor] for factor in manifest.axes}
            for cell in manifest.cells
        }
        self._ranks: dict[str, dict[Any, int]] = {}

    def value(self, row: Row, dimension: str | None) -> Any:
        if dimension not in self.factors:
            return None if dimension is None else row[dimension]
        setting = self.settings[row[CELL]][dimension]
        return setting if is_number(setting) else factor_text(setting)

    def rank(self, row: Row, dimension: str) -> int:
        """Numbers rise, and words keep the order in which they first appear."""
        if dimension not in self._ranks:
            values = list(dict.fromkeys(self.value(each, dimension) for each in self.rows))
            ordered = sorted(values) if all(map(is_number, values)) else values
            self._ranks[dimension] = {value: rank for rank, value in enumerate(ordered)}
        return self._ranks[dimension][self.value(row, dimension)]

    def groups(self, dimensions: Sequence[str]) -> list[list[Row]]:
        found = defaultdict(list)
        for row in self.rows:
            found[tuple(self.rank(row, dimension) for dimension in dimensions)].append(row)
        return [found[key] for key in sorted(found)]

    def dimensions(self, across: Sequence[str]) -> tuple[list[str], list[str], list[str]]:
        """Those whose panels go down and across, and the factors that change along the axis with `x`."""
        factors = [] if self.x == CELL or CELL in across else self.factors
        others = [
            dimension
            for dimension in (MEASURE, PARAMETER, PERIOD, *factors)
            if dimension != self.x and dimension not in across and self._varies(dimension)
        ]
        tied = self._tied(others, across) if self.x in factors else []
        others = [dimension for dimension in others if dimension not in tied]
        across = list(across) or [dimension for dimension in others if dimension in factors]
        return [dimension for dimension in others if dimension not in across], across, tied

    def _tied(self, others: Sequence[str], across: Sequence[str]) -> list[str]:
        """In a list of cells, factors may change with `x`. Panels for them would hold single points."""
        dimensions = [*others, *across, str(self.x)]
        points = len(self.groups(dimensions))
        if points > len(self.groups([*others, *across])):
            return []
        tied = []
        for factor in (each for each in others if each in self.factors):
            fewer = [dimension for dimension in dimensions if dimension != factor]
            if len(self.groups(fewer)) == points:
                dimensions = fewer
                tied.append(factor)
        return tied

    def _varies(self, dimension: str) -> bool:
        within = [] if dimension == MEASURE else [MEASURE]
        return len(self.groups([*within, dimension])) > len(self.groups(within))

    def axis_name(self, tied: Sequence[str]) -> str:
        if self.x == PERIOD:
            return period_name(row[PERIOD] for row in self.rows)
        if self.x == PARAMETER:
            return "Quantile" if self._has_quantiles_alone() else ""
        return f"{self.x} (with {', '.join(tied)})" if tied else str(self.x)

    def panel(
        self, rows: list[Row], dimensions: Sequence[str], *, is_log: bool, share_scales: bool
    ) -> PanelContent:
        source, name = self.source, rows[0][MEASURE]
        measure = source.results.measure(name)
        place_of = self._places(rows)
        places = list(dict.fromkeys(place_of.values()))
        if all(map(is_number, places)):
            places.sort()
        estimates: dict[str, list[Any]] = defaultdict(lambda: [None] * len(places))
        marks: dict[str, Any] = defaultdict(lambda: np.full(len(places), np.nan))
        for row in rows:
            index = places.index(place_of[self.value(row, self.x)])
            estimates[row["method"]][index] = row["value"], row["mcse"]
            if row["nominal"] is not None:
                marks[row["method"]][index] = row["nominal"]
        title = self._title(rows[0], dimensions)
        # Effects on different statistics have different units.
        has_one_unit = measure.is_rate or is_of_weights(measure) or self.x == PARAMETER
        scale = (name, None if has_one_unit else rows[0][PARAMETER], None if share_scales else title)
        return PanelContent(
            title,
            label(source.titled(self.naming.label(name)), longest=_LONGEST_QUANTITY),
            scale,
            places,
            dict(estimates),
            dict(marks),
            bounds_of(measure) if source.versus is None else SIGNED,
            is_log=is_log,
            has_zero_line=name in ("bias", "effect_bias") or source.versus is not None,
        )

    def _places(self, rows: list[Row]) -> dict[Any, Any]:
        """From the rows' values of `x`, in order, to the numbers or words that stand for them on the axis."""
        if self.x is None:
            return {None: ""}
        x = self.x
        values = [self.value(row, x) for row in sorted(rows, key=lambda row: self.rank(row, x))]
        if x == PERIOD:
            is_numeric = all(row[PERIOD] != ALL for row in self.rows)
            return {value: int(value) if is_numeric else period_label(value) for value in values}
        if x == PARAMETER:
            if self._has_quantiles_alone():
                return {value: quantile_level(value) for value in values}
            return {value: self.naming.parameter_label(value, [rows[0][MEASURE]]) for value in values}
        is_numeric = all(is_number(self.value(row, x)) for row in self.rows)
        return {
            value: value if is_numeric or isinstance(value, str) else factor_text(value) for value in values
        }

    def _varies_within(self, measure: str) -> bool:
        return len({row[PARAMETER] for row in self.rows if row[MEASURE] == measure}) > 1

    def _has_quantiles_alone(self) -> bool:
        return all(quantile_level(row[PARAMETER]) is not None for row in self.rows)

    def _title(self, row: Row, dimensions: Sequence[str]) -> str:
        lines = []
        if self.x != PARAMETER and row[PARAMETER] is not None:
            measure = self.source.results.measure(row[MEASURE])
            is_all_donors = row[PARAMETER] == MEAN and is_of_weights(measure)
            if not is_all_donors or self._varies_within(row[MEASURE]):
                lines.append(label(self.naming.parameter_label(row[PARAMETER], [row[MEASURE]])))
        if self.x != PERIOD and row[PERIOD] != ALL:
            lines.append(f"{period_name([row[PERIOD]])} {row[PERIOD]}")
        if CELL in dimensions and self.factors:
            lines.append(settings_label(row[CELL]))
        for factor in self.factors:
            if factor in dimensions:
                lines.append(label(f"{factor} = {factor_text(self.value(row, factor))}"))
        return "\n".join(lines)
