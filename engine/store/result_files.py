"""The result files: immutable Parquet, each named after its checksum, and the only record of progress."""

import hashlib
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from ...common.errors import StoreError
from .folder import Folder
from .location import Location, open_folder
from .manifest import FILE_NAME, FORMAT_VERSION, Manifest, require_manifest
from .rows import SCHEMA, Pair

RESULTS = "results"
MISSING, STORED, FAILED = 0, 1, 2
ELSEWHERE = 3  # left to another shard

KEYS = ("cell", "method", "replication")

States = NDArray[np.uint8]

# Failed rows have files of their own, so that a retry can set them aside and leave the others untouched.
_FILE = re.compile(r"(?P<kind>rows|failed)-(?P<number>\d{6,})-(?P<checksum>[0-9a-f]{16})\.parquet")
_RUN_ID, _CODE, _FORMAT, _REDOS = b"wdsc.run_id", b"wdsc.code", b"wdsc.format", b"wdsc.redos"

FOREIGN = "it belongs to another run (if its rows come from this spec, `wdsc run` can recover them)"
_REPEATED = "it repeats rows of an earlier file"


class Damage(NamedTuple):
    """A file that is never used. `name` is relative to the run's folder."""

    name: str
    reason: str


class Header(NamedTuple):
    """What a file says of itself.

    `code` has the version of each plug-in that computed its rows, and `format` that of the wdsc that did (2
    stands for 1 too). `redos` counts the run's requests to redo rows when the file was written.
    """

    columns: tuple[str, ...]
    run_id: str
    code: dict[str, str]
    format: int
    redos: int


@dataclass(frozen=True)
class Run:
    """A snapshot of a run's folder. `states` holds MISSING, STORED or FAILED for each replication.

    `hidden` marks the rows of some files that do not count, since they wait to be set aside by a redo.
    """

    folder: Folder
    manifest: Manifest
    files: dict[str, Header]
    damaged: tuple[Damage, ...]
    states: dict[Pair, States]
    hidden: dict[str, NDArray[np.bool_]] = field(default_factory=dict)

    def tables(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Those columns of the sound files, one file at a time."""
        return (self.table(name, columns) for name in self.files)

    def table(self, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        """By default the file's own columns. One that was added after the file was written is null."""
        data = self.folder.read(name)
        if data is None or _checksum(data) not in name:
            raise StoreError(f"{self.folder.url(name)} changed while the run was being read. Try again.")
        rows = read_table(data, columns)
        return rows.filter(pa.array(~self.hidden[name])) if name in self.hidden else rows

    def states_of(self, pair: Pair, count: int) -> States:
        return _padded(self.states.get(pair), count)[:count]

    def planned_states(self) -> Iterator[tuple[Pair, States]]:
        for pair, count in self.manifest.planned.items():
            own = self.manifest.plan.own_replications(count)
            states = np.full(count, ELSEWHERE, np.uint8)
            states[own.start :: own.step] = self.states_of(pair, count)[own.start :: own.step]
            yield pair, states

    def missing(self) -> dict[Pair, int]:
        """How many planned rows are not stored."""
        return {pair: int((states == MISSING).sum()) for pair, states in self.planned_states()}


def open_run(location: Location) -> Run:
    """Read a run's manifest and verify every result file. Safe while a driver writes."""
    folder = open_folder(location)
    # Listing first: a driver updates the manifest before it writes rows under new names.
    names = folder.names(RESULTS)
    return _without_rows_to_redo(scan(folder, require_manifest(folder), names))


def _without_rows_to_redo(run: Run) -> Run:
    """They never count, even if a driver died before it had set them aside. Their files' other rows do."""
    redos = run.manifest.redos
    if all(redo.cleared for redo in redos):
        return run
    hidden = {}
    for name, header in run.files.items():
        keys = run.table(name, KEYS)
        hidden[name] = np.zeros(len(keys), np.bool_)
        for pair, positions in positions_by_pair(keys):
            if any(redo.covers(pair) for redo in redos[header.redos :]):
                hidden[name][positions] = True
                run.states[pair][keys["replication"].to_numpy()[positions]] = MISSING
    files = {name: header for name, header in run.files.items() if not hidden[name].all()}
    # The driver copies a file's other rows before it sets the file aside, so for a moment both exist.
    damaged = tuple(each for each in run.damaged if each.reason != _REPEATED)
    return replace(run, files=files, damaged=damaged, hidden=hidden)


def scan(folder: Folder, manifest: Manifest, names: Sequence[str]) -> Run:
    files, damaged = {}, []
    states: dict[Pair, States] = {}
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
            files[name] = read_header(data)
    return Run(folder, manifest, files, tuple(damaged), states)


def read_table(data: bytes, columns: Sequence[str] | None = None) -> pa.Table:
    table = pq.ParquetFile(pa.BufferReader(data)).read(columns, use_threads=False)
    for column in columns or ():
        if column not in table.column_names:
            table = table.append_column(column, pa.nulls(table.num_rows, SCHEMA.field(column).type))
    return table if columns is None else table.select(columns)


def read_header(data: bytes) -> Header:
    schema = pq.read_schema(pa.BufferReader(data))
    said = schema.metadata or {}
    run_id, code = said.get(_RUN_ID, b"").decode(), json.loads(said.get(_CODE, "{}"))
    return Header(tuple(schema.names), run_id, code, int(said.get(_FORMAT, 2)), int(said.get(_REDOS, 0)))


def read_sound_rows(folder: Folder, name: str) -> bytes | None:
    """A file of finished rows, in use or set aside. None if it is anything else, or is damaged."""
    parts = _FILE.match(name.rpartition("/")[2])
    data = folder.read(name) if parts and parts["kind"] == "rows" else None
    return data if parts and data and _checksum(data) == parts["checksum"] else None


def write_file(
    folder: Folder,
    manifest: Manifest,
    rows: pa.Table,
    number: int,
    *,
    failed: bool,
    origin: Header | None = None,
) -> None:
    """Commit rows as one file. `origin` is the file that they come from, unless they are new.

    It is built in memory, so a fault never leaves a valid-looking part.
    """
    metadata = {
        _RUN_ID: manifest.run_id,
        _CODE: json.dumps(origin.code if origin else manifest.latest_code),
        _FORMAT: str(origin.format if origin else FORMAT_VERSION),
        _REDOS: str(len(manifest.redos)),
    }
    data = parquet_bytes(rows.replace_schema_metadata(metadata))
    folder.write(f"{RESULTS}/{'failed' if failed else 'rows'}-{number:06d}-{_checksum(data)}.parquet", data)


def parquet_bytes(rows: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(rows, sink, compression="zstd", row_group_size=20_000, write_page_checksum=True)
    return bytes(sink.getvalue())


def next_file_number(run: Run) -> int:
    return max(map(_file_number, run.files), default=0) + 1


def holds_failures(name: str) -> bool:
    return name.startswith(f"{RESULTS}/failed-")


def _file_number(name: str) -> int:
    parts = _FILE.search(name)
    return int(parts["number"]) if parts else 0


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _record(data: bytes, manifest: Manifest, states: dict[Pair, States], state: int) -> str | None:
    """Note which rows a file holds, or say why it must not be used."""
    header = read_header(data)
    if header.run_id != manifest.run_id:
        return FOREIGN
    file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=["cell", "method"])
    keys = file.read(KEYS, use_threads=False)
    numbers = keys["replication"].to_numpy()
    groups = {pair: numbers[positions] for pair, positions in positions_by_pair(keys)}
    cells, parts = {cell.name for cell in manifest.cells}, manifest.parts
    disowned = manifest.disowned(header.code)
    for pair, replications in groups.items():
        if pair[0] not in cells or pair[1] not in parts:
            return f"it holds a cell or method that {FILE_NAME} does not describe"
        if not disowned.isdisjoint(parts[pair[1]]):
            return "its rows come from code that has been replaced"
        if any(redo.cleared and redo.covers(pair) for redo in manifest.redos[header.redos :]):
            return "it holds rows that a request to redo has replaced"
        states[pair] = _padded(states.get(pair), int(replications.max()) + 1)
        if states[pair][replications].any():
            return _REPEATED
    for pair, replications in groups.items():
        states[pair][replications] = state
    return None


def positions_by_pair(rows: pa.Table) -> Iterator[tuple[Pair, NDArray[np.intp]]]:
    """Where each cell and method's rows lie in the table."""
    names = rows.select(["cell", "method"]).unify_dictionaries()
    cell, method = (column.combine_chunks().dictionary_encode() for column in names.columns)
    cells, methods = cell.dictionary.to_pylist(), method.dictionary.to_pylist()
    codes = cell.indices.to_numpy().astype(np.int64) * len(methods) + method.indices.to_numpy()
    order = np.argsort(codes, kind="stable")
    distinct, starts = np.unique(codes[order], return_index=True)
    for code, positions in zip(distinct, np.split(order, starts[1:]), strict=True):
        yield (cells[code // len(methods)], methods[code % len(methods)]), positions


def _padded(states: States | None, length: int) -> States:
    if states is None:
        return np.zeros(length, np.uint8)
    return states if len(states) >= length else np.pad(states, (0, length - len(states)))
