"""The value that a measure should have if all is well, which its figure marks."""

import polars as pl

from ....experiments.measures.measure import rejects
from ...tables.levels import asked_levels
from ...tables.source import PAIR, Source

_DIGITS = 9  # so that marks which differ by rounding alone are one line


def with_nominal(source: Source, rows: pl.DataFrame) -> pl.DataFrame:
    """These rows of the tidy table with the column `nominal`, which is null where there is no such value."""
    keys = [*PAIR, "period", "parameter"]
    biases = source.tidy.filter(measure="bias").select(*keys, bias="value")
    rows = rows.join(biases, on=keys, how="left", maintain_order="left")
    asked = asked_levels(source.results)

    def nominal(cell: str, method: str, name: str, value: float, bias: float | None) -> float | None:
        measure = source.results.measure(name)
        if source.versus is not None:
            return None
        if measure.source is not None and measure.score in ("coverage", "rejection"):
            level = source.levels(measure.source)[cell, method]
            return level if measure.score == "coverage" else 1 - level
        if measure.term is rejects:
            return source.alpha
        if measure.summary == "ratio":
            return 1
        if name == "coverage":  # of the weights
            return asked[method]
        return value - bias if name == "mean_weight" and bias is not None else None

    marks = [nominal(*row) for row in rows[*PAIR, "measure", "value", "bias"].rows()]
    return rows.drop("bias").with_columns(
        nominal=pl.Series(marks, dtype=pl.Float64, strict=False).round(_DIGITS)
    )
