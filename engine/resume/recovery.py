"""Takes back rows that lie in a run's folder under another run's id.

Nothing says what spec such rows came from, so some of each id's rows for each cell and method are computed
again, and the rest are taken only if all of those agree.
"""

from collections import defaultdict
from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ...common.errors import InputError, StoreError
from ...common.text import counted
from ...common.warnings import Note, warn
from ...experiments import Spec
from ..store.folder import Folder
from ..store.manifest import write_manifest
from ..store.result_files import (
    KEYS,
    MISSING,
    RESULTS,
    STORED,
    Header,
    Run,
    next_file_number,
    positions_by_pair,
    read_header,
    read_sound_rows,
    read_table,
    scan,
    write_file,
)
from ..store.rewriting import DISCARDED, SET_ASIDE, own_name, widen
from ..store.rows import SCHEMA, Pair
from ..worker.study import Study
from .discarding import read_discards
from .recomputing import differences, recompute

CHECKED_ROWS = 5
_TOLERANCE = 1e-6  # another processor rounds differently, and the loss traces are single precision
_MOST_REASONS = 10


class Piece(NamedTuple):
    """One file's rows for one cell and method. `name` is the file's own, wherever it is moved."""

    name: str
    header: Header
    pair: Pair
    positions: NDArray[np.intp]
    replications: NDArray[np.int64]


def recoverable(run: Run, spec: Spec) -> list[Piece]:
    """The stray rows that the run lacks and that pass the check. They are marked stored in `run.states`."""
    groups: dict[tuple[str, Pair], list[Piece]] = defaultdict(list)
    places = unused_files(run.folder, run.files)
    for piece in _strays(run, places):
        groups[piece.header.run_id, piece.pair].append(piece)
    study = Study.of(spec, run.manifest.plan, run.manifest.unsharded().planned)
    taken, refused, checked = [], [], 0
    for (_, pair), pieces in groups.items():
        count = max(len(run.states.get(pair, ())), *(int(each.replications.max()) + 1 for each in pieces))
        states, lacking = run.states_of(pair, count).copy(), []
        for piece in pieces:
            if (new := states[piece.replications] == MISSING).any():
                lacking.append(
                    piece._replace(positions=piece.positions[new], replications=piece.replications[new])
                )
                states[piece.replications[new]] = STORED
        if not lacking:
            continue
        sample = _spread(lacking)
        if reason := _objection(run, pair, lacking) or _disagreement(run, study, places, sample):
            refused.append(f"{counted(_size(lacking), 'row')} of {pair[1]} in cell {pair[0]}: {reason}")
        else:
            run.states[pair], checked = states, checked + len(sample)
            taken += lacking
    _tell(run, taken, refused, checked)
    return taken


def take_back(run: Run, pieces: list[Piece]) -> Run:
    """Copy the rows into the run. Their files stay where they are."""
    session = {"wdsc": "unknown", "recovered": sorted({piece.header.run_id for piece in pieces})}
    manifest, folder = run.manifest.with_session(session), run.folder
    places = unused_files(folder, run.files)
    write_manifest(folder, manifest)
    by_file: dict[str, list[Piece]] = defaultdict(list)
    for piece in pieces:
        by_file[piece.name].append(piece)
    first = widen(run, next_file_number(run))  # so that all files have the same columns
    for number, (name, parts) in enumerate(by_file.items(), first):
        rows = _rows(run, places[name]).take(np.concatenate([each.positions for each in parts]))
        write_file(folder, manifest, rows, number, failed=False, origin=parts[0].header)
    return scan(folder, manifest, folder.names(RESULTS))


def unused_files(folder: Folder, used: Container[str] = ()) -> dict[str, str]:
    """Where the other sound files of finished rows lie now, by their own names. None was discarded."""
    paths = [f"{place}/{name}" for place in (RESULTS, SET_ASIDE) for name in folder.names(place)]
    discarded = {own_name(path) for path in paths if path.endswith(DISCARDED)}
    unused = (path for path in paths if path not in used and own_name(path) not in discarded)
    return {own_name(path): path for path in unused if read_sound_rows(folder, path)}


def _strays(run: Run, places: dict[str, str]) -> Iterator[Piece]:
    """The rows of other runs, except those that were discarded to be redone."""
    discards = read_discards(run.folder)
    for name, path in places.items():
        data = _read(run, path)
        if (header := read_header(data)).run_id != run.manifest.run_id:
            keys = read_table(data, KEYS)
            for pair, positions in positions_by_pair(keys):
                if not any(redo.covers(pair) for redo in discards.get(name, ())):
                    yield Piece(name, header, pair, positions, keys["replication"].to_numpy()[positions])


def _read(run: Run, path: str) -> bytes:
    if (data := read_sound_rows(run.folder, path)) is None:
        raise StoreError(f"{run.folder.url(path)} changed while it was being read. Try again.")
    return data


def _rows(run: Run, path: str) -> pa.Table:
    return read_table(_read(run, path), SCHEMA.names)


def _size(pieces: list[Piece]) -> int:
    return sum(len(piece.positions) for piece in pieces)


def _spread(pieces: list[Piece]) -> list[tuple[Piece, int]]:
    """A few rows, evenly spaced from the first replication to the last, each with its position."""
    owners = np.repeat(np.arange(len(pieces)), [len(piece.positions) for piece in pieces])
    positions = np.concatenate([piece.positions for piece in pieces])
    order = np.argsort(np.concatenate([piece.replications for piece in pieces]))
    chosen = order[np.unique(np.linspace(0, len(order) - 1, CHECKED_ROWS).round().astype(int))]
    return [(pieces[owners[index]], int(positions[index])) for index in chosen]


def _objection(run: Run, pair: Pair, pieces: list[Piece]) -> str:
    """Why the rows cannot be taken, whatever they hold. Empty if nothing speaks against them."""
    manifest = run.manifest
    if pair[0] not in manifest.plan.cells or pair[1] not in manifest.plan.methods:
        return "the spec has no cell and method of these names"
    if any(redo.covers(pair) for redo in manifest.redos):
        return "they were to be redone"
    if any(manifest.disowned(piece.header.code) & {*manifest.parts[pair[1]]} for piece in pieces):
        return "they come from another version of a plug-in"
    return ""


def _disagreement(run: Run, study: Study, places: dict[str, str], sample: list[tuple[Piece, int]]) -> str:
    """How the first sampled row that comes out otherwise differs. Empty if all agree."""
    for piece, position in sample:
        (stored,) = _rows(run, places[piece.name]).slice(position, 1).to_pylist()
        (row,) = recompute(study, piece.pair, stored["replication"], stored, piece.header).rows.to_pylist()
        if columns := differences(row, stored, piece.header, _TOLERANCE):
            return f"replication {stored['replication']} comes out with other {', '.join(columns[:3])}"
    return ""


def _tell(run: Run, taken: list[Piece], refused: list[str], checked: int) -> None:
    reasons = "".join(f"\n  {line}" for line in refused[:_MOST_REASONS])
    if len(refused) > _MOST_REASONS:
        reasons += f"\n  and {len(refused) - _MOST_REASONS:,} more"
    if refused and not taken and not run.manifest.sessions:
        raise InputError(
            f"No row in {run.folder.url()} can be recovered with this spec:{reasons}\n"
            "Nothing was changed. Give the spec and the seed that they were computed with."
        )
    if refused:
        warn(f"these rows cannot be recovered with this spec, and stay in {SET_ASIDE}/:{reasons}")
    if taken:
        warn(
            f"recovering {counted(_size(taken), 'row')}. {checked:,} of them, from every cell and method, "
            "were computed again and agree. The others are taken on trust.",
            Note,
        )
    elif not refused:
        warn(f"{run.folder.url()} has no rows left to recover.", Note)
