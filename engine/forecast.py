"""`dry_run`: try each method, and estimate what a run would take. Nothing is written."""

import os
from dataclasses import dataclass
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from rich.filesize import decimal

from ..experiments import Spec, load_spec
from ..experiments.loading import SpecSource
from . import cluster
from .extension import extend_manifest
from .folder import Location, open_folder
from .options import checked_options
from .preparation import foresee
from .progress import printable
from .rows import Pair
from .stopping import Stopping
from .store import MISSING, Run, parquet_bytes
from .worker import Result, Study, Worker, local_worker, single_threaded

# A first call pays for imports and caches, so a method is repeated unless that call took long.
_LONG_SECONDS, _TRIAL_SECONDS, _TRIAL_ROWS = 5.0, 0.2, 30
_MOST_CELLS = 20


class _Trial(NamedTuple):
    seconds: float  # for each row
    size: float
    failure: str
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Forecast:
    """Printing it gives what `wdsc run --dry-run` shows.

    `rows` has the rows left in each cell; with a precision target, the most that there can be. `seconds` is
    one worker's time for them, and `disk` their bytes. `failures` has a traceback for each failing method.
    """

    rows: dict[str, int]
    seconds: float
    disk: int
    failures: dict[str, str]
    text: str

    def __str__(self) -> str:
        return self.text


def dry_run(
    spec: Spec | SpecSource,
    out: Location | None = None,
    *,
    replications: int | None = None,
    workers: int | None = None,
    device: str = "auto",
    address: str | None = None,
    retry_failed: bool = False,
    on_edit: str = "refuse",
) -> Forecast:
    """Check and refuse as `run` would, and try each method here, in the smallest and largest cell."""
    options = checked_options(
        workers=workers, device=device, address=address, retry_failed=retry_failed, on_edit=on_edit
    )
    spec = load_spec(spec, replications=replications)
    if out is None:
        run = Run(open_folder("."), extend_manifest(None, spec), {}, (), {})
    else:
        run = foresee(open_folder(out), spec, options)
    stopping = Stopping.of(run)
    manifest = run.manifest.with_stops(stopping.stops if stopping else {})
    left = {
        pair: int((run.states_of(pair, count) == MISSING).sum()) for pair, count in manifest.planned.items()
    }
    study = Study.of(spec, manifest.plan, left)
    worker = local_worker(study, options.device)
    sizes = {cell: design.values_per_draw for cell, design in study.designs.items()}
    ends = {
        sizes[cell]: cell for cell in (min(sizes, key=sizes.__getitem__), max(sizes, key=sizes.__getitem__))
    }

    seconds, disk, failures, lines = 0.0, 0.0, {}, []
    for method in study.methods:
        with single_threaded():
            trials = [_try(worker, (cell, method)) for cell in ends.values()]
        counts = np.array([left[cell, method] for cell in sizes])
        own = float(counts @ np.interp(list(sizes.values()), list(ends), [each.seconds for each in trials]))
        seconds += own
        disk += counts @ np.interp(list(sizes.values()), list(ends), [each.size for each in trials])
        verdict = f"ok, {counts.sum():,} rows left, about {_duration(own)}"
        if failure := next((each.failure for each in trials if each.failure), ""):
            failures[method], verdict = failure, f"FAILED in {failure}"
        lines.append(f"  {method}: {verdict}")
        lines += dict.fromkeys(f"    Warning: {warning}" for each in trials for warning in each.warnings)

    rows = {cell: sum(left[cell, method] for method in study.methods) for cell in sizes}
    own_machine = options.address is None and not cluster.is_connected() and worker.device == "cpu"
    count = options.workers if options.workers is not None else os.cpu_count() if own_machine else 1
    least = stopping and sum(int((states == MISSING).sum()) for _, states in stopping.states())
    total = f"{sum(rows.values()):,}" if least is None else f"{least:,} to {sum(rows.values()):,}"
    bound = "about" if least is None else "at most about"
    text = [
        f"{spec.name}: dry run, so nothing is written.",
        f"Cells ({len(rows):,}), each with {_replications(spec)}:",
        *(f"  {cell}: {number:,} rows left" for cell, number in list(rows.items())[:_MOST_CELLS]),
        *([f"  and {len(rows) - _MOST_CELLS:,} more"] if len(rows) > _MOST_CELLS else []),
        f"Methods ({len(study.methods):,}), tried on {worker.device_names[worker.device]}:",
        *lines,
        f"Work left: {total} of {sum(manifest.planned.values()):,} rows.",
        f"Time: {bound} {_duration(seconds / (count or 1))} on {_workers(count or 1)}, plus start-up.",
        f"Disk: {bound} {decimal(round(disk))}.",
    ]
    shown = text[:-2] if failures else text  # a failure is quick and small, and says nothing of the cost
    return Forecast(rows, seconds, round(disk), failures, printable("\n".join(shown), keep="\n"))


def _try(worker: Worker, pair: Pair) -> _Trial:
    """One batch, which is one replication except where more cost no more."""
    batch = worker.study.batch_size(pair, worker.device)
    results: list[Result] = []
    while _needs_more([each.seconds for each in results], batch):
        results.append(result := worker.run(pair, range(len(results) * batch, (len(results) + 1) * batch)))
        if result.failures:
            replication, message = result.failures[0]
            where = f"cell {pair[0]}, replication {replication}"
            return _Trial(0, 0, f"{where}:\n{result.traceback.rstrip() or message}", result.warnings)
    rows = pa.concat_tables(each.rows for each in results)
    # The difference leaves out what a file costs however few its rows.
    size = (
        (len(parquet_bytes(rows)) - len(parquet_bytes(rows[:1]))) / (len(rows) - 1)
        if rows[1:]
        else rows.nbytes
    )
    seconds = float(np.median([each.seconds for each in results[1:] or results])) / batch
    return _Trial(seconds, size, "", results[0].warnings)


def _needs_more(seconds: list[float], batch: int) -> bool:
    if len(seconds) < 2:
        return sum(seconds) < _LONG_SECONDS
    return sum(seconds[1:]) < _TRIAL_SECONDS and len(seconds) * batch < _TRIAL_ROWS


def _replications(spec: Spec) -> str:
    if spec.precision is None:
        return f"{spec.replications:,} replications"
    least = spec.precision.checkpoint_after(0, spec.replications)
    return f"{least:,} to {spec.replications:,} replications, until {spec.precision}"


def _duration(seconds: float) -> str:
    return f"{seconds:.2g} s" if seconds < 59.5 else str(timedelta(seconds=round(seconds)))


def _workers(count: int) -> str:
    return "1 worker" if count == 1 else f"{count:,} workers"
