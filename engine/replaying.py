"""`replay`: recompute one replication in this process, and compare it with what is stored."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow.compute as pc

from ..experiments import load_spec
from ..experiments.data_file import digest_of
from ..solvers import InputError
from ..solvers.errors import suggest
from .folder import Location
from .rows import SCHEMA
from .runner import local_worker
from .store import Run, open_run
from .worker import Study, single_threaded

_CIRCUMSTANCES = ("seconds", "node", "device")


@dataclass(frozen=True)
class Replay:
    """A recomputed row, the stored one if there is any, and the columns in which they differ."""

    row: dict[str, Any]
    stored: dict[str, Any] | None
    differences: tuple[str, ...]


def replay(location: Location, cell: str, replication: int, *, method: str | None = None) -> list[Replay]:
    """One `Replay` for each method, or for the one named. Nothing is written."""
    run = open_run(location)
    cells = {each.name: each.settings for each in run.manifest.cells}
    methods = {each.name: each.settings for each in run.manifest.methods}
    for kind, name, known in (("cell", cell, cells), ("method", method, methods)):
        if name is not None and name not in known:
            raise InputError(f"{run.folder.url()} has no {kind} {name!r}. {suggest(name, known)}")
    if not 0 <= replication < 2**32:
        raise InputError(f"There is no replication {replication}. They are numbered from 0.")
    stored = _stored_rows(run, cell, replication)
    return [
        _replay_one(run, (cell, cells[cell]), (name, settings), replication, stored.get(name))
        for name, settings in methods.items()
        if method in (None, name)
    ]


def _stored_rows(run: Run, cell: str, replication: int) -> dict[str, dict[str, Any]]:
    wanted = (pc.field("cell") == cell) & (pc.field("replication") == replication)
    return {
        row["method"]: row for table in run.tables(SCHEMA.names) for row in table.filter(wanted).to_pylist()
    }


def _with_paths(run: Run, settings: dict[str, Any]) -> dict[str, Any]:
    digests = {key: value for key, value in settings.items() if str(value) in run.manifest.data}
    return settings | {key: _find_data(run, digest) for key, digest in digests.items()}


def _find_data(run: Run, digest: str) -> Path:
    recorded = Path(run.manifest.data[digest])
    for path in (recorded, Path(recorded.name), Path(run.folder.url(recorded.name))):
        if path.is_file() and digest_of(path) == digest:
            return path
    raise InputError(
        f"The run was computed from {recorded}, which is gone or has changed. Put that file ({digest}) "
        "there, in the current folder or in the run's folder."
    )


def _replay_one(
    run: Run,
    cell: tuple[str, dict[str, Any]],
    method: tuple[str, dict[str, Any]],
    replication: int,
    stored: dict[str, Any] | None,
) -> Replay:
    spec = load_spec({"design": _with_paths(run, cell[1]), "methods": {"replayed": method[1]}})
    study = Study(run.manifest.seed, {cell[0]: spec.cells[0].design}, {method[0]: spec.methods[0]})
    worker = local_worker(study, "auto" if stored and stored["device"].startswith("cuda") else "cpu")
    with single_threaded():
        (row,) = worker.run((cell[0], method[0]), [replication]).rows.to_pylist()
    # A column is null in rows that were stored before it existed.
    compared = (
        name for name, was in (stored or {}).items() if was is not None and name not in _CIRCUMSTANCES
    )
    return Replay(row, stored, tuple(name for name in compared if stored and row[name] != stored[name]))
