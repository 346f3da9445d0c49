"""How well reweighting held each unit's covariates fixed: a table, and warnings."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from ..common.text import counted, listed, quoted
from ..common.warnings import Remark
from ..microdata import Case
from ..solvers.covariates import composition, standardised

BALANCE = "balance"  # the kind of these warnings
UNBALANCED = 0.25  # standard deviations that are left between a cell's mean and its target
FEW_KEPT = 0.5  # of a cell's effective rows


def balance_table(case: Case) -> pl.DataFrame:
    """A row for each unit, period and covariate. Gaps are in standard deviations, and rows are effective."""
    blocks = []
    for cells in zip(*(problem.units for problem in case.problems), strict=True):
        target = composition(cells[: len(case.pre_periods)])
        for cell in cells:
            assert cell.covariates is not None
            both, gaps = np.array([cell.survey_shares, cell.shares]), standardised(cell, target)
            rows = 1 / (both**2 / (1 if cell.counts is None else cell.counts)).sum(axis=1)
            columns = (target.means, *both @ cell.covariates, *both @ gaps, *rows)
            blocks.append(np.column_stack(np.broadcast_arrays(*columns)))
    units, periods, count = (case.treated, *case.donors), case.periods, len(case.covariates)
    keys = {
        "unit": [unit for unit in units for _ in range(len(periods) * count)],
        "period": [period for _ in units for period in periods for _ in range(count)],
        "covariate": list(case.covariates) * len(blocks),
    }
    names = ("target", "before", "after", "gap_before", "gap_after", "rows_before", "rows_after")
    return pl.DataFrame(keys | dict(zip(names, np.concatenate(blocks).T, strict=True)))


def balance_warnings(tables: Mapping[str, pl.DataFrame]) -> Iterator[Remark]:
    if "balance" in tables:
        yield from (Remark(warning, BALANCE) for warning in _warnings(tables["balance"]))


def _warnings(table: pl.DataFrame) -> Iterator[str]:
    left, kept = pl.col("gap_after").abs(), pl.col("rows_after") / pl.col("rows_before")
    if len(off := table.filter(left > UNBALANCED).sort(left, descending=True, maintain_order=True)):
        worst = off.row(0, named=True)
        yield (
            f"The covariates cannot be balanced in {_cells(off)}. At worst, {quoted(worst['covariate'])} "
            f"averages {worst['after']:.3g} for {quoted(worst['unit'])} in {worst['period']}, against "
            f"{worst['target']:.3g} over its fitted periods. Some change in composition is left there. Merge "
            "rare categories, and use covariates that vary within a unit and period."
        )
    if len(thin := table.filter(kept < FEW_KEPT).sort(kept, maintain_order=True)):
        worst = thin.row(0, named=True)
        yield (
            f"Balancing keeps under half of the effective rows in {_cells(thin)}. At worst, "
            f"{quoted(worst['unit'])} keeps {worst['rows_after']:,.0f} of {worst['rows_before']:,.0f} in "
            f"{worst['period']}, which adds noise. Use fewer or coarser `covariates`."
        )


def _cells(rows: pl.DataFrame) -> str:
    units = rows["unit"].unique(maintain_order=True).to_list()
    return f"{counted(rows.n_unique(['unit', 'period']), 'cell')}, of {listed(units, 6)}"
