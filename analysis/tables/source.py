"""Filling a table for people from the tidy table. A measure that a run lacks leaves no trace in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from ...experiments.measures.entries import DECILE_EFFECTS
from ...experiments.measures.measure import MEAN, QUANTILES
from ...experiments.measures.registry import INFERENCE_FAILED, MEASURES, find_measure
from ..performance.tidy import ALL, performance
from ..results import Results
from .table import ABSENT, Column, Notation, Table, counts, estimates, precision

PAIR = ["cell", "method"]
LEVEL = 0.95  # of a study's intervals

_ERRORS = "Monte Carlo standard errors are in parentheses; n counts the replications used."
_EFFECTS = {MEAN: "Mean", "gini": "Gini", "p90_p10": "90/10 ratio", QUANTILES: "All deciles"}
_EFFECTS |= {name: f"Quantile {name[1:]}" for name in DECILE_EFFECTS}


@dataclass(frozen=True)
class Pick:
    """One column. Rows that have a period or a parameter of their own use that instead."""

    measure: str
    parameter: str = MEAN
    header: str = ""


@dataclass(frozen=True, eq=False)
class Source:
    """A run's tidy table, with MEAN for no parameter, and the choices that it was made with."""

    results: Results
    tidy: pl.DataFrame
    alpha: float
    versus: str | None

    @classmethod
    def of(cls, results: Results, alpha: float, versus: str | None, *, by_period: bool) -> Self:
        tidy = performance(results, alpha, versus, by_period=by_period)
        if all(cell.settings["periods"] == 1 for cell in results.manifest.cells):
            tidy = tidy.filter(~pl.col("measure").is_in(["period_variance", "period_rmse"]))  # mere repeats
        return cls(results, tidy.with_columns(pl.col("parameter").fill_null(MEAN)), alpha, versus)

    @property
    def pairs(self) -> pl.DataFrame:
        pairs = self.results.pairs.select(PAIR)
        return pairs if self.versus is None else pairs.filter(pl.col("method") != self.versus)

    @property
    def placebo_levels(self) -> list[float]:
        """The distinct levels that the rows' placebo intervals have, in rising order."""
        return self.results.levels("placebo")

    def has(self, measure: str) -> bool:
        return bool((self.tidy["measure"] == measure).any())

    def rows(self, *measures: str, by: Sequence[str] = ()) -> pl.DataFrame:
        """The pairs that have any of these measures, in order, divided `by` period or parameter.

        Where any method could have them, a pair with no usable row is listed too, so that it is missed.
        """
        scored = self.tidy.filter(
            pl.col("measure").is_in(measures), "period" in by or pl.col("period") == ALL
        )
        scored = scored.select(*PAIR, *by).unique(maintain_order=True)
        listed = scored.select(PAIR)
        if len(scored) and any(find_measure(name).needs in (None, "weights") for name in measures):
            empty = self.results.pairs.filter(ok=0, unconverged=0).join(self.tidy, on="cell", how="semi")
            listed = pl.concat([listed, empty.select(PAIR)])
        pairs = self.pairs.join(listed, on=PAIR, how="semi", maintain_order="left")
        return pairs.join(scored, on=PAIR, how="left", maintain_order="left_right")

    def table(
        self,
        title: str,
        rows: pl.DataFrame,
        picks: Sequence[Pick | str],
        notes: Sequence[str] = (),
        *,
        with_counts: bool = True,
    ) -> list[Table]:
        """The table in a list, which is empty if it would have no rows."""
        if rows.is_empty():
            return []
        chosen = (each if isinstance(each, Pick) else Pick(each) for each in picks)
        found = {pick: frame for pick in chosen if (frame := self._lookup(rows, pick))["n"].count()}
        measures = [find_measure(pick.measure) for pick in found]
        notes = [*dict.fromkeys(Notation(each.meaning) for each in measures if each.meaning), *notes]
        if self.versus is not None:
            title += f", minus {self.versus}"
            notes.append(
                f"Each entry is a difference from {self.versus}, on the replications that both have."
            )
        troubles = {"failed": "Failed", "unconverged": "Unconv."} if with_counts else {}
        if any(each.needs not in (None, "weights") for each in measures):
            troubles[INFERENCE_FAILED] = "Inference failed"
        pairs = rows.join(self.results.pairs, on=PAIR, how="left", maintain_order="left")
        columns = _columns(found, len(rows))
        columns += [
            counts(text, pairs[name].to_list()) for name, text in troubles.items() if pairs[name].sum()
        ]
        sections = rows["cell"].to_list() if len(self.results.manifest.cells) > 1 else [""] * len(rows)
        of_weights = any(each.needs == "weights" for each in measures)
        labels = [_label(rows[key], of_weights) for key in rows.columns if key != "cell"]
        return [
            Table(
                title,
                sections,
                labels,
                columns,
                [*notes, _ERRORS, *self.results.notes],
                section_header="Cell",
            )
        ]

    def _lookup(self, rows: pl.DataFrame, pick: Pick) -> pl.DataFrame:
        wanted = {"measure": pick.measure, "period": ALL, "parameter": pick.parameter}
        chosen = self.tidy.filter(**{key: value for key, value in wanted.items() if key not in rows.columns})
        if pick.measure == "bias":  # weights sum to one, so their average bias is always zero
            chosen = chosen.filter(pl.col("parameter") != MEAN)
        return rows.join(chosen, on=rows.columns, how="left", maintain_order="left")


def _columns(found: dict[Pick, pl.DataFrame], length: int) -> list[Column]:
    """n, and each pick's estimates, with an n of its own where that is smaller."""
    sizes = [frame["n"].fill_null(0).to_numpy() for frame in found.values()]
    n = pl.Series(np.max([np.zeros(length, np.int64), *sizes], axis=0))
    columns = [counts("n", n.to_list())]
    decimals = {}  # columns of one measure are rounded alike
    for measure in {pick.measure for pick in found}:
        alike = pl.concat(frame for pick, frame in found.items() if pick.measure == measure)
        decimals[measure] = precision(alike["value"].to_list(), alike["mcse"].to_list())
    for pick, frame in found.items():
        header = pick.header or find_measure(pick.measure).header
        typed = Notation if pick.measure in MEASURES else str  # a user's name holds none of our symbols
        values, errors = frame["value"].to_list(), frame["mcse"].to_list()
        columns.append(estimates(typed(header), values, errors, decimals[pick.measure]))
        if (frame["n"] != n).any():
            columns.append(counts(typed(f"n ({header})"), frame["n"].fill_null(0).to_list()))
    return columns


def _label(values: pl.Series, of_weights: bool) -> Column:
    texts = values.fill_null(ABSENT).to_list()
    if values.name != "parameter":
        return Column(values.name.capitalize(), texts)
    if of_weights:
        return Column("Weight", [Notation(text) for text in texts])
    return Column("Effect on", [_EFFECTS.get(text, text) for text in texts])
