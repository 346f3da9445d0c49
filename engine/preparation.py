"""Gets a folder ready for a spec: refuse what must not be touched, and set aside what must not be used."""

import dataclasses
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from ..experiments import Spec
from ..solvers import InputError
from .extension import extend_manifest
from .folder import TEMPORARY_PREFIX, Folder
from .lock import LEASE_FILE, LOCK_FILE
from .manifest import FILE_NAME, Manifest, read_manifest, write_manifest
from .rewriting import SET_ASIDE, replace_file, set_aside
from .store import RESULTS, Run, holds_failures, next_file_number, scan


def plan(folder: Folder, spec: Spec) -> tuple[Manifest | None, Manifest]:
    """The stored manifest, and the one that the spec needs. Writes nothing."""
    names = folder.names()
    stored = read_manifest(folder)
    if stored is None:
        ours = (LOCK_FILE, LEASE_FILE, TEMPORARY_PREFIX, ".DS_Store")
        if strangers := [name for name in names if not name.startswith(ours)]:
            raise InputError(
                f"{folder.url()} is not a run (it has no {FILE_NAME}), and it holds {strangers[0]!r}. "
                "Nothing was changed. Give --out a new or empty folder."
            )
    # Until it has a row, a run may be redefined freely.
    has_rows = RESULTS in names or SET_ASIDE in names
    return stored, extend_manifest(stored if has_rows else None, spec)


def prepare(folder: Folder, spec: Spec, *, retry_failed: bool, note: Callable[[str], None]) -> Run:
    """The run as the spec finds it. Call with the lock held."""
    stored, manifest = plan(folder, spec)
    if manifest != stored:
        write_manifest(folder, manifest)
    for name in folder.names():
        if name.startswith(TEMPORARY_PREFIX):  # a killed driver's unfinished write
            folder.remove(name)
    run = scan(folder, manifest, folder.names(RESULTS))
    for name, reason in run.damaged:
        kept = set_aside(folder, name)
        note(f"Set {name} aside as {kept}, because {reason}. Rows that are missing will be recomputed.")
    if retry_failed and _release_failures(run):
        return scan(folder, manifest, folder.names(RESULTS))
    return dataclasses.replace(run, damaged=())


def _release_failures(run: Run) -> bool:
    """Make the planned failures missing again. Failures outside the plan stay as they are."""
    planned, number, released = run.manifest.planned, next_file_number(run), False
    for name in filter(holds_failures, run.files):
        rows = run.table(name)
        keys = zip(*(rows[column].to_pylist() for column in ("cell", "method", "replication")), strict=True)
        outside = np.array(
            [replication >= planned.get((cell, method), 0) for cell, method, replication in keys]
        )
        if not outside.all():
            replace_file(run, name, rows.filter(pa.array(outside)), number)
            number, released = number + 1, True
    return released
