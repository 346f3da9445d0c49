"""A run's verified rows as arrays, in an order that owes nothing to the files they came from."""

import functools
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from ..common.errors import InputError, suggest
from ..engine.store.manifest import Manifest
from ..engine.store.result_files import Run
from ..experiments.measures.columns import filled
from ..experiments.measures.entries import OWN_MEASURES, VALUES, Entry
from ..experiments.measures.intervals import LEVEL, IntervalKind
from ..experiments.measures.measure import Measure
from ..experiments.measures.monte_carlo import Ints
from ..experiments.measures.registry import STORED_COLUMNS, find_measure, kinds_among, measures_of
from .counting import Tally
from .notices import table_notes
from .performance.batch import Batch, FileRows, gather


@dataclass(frozen=True, eq=False)
class Results:
    """What the measures are computed from: `Tally.pairs`, and the rows that did not fail."""

    run: Run
    pairs: pl.DataFrame
    batches: tuple[Batch, ...]

    @property
    def manifest(self) -> Manifest:
        return self.run.manifest

    @functools.cached_property
    def entries(self) -> set[Entry]:
        """The labels of the named numbers that the rows hold."""
        return {key for batch in self.batches for key in batch.columns if isinstance(key, Entry)}

    @property
    def measures(self) -> list[Measure]:
        """Those that the rows may have, in the order of the tidy table."""
        return list(self._measures.values())

    def measure(self, name: str) -> Measure:
        return self._measures.get(name) or find_measure(name)

    @functools.cached_property
    def _measures(self) -> dict[str, Measure]:
        return measures_of(self.entries, self.manifest.plan.measures)

    @property
    def own_measures(self) -> list[str]:
        """In the latest spec's order, and then any that only earlier rows have."""
        return [each.name for each in self.measures if each.source == OWN_MEASURES]

    @property
    def values(self) -> list[str]:
        """The measures that are means of an estimator's named values."""
        return [each.name for each in self.measures if each.source == VALUES]

    @property
    def inferences(self) -> list[IntervalKind]:
        """The kinds of interval for the effects that the rows have."""
        return kinds_among(self.entries)

    @property
    def by_event_time(self) -> bool:
        """Whether some cell treats several units, so that its treated periods are event times."""
        return any(entry.period.startswith("+") for entry in self.entries)

    def levels(self, kind: str) -> list[float]:
        """The distinct true levels that the rows store for this kind of interval, in rising order."""
        stored = [batch.columns.get(Entry(kind, LEVEL), np.empty(0)) for batch in self.batches]
        return sorted({level for each in stored for level in np.unique(each[~np.isnan(each)]).tolist()})

    @functools.cached_property
    def notes(self) -> list[str]:
        return table_notes(self.run, self.pairs)

    def only(self, cells: Collection[str]) -> Self:
        pairs = self.pairs.filter(pl.col("cell").is_in(list(cells)))
        if len(pairs) == len(self.pairs):
            return self
        batches = (batch.take(np.isin(batch.pairs, pairs["pair"].to_numpy())) for batch in self.batches)
        return replace(self, pairs=pairs, batches=tuple(filter(len, batches)))

    def rows(self, cell: str) -> dict[str, Batch]:
        """A cell's usable rows, for each method that has any."""
        found = {}
        for pair, method in self._pairs_by_cell[cell]:
            for batch in self.batches:
                start, stop = batch.pairs.searchsorted([pair, pair + 1])
                if stop > start:
                    found[method] = batch.take(slice(start, stop))
        return found

    @functools.cached_property
    def _pairs_by_cell(self) -> dict[str, list[tuple[int, str]]]:
        found: dict[str, list[tuple[int, str]]] = {cell.name: [] for cell in self.manifest.cells}
        for pair, cell, method in self.pairs["pair", "cell", "method"].rows():
            found[cell].append((pair, method))
        return found

    def references(self, method: str) -> Ints:
        """By the number of each other method's pair, that of this method in the same cell; or else -1."""
        methods = set(self.pairs["method"])
        if method not in methods:
            raise InputError(f"The run has no method {method!r} to compare with. {suggest(method, methods)}")
        if len(methods) == 1:
            raise InputError(f"{method!r} is the run's only method, so there is nothing to compare it with.")
        own = self.pairs.filter(method=method).select("cell", reference="pair")
        others = self.pairs.filter(pl.col("method") != method).join(own, on="cell")
        references = np.full(self.pairs["pair"][-1] + 1, -1)
        references[others["pair"].to_numpy()] = others["reference"].to_numpy()
        return references


def load_results(run: Run) -> Results:
    tally, files = Tally(run), []
    for file, header in run.files.items():
        pairs, rows = tally.read(file, [name for name in header.columns if name in STORED_COLUMNS])
        files.append(
            FileRows(pairs, rows["replication"].to_numpy(), filled(rows.drop_columns("replication")))
        )
    counts = tally.pairs()
    return Results(run, counts, gather([file for file in files if len(file.pairs)], len(counts)))
