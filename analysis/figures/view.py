"""The part of a run that a report shows: all of a usual run, and an even sample of a huge grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from ...engine.store.manifest import StoredCell
from ...experiments.measures.columns import Key
from ...experiments.measures.entries import ALL, MEAN
from ...solvers.sample import Floats
from ..grid import Slice, main_axis, slices, spread
from ..request import Request
from ..results import Results
from ..tables.source import Source
from .style import Look, looks

_MOST_SLICES = 6
_MOST_POINTS = 25  # along the main axis
_MOST_PAIRS = 1500
_EVERYTHING = Request()


@dataclass(frozen=True, eq=False)
class View:
    """`slices` run along `axis`. Without a grid, `axis` is None and one slice holds the one cell."""

    source: Source
    axis: str | None
    slices: list[Slice]
    looks: dict[str, Look]
    estimates: dict[tuple[str, str, str, str], tuple[float, float | None]]

    @classmethod
    def of(cls, results: Results, alpha: float, request: Request = _EVERYTHING) -> "View":
        manifest = results.manifest
        names = set(results.pairs["cell"]) & set(request.cells_of(manifest))
        cells = [cell for cell in manifest.cells if cell.name in names]
        axis = main_axis(cells, manifest.axes)
        lines = slices(cells, manifest.axes, axis)
        # Early in a big run most cells are empty, and an even sample of them all would show nothing.
        started = set(results.pairs.filter(pl.col("ok") + pl.col("unconverged") > 0)["cell"])
        if len(lines) > _MOST_SLICES or any(len(line.cells) > _MOST_POINTS for line in lines):
            kept = [Slice(line.label, tuple(c for c in line.cells if c.name in started)) for line in lines]
            lines = spread([line for line in kept if line.cells] or lines, _MOST_SLICES)
        points = min(_MOST_POINTS, max(2, _MOST_PAIRS // (len(manifest.methods) * len(lines))))
        lines = [Slice(line.label, tuple(spread(line.cells, points))) for line in lines]
        shown = results.only({cell.name for line in lines for cell in line.cells})
        methods = Request(methods=request.methods)
        source = Source.of(shown, alpha, None, by_period=True).only(methods).without_repeats()
        rows = source.tidy.filter(period=ALL).drop_nulls("value")
        keys = rows.select("cell", "method", "measure", pl.col("parameter").fill_null(MEAN)).rows()
        estimates = dict(zip(keys, rows.select("value", "mcse").rows(), strict=True))
        return cls(source, axis, lines, looks(manifest.methods), estimates)

    def rows(self, measures: Sequence[str]) -> pl.DataFrame:
        """The tidy table's rows that have a value of these measures, in their order."""
        rows = self.source.tidy.filter(pl.col("measure").is_in(measures)).drop_nulls("value")
        return rows.sort(pl.col("measure").cast(pl.Enum(measures)), maintain_order=True)

    @property
    def results(self) -> Results:
        return self.source.results

    def methods(self, measure: str = "seconds") -> list[str]:
        """The methods that have this measure somewhere. All that have rows have seconds."""
        having = {method for _, method, name, _ in self.estimates if name == measure}
        return [method for method in self.looks if method in having]

    def estimate(
        self, cell: str, method: str, measure: str, parameter: str = MEAN
    ) -> tuple[float, float | None] | None:
        return self.estimates.get((cell, method, measure, parameter))

    def featured(self, measure: str = "seconds") -> list[StoredCell]:
        """For figures of one cell at a time: both ends of the first line that has the measure."""
        started = {cell for cell, _, name, _ in self.estimates if name == measure}
        for line in self.slices:
            if cells := [cell for cell in line.cells if cell.name in started]:
                return spread(cells, 2)
        return []

    def line_through(self, cell: StoredCell) -> Slice:
        return next(line for line in self.slices if cell in line.cells)

    def column(self, cell: StoredCell, name: Key) -> dict[str, Floats]:
        """A stored column in one cell, for each method that has it. The rows are on the last axis."""
        stored = self.results.rows(cell.name).items()
        return {method: rows.columns[name] for method, rows in stored if name in rows.columns}

    def donors(self, cell: StoredCell) -> int:
        return max(map(len, self.column(cell, "weights").values()), default=0)

    def true_weights(self, cell: StoredCell) -> list[float]:
        """Empty if the design has none, or if they vary between replications."""
        for truths in self.column(cell, "true_weights").values():
            return truths[:, 0].tolist() if (truths == truths[:, :1]).all() else []
        return []

    def where(self, cell: StoredCell) -> str:
        """For captions: " at epsilon=0.01", or nothing without a grid."""
        return "" if self.axis is None else f" at {cell.name}"


def first(items: list[str], most: int, what: str) -> tuple[list[str], str]:
    """The items that a figure has room for, and a sentence for its caption if that is not all."""
    return items[:most], f" The first {most} of {len(items):,} {what} are shown." if len(items) > most else ""
