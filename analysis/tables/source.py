"""Filling a table for people from the tidy table. A measure that a run lacks leaves no trace in it."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from ...common.errors import SettingError
from ...engine.store.rows import Pair
from ...experiments.measures.entries import ALL, MEAN
from ...experiments.measures.registry import INFERENCE_FAILED
from ..performance.tidy import performance
from ..request import Request
from ..results import Results
from .levels import levels_note, levels_of
from .naming import Naming, period_column
from .table import Column, Notation, Table, counts, estimates, precision

PAIR = ["cell", "method"]

_ERRORS = "Monte Carlo standard errors are in parentheses; n counts the replications used."


@dataclass(frozen=True)
class Pick:
    """One column. Rows that have a period or a parameter of their own use that instead."""

    measure: str
    parameter: str = MEAN
    header: str = ""
    period: str = ALL


@dataclass(frozen=True, eq=False)
class Source:
    """A run's tidy table for some `pairs` of cell and method, and the choices that it was made with."""

    results: Results
    tidy: pl.DataFrame
    pairs: pl.DataFrame
    alpha: float
    versus: str | None

    @classmethod
    def of(cls, results: Results, alpha: float, versus: str | None, *, by_period: bool) -> Self:
        pairs = results.pairs.select(PAIR).filter(pl.col("method").ne_missing(versus))
        return cls(results, performance(results, alpha, versus, by_period=by_period), pairs, alpha, versus)

    def only(self, request: Request) -> Self:
        """The cells and methods that it asks for. No number changes, not even a slope over other cells."""
        if not request.cells and not request.methods:
            return self
        cells, methods = request.cells_of(self.results.manifest), request.methods_of(self.results.manifest)
        if methods == [self.versus]:
            raise SettingError(
                "method", f"name the methods to compare with {self.versus!r}, and not that one alone."
            )
        pairs = self.pairs.filter(pl.col("cell").is_in(cells), pl.col("method").is_in(methods))
        pairs = pairs.sort(pl.col("cell").cast(pl.Enum(cells)), pl.col("method").cast(pl.Enum(methods)))
        return replace(self, tidy=pairs.join(self.tidy, on=PAIR, maintain_order="left_right"), pairs=pairs)

    def without_repeats(self) -> Self:
        """With one fitted period, the measures of single periods' weights only repeat the final weights'."""
        if any(cell.settings["periods"] > 1 for cell in self.results.manifest.cells):
            return self
        repeats = pl.col("measure").is_in(["period_variance", "period_rmse"])
        return replace(self, tidy=self.tidy.filter(~repeats))

    @property
    def naming(self) -> Naming:
        return Naming(self.results)

    @property
    def methods(self) -> list[str]:
        return self.pairs["method"].unique(maintain_order=True).to_list()

    def has(self, measure: str) -> bool:
        return bool((self.tidy["measure"] == measure).any())

    def levels(self, kind: str) -> dict[Pair, float]:
        return self._levels[kind]

    @functools.cached_property
    def _levels(self) -> dict[str, dict[Pair, float]]:
        return {kind.name: levels_of(self.results, kind.name) for kind in self.results.inferences}

    def level_notes(self, rows: pl.DataFrame) -> list[str]:
        """The level of each kind of interval that these rows of the tidy table score."""
        notes = []
        for kind in self.results.inferences:
            scores = [each.name for each in self.results.measures if each.source == kind.name and each.score]
            pairs = rows.filter(pl.col("measure").is_in(scores))[PAIR].unique(maintain_order=True).rows()
            if pairs:
                notes.append(levels_note(kind, {pair: self.levels(kind.name)[pair] for pair in pairs}))
        if rows["measure"].is_in(self.naming.test_names).any():
            notes.append(f"The test's level is {self.alpha:g}.")
        return notes

    def titled(self, title: str) -> str:
        return title if self.versus is None else f"{title}, minus {self.versus}"

    def versus_notes(self) -> list[str]:
        if self.versus is None:
            return []
        return [f"Each entry is a difference from {self.versus}, on the replications that both have."]

    def rows(self, *measures: str, by: Sequence[str] = ()) -> pl.DataFrame:
        """The pairs that have any of these measures, in order, divided `by` period or parameter.

        Where any method could have them, a pair with no usable row is listed too, so that it is missed.
        """
        scored = self.tidy.filter(pl.col("measure").is_in(measures))
        if "period" not in by:
            scored = scored.filter(period=ALL)
        scored = scored.select(*PAIR, *by).unique(maintain_order=True)
        if list(by) == ["parameter", "period"]:  # the tidy table has the periods outermost
            scored = by_first_appearance(scored, by)
        listed = scored.select(PAIR)
        if len(scored) and any(self.results.measure(name).needs in (None, "weights") for name in measures):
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
        names = [pick.measure for pick in found]
        columns = self._estimates(found, len(rows)) + self._troubles(rows, names, with_counts=with_counts)
        if found:
            shown = pl.concat(found.values()).drop_nulls("measure")
            notes = [*self.naming.notes(shown), *notes]
        notes = [*notes, *self.versus_notes(), _ERRORS, *self.results.notes]
        sections = rows["cell"].to_list() if len(self.results.manifest.cells) > 1 else [""] * len(rows)
        labels = [self._labels(rows[key], names) for key in rows.columns if key != "cell"]
        return [Table(self.titled(title), sections, labels, columns, notes, section_header="Cell")]

    def _lookup(self, rows: pl.DataFrame, pick: Pick) -> pl.DataFrame:
        chosen = self.tidy.filter(measure=pick.measure).with_columns(pl.col("parameter").fill_null(MEAN))
        if "period" not in rows.columns:
            chosen = chosen.filter(period=pick.period)
        if "parameter" not in rows.columns:
            chosen = chosen.filter(parameter=pick.parameter)
        if pick.measure == "bias":  # weights sum to one, so their average bias is always zero
            chosen = chosen.filter(pl.col("parameter") != MEAN)
        return rows.join(chosen, on=rows.columns, how="left", maintain_order="left")

    def _labels(self, values: pl.Series, measures: Sequence[str]) -> Column:
        if values.name == "period":
            return period_column(values.to_list())
        if values.name == "parameter":
            return self.naming.parameter_column(values.to_list(), measures)
        return Column("Method", values.to_list())

    def _estimates(self, found: dict[Pick, pl.DataFrame], length: int) -> list[Column]:
        """n, and each pick's estimates, with an n of its own where that is smaller."""
        sizes = [frame["n"].fill_null(0).to_numpy() for frame in found.values()]
        n = pl.Series(np.max([np.zeros(length, np.int64), *sizes], axis=0))
        columns = [counts("n", n.to_list())]
        decimals = {}  # columns of one measure are rounded alike
        for measure in {pick.measure for pick in found}:
            alike = pl.concat(frame for pick, frame in found.items() if pick.measure == measure)
            decimals[measure] = precision(alike["value"].to_list(), alike["mcse"].to_list())
        for pick, frame in found.items():
            header = pick.header or self.naming.header(pick.measure)
            values, errors = frame["value"].to_list(), frame["mcse"].to_list()
            columns.append(estimates(header, values, errors, decimals[pick.measure]))
            if (frame["n"] != n).any():
                own_header = Notation(f"n ({header})") if isinstance(header, Notation) else f"n ({header})"
                columns.append(counts(own_header, frame["n"].fill_null(0).to_list()))
        return columns

    def _troubles(self, rows: pl.DataFrame, measures: Sequence[str], *, with_counts: bool) -> list[Column]:
        """The counts of rows that failed in some way, where there are any."""
        headers = {"failed": "Failed", "unconverged": "Unconv."} if with_counts else {}
        if any(self.results.measure(name).needs not in (None, "weights") for name in measures):
            headers[INFERENCE_FAILED] = "Inference failed"
        pairs = rows.join(self.results.pairs, on=PAIR, how="left", maintain_order="left")
        return [
            counts(header, pairs[name].to_list()) for name, header in headers.items() if pairs[name].sum()
        ]


def by_first_appearance(frame: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    """Sorted by these columns, whose values keep the order in which they first appear."""
    if not names:
        return frame
    numbered = pl.DataFrame({"row": range(len(frame)), **{f"by {name}": frame[name] for name in names}})
    firsts = numbered.select(pl.col("row").min().over(key).alias(key) for key in numbered.columns[1:])
    return frame.sort(firsts.get_columns(), maintain_order=True)
