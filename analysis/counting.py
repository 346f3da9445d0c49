"""Counting a run's rows and its failures, one file at a time."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from ..engine.store.result_files import KEYS, Run, positions_by_pair
from ..experiments.measures.monte_carlo import Ints
from ..experiments.measures.registry import INFERENCE_FAILED

STATUSES = ("ok", "unconverged", "failed")
_LONGEST_MESSAGE = 600


class Tally:
    """Numbers each cell and method that is planned or stored, and counts the rows that it reads."""

    def __init__(self, run: Run) -> None:
        cells = {cell.name: position for position, cell in enumerate(run.manifest.cells)}
        methods = {method.name: position for position, method in enumerate(run.manifest.methods)}
        stored = (pair for pair, states in run.states.items() if states.any())
        pairs = sorted({*run.manifest.planned, *stored}, key=lambda pair: (cells[pair[0]], methods[pair[1]]))
        self._run, self._numbers = run, {pair: number for number, pair in enumerate(pairs)}
        self._counts = {
            name: np.zeros(len(pairs), np.int64) for name in (*STATUSES, INFERENCE_FAILED, "older")
        }

    def read(self, file: str, columns: Sequence[str] = ()) -> tuple[Ints, pa.Table]:
        """The file's rows that did not fail: their pairs' numbers, and `replication` with these columns."""
        rows = self._run.table(file, [*KEYS, "status", "inference_failure", *columns])
        pairs = np.empty(len(rows), np.int64)
        for pair, positions in positions_by_pair(rows):
            pairs[positions] = self._numbers[pair]
        counted = {status: np.asarray(pc.equal(rows["status"], status)) for status in STATUSES}
        usable = ~counted["failed"]
        counted[INFERENCE_FAILED] = usable & np.asarray(rows["inference_failure"].is_valid())
        counted["older"] = usable & ("effects" not in self._run.files[file].columns)
        for name, chosen in counted.items():
            self._counts[name] += np.bincount(pairs[chosen], minlength=len(self._numbers))
        rows = rows.select(["replication", *columns])
        return pairs[usable], rows if usable.all() else rows.filter(usable)

    def pairs(self) -> pl.DataFrame:
        """`pair`, cell, method, and the counts of rows.

        They are ok, unconverged, failed, missing, planned, inference_failed and older (from before format 3).
        """
        counts = dict(self._counts)
        for name, by_pair in (("missing", self._run.missing()), ("planned", self._run.manifest.planned_rows)):
            counts[name] = np.array([by_pair.get(pair, 0) for pair in self._numbers], np.int64)
        names = pl.DataFrame(list(self._numbers), {"cell": pl.String, "method": pl.String}, orient="row")
        return pl.DataFrame({"pair": np.arange(len(names)), **names.to_dict(), **counts})


def count_rows(run: Run) -> pl.DataFrame:
    tally = Tally(run)
    for file in run.files:
        tally.read(file)
    return tally.pairs()


def numbered_frames(run: Run, columns: Sequence[str], pairs: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """File by file, the rows of these pairs, as `pair`, `replication` and the columns asked for."""
    numbers = pairs.lazy().select("cell", "method", "pair")
    for table in run.tables([*KEYS, *columns]):
        rows = pl.DataFrame(table).lazy().join(numbers, on=["cell", "method"])
        yield rows.select("pair", "replication", *columns).collect(engine="in-memory")


def failures(run: Run, pairs: pl.DataFrame, *, inference: bool = False) -> pl.DataFrame:
    """Each distinct message of the failed rows, or of the others' inference: its first row, and its count."""

    def first_of_each(rows: pl.DataFrame) -> pl.DataFrame:
        groups = rows.sort("pair", "replication").group_by("message", maintain_order=True)
        return groups.agg(pl.col("pair", "replication").first(), pl.col("count").sum())

    column, failed = "inference_failure" if inference else "message", pl.col("status") == "failed"
    chosen = ~failed & pl.col(column).is_not_null() if inference else failed
    parts = [pl.DataFrame(schema={"message": str, "pair": int, "replication": int, "count": int})]
    if pairs[INFERENCE_FAILED if inference else "failed"].sum():
        for rows in numbered_frames(run, ["status", column], pairs):
            each = rows.filter(chosen).with_columns(message=column, count=pl.lit(1, pl.Int64))
            parts.append(first_of_each(each))
    found = first_of_each(pl.concat(parts)).join(pairs, on="pair", maintain_order="left")
    return found.select("cell", "method", "replication", "message", "count")


def one_line(message: str | None) -> str:
    text = " ".join((message or "no message").split())
    return text if len(text) <= _LONGEST_MESSAGE else text[:_LONGEST_MESSAGE] + " ..."
