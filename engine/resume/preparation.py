"""Gets a folder ready for a spec: refuse what must not be touched, and set aside what must not be used."""

import dataclasses
from collections.abc import Sequence

import pyarrow as pa

from ...common.errors import InputError
from ...common.text import counted
from ...common.warnings import Note, warn
from ...experiments import Spec
from ..driver.options import Options
from ..driver.stopping import Stopping
from ..store.folder import TEMPORARY_PREFIX, Folder
from ..store.lock import LEASE_FILE, LOCK_FILE
from ..store.manifest import FILE_NAME, SUBMISSIONS, Manifest, read_manifest, write_manifest
from ..store.result_files import FOREIGN, MISSING, RESULTS, Run, next_file_number, read_sound_rows, scan
from ..store.rewriting import SET_ASIDE, replace_file, set_aside, set_manifest_aside
from .discarding import record_discards
from .edits import record_code, settle_edits
from .extension import as_stored, extend_manifest
from .recovery import Piece, recoverable, take_back
from .redoing import unwanted_rows, with_request
from .sharding import as_shard


def as_begun(folder: Folder, spec: Spec) -> Spec:
    """The spec with the defaults that the folder's run began with, if it holds one."""
    folder.names()  # what is wrong with a location shows best in a listing
    return as_stored(read_manifest(folder), spec)


def plan(folder: Folder, spec: Spec, options: Options) -> tuple[Manifest | None, Manifest]:
    """The stored manifest, and the one that the spec needs. Writes nothing."""
    entries = folder.names()  # before the manifest is read, since another driver may be starting the run
    stored = read_manifest(folder)
    files = [place for place in (RESULTS, SET_ASIDE) if folder.names(place)]
    has_strays = stored is None and bool(files) and _holds_rows(folder)
    if stored is None and not (options.recover and has_strays):
        hint = f" If its {FILE_NAME} is lost, `recover=True` takes its rows back." if has_strays else ""
        refuse_other_files(folder, [*entries, *files], hint)
    base = None
    if stored and _is_settled(folder, stored, options, has_files=bool(files)):
        base = settle_edits(folder, stored, spec, options)
    manifest = extend_manifest(base, spec)
    if stored and base:  # a family that is redone, or gains members, keeps its place in the tables
        families = [each.family for each in (*stored.methods, *manifest.methods)]
        methods = sorted(manifest.methods, key=lambda each: families.index(each.family))
        manifest = manifest.model_copy(update={"methods": tuple(methods)})
    return stored, with_options(manifest, spec, options)


def with_options(manifest: Manifest, spec: Spec, options: Options) -> Manifest:
    """The manifest with the user's choice of a shard, and of rows to redo."""
    if options.shard:
        manifest = as_shard(manifest, *options.shard_numbers)
    return with_request(manifest, spec, options)


def refuse_other_files(folder: Folder, entries: Sequence[str], hint: str = "") -> None:
    """A folder that has no manifest may hold only what comes before one."""
    ours = (LOCK_FILE, LEASE_FILE, TEMPORARY_PREFIX, ".DS_Store")
    if strangers := [name for name in entries if not name.startswith(ours) and name != SUBMISSIONS]:
        raise InputError(
            f"{folder.url()} is not a run (it has no {FILE_NAME}), and it holds {strangers[0]!r}. "
            f"Nothing was changed. Give `out` a new or empty folder.{hint}"
        )


def _holds_rows(folder: Folder) -> bool:
    paths = (f"{place}/{name}" for place in (RESULTS, SET_ASIDE) for name in folder.names(place))
    return any(read_sound_rows(folder, path) for path in paths)


def _is_settled(folder: Folder, stored: Manifest, options: Options, *, has_files: bool) -> bool:
    """Until it has a row, a run may be redefined freely. Its sessions tell that, whatever a listing says."""
    if stored.sessions:
        return True
    if has_files and options.recover:  # they may all be another run's
        return bool(scan(folder, stored, folder.names(RESULTS)).files)
    return has_files


def foresee(folder: Folder, spec: Spec, options: Options) -> Run:
    """The run with the rows that it would have after `prepare`. Writes nothing."""
    stored, manifest = plan(folder, spec, options)
    run, _ = _foreseen(scan(folder, stored or manifest, folder.names(RESULTS)), manifest, spec, options)
    return run


def _foreseen(run: Run, manifest: Manifest, spec: Spec, options: Options) -> tuple[Run, list[Piece]]:
    states = {pair: each.copy() for pair, each in run.states.items()}
    for unwanted in unwanted_rows(run, manifest, options):
        for pair, replications in unwanted.replications.items():
            states[pair][replications] = MISSING
    run = dataclasses.replace(run, manifest=manifest, states=states)
    return run, recoverable(run, spec) if options.recover else []


def prepare(folder: Folder, spec: Spec, options: Options) -> tuple[Run, Stopping | None]:
    """The run as the spec finds it. Call with the lock held.

    The manifest changes only after the rows that it disowns are gone, so a crash leaves a sound run.
    """
    stored, manifest = plan(folder, spec, options)
    run = scan(folder, stored or manifest, folder.names(RESULTS))
    recovered = _foreseen(run, manifest, spec, options)[1] if options.recover else []
    for name in folder.names():
        if name.startswith(TEMPORARY_PREFIX):  # a killed driver's unfinished write
            folder.remove(name)
    if stored and stored.run_id != manifest.run_id:
        if stored.sessions:
            set_manifest_aside(folder, stored)
    elif stored and stored.redos != manifest.redos:
        # The request goes on record first, so that any later run finishes clearing the rows.
        run = dataclasses.replace(run, manifest=stored.model_copy(update={"redos": manifest.redos}))
        write_manifest(folder, run.manifest)
    record_discards(folder, manifest)
    set_damaged_files_aside(run, recovering=options.recover)
    if _set_unwanted_rows_aside(run, manifest, options):
        run = scan(folder, manifest, folder.names(RESULTS))
    run = dataclasses.replace(run, manifest=manifest.with_redos_cleared(), damaged=())
    if recovered:
        run = take_back(run, recovered)
    stopping = Stopping.of(run)
    if stopping:
        run = dataclasses.replace(run, manifest=run.manifest.with_stops(stopping.stops))
    if run.manifest != stored:
        write_manifest(folder, run.manifest)
    record_code(folder, spec.code.values())
    return run, stopping


def set_damaged_files_aside(run: Run, *, recovering: bool = False) -> None:
    for name, reason in run.damaged:
        kept = set_aside(run.folder, name, recoverable=reason == FOREIGN)
        if reason != FOREIGN:
            warn(f"set {name} aside as {kept}, because {reason}. Rows that are missing are computed again.")
    if (foreign := sum(reason == FOREIGN for _, reason in run.damaged)) and not recovering:
        warn(
            f"set {counted(foreign, 'file')} aside in {run.folder.url(SET_ASIDE)}, for bearing another run's "
            "id. If their rows come from this spec, `recover=True` takes them back, now or later."
        )


def _set_unwanted_rows_aside(run: Run, manifest: Manifest, options: Options) -> int:
    count = 0
    for number, (name, mask, _) in enumerate(unwanted_rows(run, manifest, options), next_file_number(run)):
        replace_file(run, name, run.table(name).filter(pa.array(~mask)), number)
        count += int(mask.sum())
    if count:
        warn(f"set {counted(count, 'row')} aside in {run.folder.url(SET_ASIDE)}, to compute again.", Note)
    return count
