"""Takes result files out of use. They are set aside, never deleted, and a crash loses no row."""

import pyarrow as pa

from .folder import Folder
from .manifest import FILE_NAME, Manifest, write_manifest
from .result_files import Run, holds_failures, write_file
from .rows import SCHEMA

SET_ASIDE = "set-aside"
DISCARDED = ".discarded"


def set_aside(folder: Folder, name: str, *, recoverable: bool = False) -> str:
    """A file that is not `recoverable` says so in its name, wherever it is copied."""
    # The number keeps the file out of scans for *.parquet.
    kept = f"{SET_ASIDE}/{name.rpartition('/')[2]}.{len(folder.names(SET_ASIDE)) + 1}"
    if not recoverable:
        kept += DISCARDED
    folder.move(name, kept)
    return kept


def own_name(path: str) -> str:
    """The part of a result file's name that stays the same wherever it is moved."""
    return path.rpartition("/")[2].partition(".")[0]


def set_manifest_aside(folder: Folder, manifest: Manifest) -> None:
    """Keep a copy of one that a new run replaces: nothing else says what its rows mean."""
    write_manifest(folder, manifest, f"{SET_ASIDE}/{FILE_NAME}.{manifest.run_id}")


def replace_file(run: Run, name: str, rows: pa.Table, number: int) -> None:
    """Put some or all of a file's rows in its place.

    They are written first. After a crash between the two steps they repeat an earlier file, and are not used.
    """
    if rows.num_rows:
        write_file(
            run.folder, run.manifest, rows, number, failed=holds_failures(name), origin=run.files[name]
        )
    set_aside(run.folder, name)


def widen(run: Run, number: int) -> int:
    """Give every file all of today's columns. Returns the next free file number."""
    for name, header in run.files.items():
        if set(SCHEMA.names) - set(header.columns):
            replace_file(run, name, run.table(name, SCHEMA.names), number)
            number += 1
    return number
