"""How far a run has got, and what went wrong in it."""

import html
from dataclasses import dataclass, field

import polars as pl

from ..engine.store.location import Location
from ..engine.store.result_files import open_run
from .counting import STATUSES, count_rows, failures, one_line
from .notices import (
    absence_notices,
    damage_notices,
    how_to_finish,
    partial_notice,
    precision_notice,
    version_notice,
)
from .tables.table import Column, Table, counts
from .tables.text import as_text, wrap

_COUNTS = ("planned", *STATUSES, "missing")
_STOPS = {"cell": str, "replications": int, "reason": str, "mcse": float}
_MOST_ROWS = 30
_MOST_FAILURES = 5


@dataclass(frozen=True, eq=False)
class Status:
    """A snapshot of a run. Printing it gives what `wdsc status` shows.

    Attributes:
        name: The study's name.
        counts: Columns cell, method, planned, ok, unconverged, failed and missing.
        failures: A row for each distinct message: the cell, method and replication where it first arose,
            the message and its count.
        damaged: A sentence for each file that is not used.
        stops: With a precision target, a row for each cell that has stopped: cell, replications, reason
            ("reached", "limit" or "undefined") and mcse.
        notes: Sentences on the stops, on bootstraps and placebo tests that failed, and on rows from other
            versions of the code.
        remedy: How to compute the rows that are missing.
    """

    name: str
    counts: pl.DataFrame
    failures: pl.DataFrame
    damaged: tuple[str, ...]
    stops: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=_STOPS))
    notes: tuple[str, ...] = ()
    remedy: str = ""

    @property
    def complete(self) -> bool:
        """Whether every planned row is stored, none failed and no file is damaged."""
        return not (self.damaged or self.counts["missing"].sum() or self.counts["failed"].sum())

    def __str__(self) -> str:
        blocks = [as_text([self._table()]), *self._failure_blocks(), *map(wrap, self.damaged + self.notes)]
        verdicts = [f"{notice} {self.remedy}" for notice in partial_notice(self.counts)]
        if len(self.failures):
            verdicts.append(
                f"Failed rows: {self.counts['failed'].sum():,}. A run with `retry_failed=True` computes them "
                "again, if its spec asks for them."
            )
        if self.complete:
            verdicts.append(f"Complete: all {self.counts['planned'].sum():,} planned rows are stored.")
        return "\n\n".join(filter(None, [*blocks, "\n".join(map(wrap, verdicts))]))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"

    def _table(self) -> Table:
        cells = self.counts["cell"].n_unique()
        by_cell = cells > 1 and len(self.counts) <= _MOST_ROWS
        rows = self.counts if by_cell else counts_by_method(self.counts)
        return Table(
            self.name + (f", summed over {cells:,} cells" if cells > 1 and not by_cell else ""),
            rows["cell"].to_list() if by_cell else [""] * len(rows),
            [Column("Method", rows["method"].to_list())],
            count_columns(rows),
        )

    def _failure_blocks(self) -> list[str]:
        blocks = [f"{wrap(where)}\n{wrap(message, '  ')}" for where, message in first_failures(self.failures)]
        if others := len(self.failures) - len(blocks):
            blocks.append(f"Other messages: {others:,}. They are in the results' `message` column.")
        return blocks


def status(location: Location) -> Status:
    """Count a run's rows and gather its failures. Safe while the run is going on.

    Args:
        location: The run's folder, or its `s3://` or `gs://` address.

    Returns:
        A snapshot, which prints as `wdsc status` does.
    """
    run = open_run(location)
    pairs = count_rows(run)
    shown = pairs.select("cell", "method", *_COUNTS)
    manifest = run.manifest
    stops = pl.DataFrame([{"cell": cell, **dict(stop)} for cell, stop in manifest.plan.stops.items()], _STOPS)
    notes = (*absence_notices(run, pairs), *precision_notice(manifest), *version_notice(manifest))
    damaged = tuple(damage_notices(run))
    return Status(manifest.name, shown, failures(run, pairs), damaged, stops, notes, how_to_finish(run))


def counts_by_method(pairs: pl.DataFrame) -> pl.DataFrame:
    return pairs.group_by("method", maintain_order=True).agg(pl.col(_COUNTS).sum())


def count_columns(rows: pl.DataFrame) -> list[Column]:
    return [counts("OK" if name == "ok" else name.capitalize(), rows[name].to_list()) for name in _COUNTS]


def first_failures(found: pl.DataFrame) -> list[tuple[str, str]]:
    """For the first few messages: where each arose, and its text on one line."""
    described = []
    for cell, method, replication, message, count in found.head(_MOST_FAILURES).iter_rows():
        others = f" (and {count - 1:,} more with this message)" if count > 1 else ""
        where = f"{method} failed in cell {cell}, replication {replication}{others}:"
        described.append((where, one_line(message)))
    return described
