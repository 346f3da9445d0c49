"""`merge`: the rows of several shards of a study, as one run."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from ..common.console import Display
from ..common.errors import InputError
from ..common.text import counted
from ..common.warnings import warn
from ..experiments.plugins.code import Code
from .driver.interrupts import Interrupts
from .driver.stopping import Stopping
from .resume.edits import CODE, record_code, recorded_code
from .resume.merging import Part, merged_manifest
from .resume.preparation import refuse_other_files, set_damaged_files_aside
from .resume.sharding import as_shard
from .store.folder import Folder, LocalFolder
from .store.location import Location, open_folder
from .store.lock import Lock, acquire_lock
from .store.manifest import Manifest, read_manifest, write_manifest
from .store.result_files import (
    FAILED,
    KEYS,
    MISSING,
    RESULTS,
    STORED,
    Run,
    States,
    holds_failures,
    next_file_number,
    open_run,
    positions_by_pair,
    scan,
    write_file,
)
from .store.rewriting import replace_file, widen
from .store.rows import SCHEMA, Pair

_MOST_LINES, _MOST_NUMBERS = 10, 5


@dataclass(frozen=True)
class MergeSummary:
    """What a call of `merge` did. Printing it gives what `wdsc merge` shows.

    Attributes:
        planned: The rows that the whole study asks for.
        merged: The rows that this call copied.
        duplicates: The rows that it left out, because the merged run has them already.
        missing: The planned rows that no input has.
        failed: The planned rows that have failed.
        location: The merged run's folder or URL, for `table`, `plot` and `report`.
    """

    planned: int
    merged: int
    duplicates: int
    missing: int
    failed: int
    location: str = field(compare=False, repr=False)  # a URL may hold a secret
    text: str = field(compare=False, repr=False)

    def __str__(self) -> str:
        return self.text


def merge(shards: Sequence[Location], out: Location, *, mix_versions: bool = False) -> MergeSummary:
    """Copy the verified rows of several runs of one study into one run. The inputs are only read.

    Args:
        shards: The runs' folders or URLs.
        out: A new or empty folder, or a run of the same study to add to.
        mix_versions: Accept runs that were computed by different versions of wdsc.

    Returns:
        The counts of rows. Printed, it also names what is missing.

    Raises:
        InputError: The runs differ in their seed, design, methods or code.
    """
    locations = [shards] if isinstance(shards, str | os.PathLike) else list(shards)
    if not locations:
        raise InputError("Name the runs to merge.")
    folder, runs = open_folder(out), [open_run(location) for location in locations]
    for run in runs:
        _refuse_overlap(run.folder, folder)
        for name, reason in run.damaged:
            warn(f"{run.folder.url(name)} was not used: {reason}.")
    _planned(folder, runs, mix_versions=mix_versions)  # refuse before even the lock is written
    codes = _recorded_codes(runs)
    folder.check_writable()
    with Interrupts() as interrupts, contextlib.ExitStack() as stack:
        with interrupts.immediate():
            lock = acquire_lock(folder, Display(visible=True).note)
        stack.callback(lock.release)
        manifest = _planned(folder, runs, mix_versions=mix_versions)
        write_manifest(folder, manifest)
        record_code(folder, codes)
        copier = _Copier(scan(folder, manifest, folder.names(RESULTS)), lock, interrupts)
        copier.copy(runs)
        whole = scan(folder, manifest, folder.names(RESULTS))
        if stopping := Stopping.of(whole):
            whole = replace(whole, manifest=manifest.with_stops(stopping.stops))
            write_manifest(folder, whole.manifest)
    planned, missing = sum(whole.manifest.planned.values()), sum(whole.missing().values())
    failed = sum(int((states == FAILED).sum()) for _, states in whole.planned_states())
    shares = [run.manifest.plan.shard for run in runs]
    lines = [
        f"Merged {counted(copier.copied, 'row')} from {counted(len(runs), 'run')} into {folder.url()}, "
        f"and dropped {counted(copier.duplicates, 'duplicate')}.",
        *_gaps(whole, planned, missing, failed, sorted({shard.count for shard in shares if shard})),
    ]
    location = folder.lasting(out)
    return MergeSummary(
        planned, copier.copied, copier.duplicates, missing, failed, location, "\n".join(lines)
    )


def _refuse_overlap(source: Folder, out: Folder) -> None:
    if isinstance(source, LocalFolder) and isinstance(out, LocalFolder):
        overlaps = out.path.resolve().is_relative_to(source.path.resolve())
    else:
        overlaps = f"{out.url()}/".startswith(f"{source.url()}/")
    if overlaps:
        raise InputError(
            f"`out` would change {source.url()}, which is one of the inputs. Name another folder. To add to "
            "a run, give it as `out` alone."
        )


def _planned(folder: Folder, runs: Sequence[Run], *, mix_versions: bool) -> Manifest:
    stored = read_manifest(folder)
    if stored is None:
        refuse_other_files(folder, folder.names())
    elif not all(redo.cleared for redo in stored.redos):
        raise InputError(f"A redo in {folder.url()} was cut off. Finish it first, with `wdsc run`.")
    sources = [Part(run.folder.url(), run.manifest) for run in runs]
    target = Part(folder.url(), stored) if stored else None
    return merged_manifest(sources, target, mix_versions=mix_versions)


def _recorded_codes(runs: Sequence[Run]) -> list[Code]:
    """Every version of every plug-in, from the first run that has it whole."""
    found: dict[str, Code] = {}
    lacking: dict[str, Folder] = {}
    for run in runs:
        for stored in (each for versions in run.manifest.code.values() for each in versions):
            if code := found.get(stored.version) or recorded_code(run.folder, stored):
                found[stored.version] = code
            else:
                lacking[stored.version] = run.folder
    if lost := sorted(lacking.keys() - found.keys()):
        place = lacking[lost[0]].url(f"{CODE}/{lost[0]}")
        raise InputError(f"The code recorded in {place} is missing or was edited. Restore it from a copy.")
    return list(found.values())


class _Copier:
    """Adds to a run the rows that it lacks. A finished row takes the place of a failed one."""

    def __init__(self, target: Run, lock: Lock, interrupts: Interrupts) -> None:
        set_damaged_files_aside(target)
        self._number = widen(target, next_file_number(target))  # so that all files have the same columns
        self._target = scan(target.folder, target.manifest, target.folder.names(RESULTS))
        self._lock, self._interrupts = lock, interrupts
        self.copied = self.duplicates = self._redone = 0

    def copy(self, runs: Sequence[Run]) -> None:
        self._drop_mended_failures(runs)
        files = [(run, name) for run in runs for name in run.files]
        for run, name in sorted(files, key=lambda file: holds_failures(file[1])):
            self._interrupts.check()
            self._copy_file(run, name)
        if self._redone:
            warn(f"left out {counted(self._redone, 'row')} of cells and methods that the merged run redid.")

    def _is_redone(self, pair: Pair) -> bool:
        return any(redo.covers(pair) for redo in self._target.manifest.redos)

    def _drop_mended_failures(self, runs: Sequence[Run]) -> None:
        target = self._target
        for name in filter(holds_failures, target.files):
            keys = target.table(name, KEYS)
            mended = np.zeros(len(keys), np.bool_)
            for pair, positions in positions_by_pair(keys):
                if self._is_redone(pair):
                    continue
                numbers = keys["replication"].to_numpy()[positions]
                for run in runs:
                    mended[positions] |= run.states_of(pair, int(numbers.max()) + 1)[numbers] == STORED
                target.states[pair][numbers[mended[positions]]] = MISSING
            if mended.any():
                replace_file(target, name, target.table(name).filter(pa.array(~mended)), self._number)
                self._number += 1

    def _copy_file(self, run: Run, name: str) -> None:
        target, failed, rows = self._target, holds_failures(name), run.table(name, SCHEMA.names)
        replications, wanted = rows["replication"].to_numpy(), np.zeros(len(rows), np.bool_)
        for pair, positions in positions_by_pair(rows):
            if self._is_redone(pair):
                self._redone += len(positions)
                continue
            numbers = replications[positions]
            count = max(len(target.states.get(pair, ())), int(numbers.max()) + 1)
            states = target.states[pair] = target.states_of(pair, count)
            wanted[positions] = new = states[numbers] == MISSING
            states[numbers[new]] = FAILED if failed else STORED
            self.duplicates += int((~new).sum())
        if wanted.any():
            self._lock.check()
            rows = rows.filter(pa.array(wanted))
            write_file(
                target.folder, target.manifest, rows, self._number, failed=failed, origin=run.files[name]
            )
            self._number += 1
            self.copied += len(rows)


def _gaps(run: Run, planned: int, missing: int, failed: int, shard_counts: Sequence[int]) -> Iterator[str]:
    if failed:
        yield f"Failed rows: {failed:,}. `wdsc status` shows why."
    if not missing:
        yield f"All {planned:,} planned rows are stored."
        return
    yield f"{missing:,} of {planned:,} planned rows are missing:"
    gaps = [(pair, states) for pair, states in run.planned_states() if (states == MISSING).any()]
    for (cell, method), states in gaps[:_MOST_LINES]:
        yield f"  {method} in cell {cell}: {_missing_numbers(states)}"
    if len(gaps) > _MOST_LINES:
        yield f"  and those of {len(gaps) - _MOST_LINES:,} more cells and methods"
    for count in shard_counts:
        shards = _incomplete_shards(run, count)
        more = f" and {len(shards) - _MOST_LINES:,} more" if len(shards) > _MOST_LINES else ""
        yield f"Shards that are absent or incomplete: {', '.join(shards[:_MOST_LINES])}{more}."
    yield "Merge again once you have them, or compute them with `wdsc run` on the merged folder."


def _incomplete_shards(run: Run, count: int) -> list[str]:
    parts = (replace(run, manifest=as_shard(run.manifest, number, count)) for number in range(1, count + 1))
    return [f"{number}/{count}" for number, part in enumerate(parts, start=1) if any(part.missing().values())]


def _missing_numbers(states: States) -> str:
    numbers = np.flatnonzero(states == MISSING).tolist()
    shown = ", ".join(map(str, numbers[:_MOST_NUMBERS]))
    if len(numbers) > _MOST_NUMBERS:
        return f"replications {shown} and {len(numbers) - _MOST_NUMBERS:,} more"
    return f"replication {shown}" if len(numbers) == 1 else f"replications {shown}"
