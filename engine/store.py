"""The result files: immutable Parquet, each named after its checksum, and the only record of progress."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from ..solvers import InputError
from .errors import StoreError
from .folder import Folder, Location, open_folder
from .manifest import FILE_NAME, Manifest, read_manifest
from .rows import SCHEMA, Pair

RESULTS = "results"
MISSING, STORED, FAILED = 0, 1, 2

Replications = NDArray[np.int64]

# Failed rows have files of their own, so that a retry can set them aside and leave the others untouched.
_FILE = re.compile(r"(?P<kind>rows|failed)-(?P<number>\d{6,})-(?P<checksum>[0-9a-f]{16})\.parquet")
_RUN_ID = b"wdsc.run_id"


class Damage(NamedTuple):
    """A file that is never used. `name` is relative to the run's folder."""

    name: str
    reason: str


class Header(NamedTuple):
    """What a sound file says of itself."""

    columns: tuple[str, ...]


@dataclass(frozen=True)
class Run:
    """A snapshot of a run's folder. `states` holds MISSING, STORED or FAILED for each replication."""

    folder: Folder
    manifest: Manifest
    files: dict[str, Header]
    damaged: tuple[Damage, ...]
    states: dict[Pair, NDArray[np.uint8]]

    def tables(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Those columns of the sound files, one file at a time."""
        return (self.table(name, columns) for name in self.files)

    def table(self, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        """By default the file's own columns. One that was added after the file was written is null."""
        data = self.folder.read(name)
        if data is None or _checksum(data) not in name:
            raise StoreError(f"{self.folder.url(name)} changed while the run was being read. Try again.")
        table = pq.ParquetFile(pa.BufferReader(data)).read(columns, use_threads=False)
        for column in columns or ():
            if column not in table.column_names:
                table = table.append_column(column, pa.nulls(table.num_rows, SCHEMA.field(column).type))
        return table if columns is None else table.select(columns)

    def planned_states(self) -> Iterator[tuple[Pair, NDArray[np.uint8]]]:
        for pair, count in self.manifest.planned.items():
            yield pair, _padded(self.states.get(pair), count)[:count]

    def missing(self) -> dict[Pair, int]:
        """How many planned rows are not stored."""
        return {pair: int((states == MISSING).sum()) for pair, states in self.planned_states()}


def open_run(location: Location) -> Run:
    """Read a run's manifest and verify every result file. Safe while a driver writes."""
    folder = open_folder(location)
    # Listing first: a driver updates the manifest before it writes rows under new names.
    names = folder.names(RESULTS)
    manifest = read_manifest(folder)
    if manifest is None:
        raise InputError(f"{folder.url()} is not a run: it has no {FILE_NAME}. Name the --out of `wdsc run`.")
    return scan(folder, manifest, names)


def scan(folder: Folder, manifest: Manifest, names: Sequence[str]) -> Run:
    files, damaged = {}, []
    states: dict[Pair, NDArray[np.uint8]] = {}
    # Failures come last, so that a stale one in a copied run yields to the row that replaced it.
    for base_name in sorted(names, key=lambda name: (name.startswith("failed-"), _file_number(name), name)):
        name = f"{RESULTS}/{base_name}"
        if not name.endswith(".parquet"):
            continue
        parts = _FILE.fullmatch(base_name)
        if parts is None:
            damaged.append(Damage(name, "wdsc did not write a file of this name"))
        elif (data := folder.read(name)) is None:
            continue  # a driver has just set it aside
        elif _checksum(data) != parts["checksum"]:
            damaged.append(Damage(name, "its content does not match its checksum"))
        elif reason := _record(data, manifest, states, FAILED if holds_failures(name) else STORED):
            damaged.append(Damage(name, reason))
        else:
            files[name] = Header(tuple(pq.read_schema(pa.BufferReader(data)).names))
    return Run(folder, manifest, files, tuple(damaged), states)


def write_file(folder: Folder, manifest: Manifest, rows: pa.Table, number: int, *, failed: bool) -> None:
    """Commit rows as one file. It is built in memory, so a fault never leaves a valid-looking part."""
    sink = pa.BufferOutputStream()
    marked = rows.replace_schema_metadata({_RUN_ID: manifest.run_id})
    pq.write_table(marked, sink, compression="zstd", row_group_size=20_000, write_page_checksum=True)
    data = sink.getvalue().to_pybytes()
    folder.write(f"{RESULTS}/{'failed' if failed else 'rows'}-{number:06d}-{_checksum(data)}.parquet", data)


def next_file_number(run: Run) -> int:
    return max(map(_file_number, run.files), default=0) + 1


def holds_failures(name: str) -> bool:
    return name.startswith(f"{RESULTS}/failed-")


def _file_number(name: str) -> int:
    parts = _FILE.search(name)
    return int(parts["number"]) if parts else 0


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _record(data: bytes, manifest: Manifest, states: dict[Pair, NDArray[np.uint8]], state: int) -> str | None:
    """Note which rows a file holds, or say why it must not be used."""
    file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=["cell", "method"])
    if (file.schema_arrow.metadata or {}).get(_RUN_ID) != manifest.run_id.encode():
        return "it belongs to another run"
    groups = dict(_replications_by_pair(file.read(["cell", "method", "replication"], use_threads=False)))
    cells, methods = {cell.name for cell in manifest.cells}, {method.name for method in manifest.methods}
    for pair, replications in groups.items():
        if pair[0] not in cells or pair[1] not in methods:
            return f"it holds a cell or method that {FILE_NAME} does not describe"
        states[pair] = _padded(states.get(pair), int(replications.max()) + 1)
        if states[pair][replications].any():
            return "it repeats rows of an earlier file"
    for pair, replications in groups.items():
        states[pair][replications] = state
    return None


def _replications_by_pair(keys: pa.Table) -> Iterator[tuple[Pair, Replications]]:
    cell, method = (keys.unify_dictionaries()[name].combine_chunks() for name in ("cell", "method"))
    cells, methods = cell.dictionary.to_pylist(), method.dictionary.to_pylist()
    codes = cell.indices.to_numpy().astype(np.int64) * len(methods) + method.indices.to_numpy()
    order = np.argsort(codes, kind="stable")
    distinct, starts = np.unique(codes[order], return_index=True)
    for code, replications in zip(
        distinct, np.split(keys["replication"].to_numpy()[order], starts[1:]), strict=True
    ):
        yield (cells[code // len(methods)], methods[code % len(methods)]), replications


def _padded(states: NDArray[np.uint8] | None, length: int) -> NDArray[np.uint8]:
    if states is None:
        return np.zeros(length, np.uint8)
    return states if len(states) >= length else np.pad(states, (0, length - len(states)))
