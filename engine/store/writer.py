"""Buffers finished rows and commits them in the background, so that a slow store never idles the actors."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from .lock import Lock
from .manifest import Manifest, Stop, write_manifest
from .messages import with_portable_messages
from .result_files import RESULTS, Run, next_file_number, scan, write_file
from .rewriting import widen
from .rows import SCHEMA

# The pause between commits grows with the run's age. Files then number in the hundreds even after
# many hours, and a killed driver loses at most that share of its work.
SHORTEST_PAUSE, LONGEST_PAUSE, PAUSE_SHARE = 2.0, 300.0, 0.02
BUFFER_BYTES = 32 * 2**20
LOOSE_TABLES = 500  # each costs some kilobytes beyond its rows, so this many are joined into one


class Writer:
    def __init__(self, run: Run, lock: Lock, session: dict[str, Any]) -> None:
        self._folder, self._manifest, self._lock = run.folder, run.manifest, lock
        self._stops: dict[str, Stop] = {}  # not yet committed
        self._unrecorded: dict[str, Any] | None = session  # it enters the manifest with its first rows
        self._number = next_file_number(run)
        self._schemas = {header.columns for header in run.files.values()}
        self._tables: list[pa.Table] = []
        self._bytes = self._joined = 0
        self._started = self._committed = time.monotonic()
        self._thread = ThreadPoolExecutor(1, "wdsc-writer")
        self._writing: Future[None] | None = None

    def add(self, rows: pa.Table) -> None:
        self._tables.append(rows)
        self._bytes += rows.get_total_buffer_size()
        if self._bytes >= BUFFER_BYTES:
            self._commit()
        elif len(self._tables) - self._joined >= LOOSE_TABLES:
            self._tables[self._joined :] = [pa.concat_tables(self._tables[self._joined :]).combine_chunks()]
            self._joined += 1

    def add_stop(self, cell: str, stop: Stop) -> None:
        """It enters the manifest after the rows that it rests on."""
        self._stops[cell] = stop

    def tick(self) -> None:
        """Commit if it is time to, and raise the error of a commit that has failed."""
        if self._writing and not self._writing.done():
            return
        self._wait()
        now = time.monotonic()
        pause = min(max(SHORTEST_PAUSE, PAUSE_SHARE * (now - self._started)), LONGEST_PAUSE)
        if (self._tables or self._stops) and now - self._committed >= pause:
            self._commit()

    def flush(self) -> None:
        if self._tables or self._stops:
            self._commit()
        self._wait()

    def close(self) -> None:
        with self._thread:
            self.flush()

    def _commit(self) -> None:
        self._wait()  # one commit at a time bounds the memory
        tables, stops, self._tables, self._stops = self._tables, self._stops, [], {}
        self._bytes = self._joined = 0
        self._committed = time.monotonic()
        self._writing = self._thread.submit(self._write, tables, stops)

    def _wait(self) -> None:
        if self._writing:
            try:
                self._writing.result()
            except KeyboardInterrupt:  # the user insists, so no longer wait for a store that is away
                self._folder.stop_retrying()
                raise

    def _write(self, tables: list[pa.Table], stops: dict[str, Stop]) -> None:
        self._lock.check()
        if self._unrecorded is not None:
            self._amend(self._manifest.with_session(self._unrecorded))
            self._unrecorded = None
        if tables:
            rows = with_portable_messages(pa.concat_tables(tables).combine_chunks())
            self._write_rows(self._like_stored_files(rows))
        if stops:
            self._amend(self._manifest.with_stops(self._manifest.plan.stops | stops))

    def _amend(self, manifest: Manifest) -> None:
        write_manifest(self._folder, manifest)
        self._manifest = manifest

    def _write_rows(self, rows: pa.Table) -> None:
        failed = pc.equal(rows["status"], "failed")
        self._write_file(rows.filter(pc.invert(failed)), failed=False)
        self._write_file(rows.filter(failed), failed=True)

    def _write_file(self, rows: pa.Table, *, failed: bool) -> None:
        if rows.num_rows:
            write_file(self._folder, self._manifest, rows, self._number, failed=failed)
            self._number += 1

    def _like_stored_files(self, rows: pa.Table) -> pa.Table:
        """Other tools read a folder only if its files agree, and an older run's have fewer columns.

        Those files stay as they are until a row has a value in a newer column.
        """
        if self._schemas <= {tuple(SCHEMA.names)}:
            return rows
        columns, *others = self._schemas
        if not others and all(rows[new].null_count == len(rows) for new in {*SCHEMA.names} - {*columns}):
            return rows.select(columns)
        self._number = widen(scan(self._folder, self._manifest, self._folder.names(RESULTS)), self._number)
        self._schemas.clear()
        return rows
