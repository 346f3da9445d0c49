"""`run`: from a spec to stored rows."""

import contextlib
import os
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..common.console import Display
from ..common.errors import SettingError
from ..common.warnings import warn
from ..experiments import Spec, load_spec
from ..experiments.spec.loading import SpecSource
from .checks import checked_options
from .cluster.on_ray import work_on_ray
from .driver.in_process import work_in_process
from .driver.interrupts import Interrupts
from .driver.ledger import Ledger
from .driver.options import Options, takes_options
from .resume.archive import names_run, stored_spec
from .resume.extension import as_stored
from .resume.older_rows import warn_of_older_rows
from .resume.preparation import as_begun, plan, prepare
from .resume.sharding import warn_of_empty_shard
from .store.location import Location, open_folder
from .store.lock import acquire_lock
from .store.manifest import Plan, require_manifest
from .store.result_files import Run
from .store.writer import Writer
from .worker.provenance import describe_session
from .worker.study import Study


@dataclass(frozen=True)
class RunSummary:
    """What a call of `run` did.

    Attributes:
        planned: The rows that the spec asks for.
        computed: The rows that this call computed.
        failed: The planned rows that have failed, in this call or an earlier one.
        location: The run's folder or URL, for `table`, `plot` and `report`.
    """

    planned: int
    computed: int
    failed: int
    location: str = field(default="", compare=False, repr=False)  # a URL may hold a secret


Outcome = RunSummary  # its earlier name


class RunRequest(NamedTuple):
    """What a user has asked for, checked. `out` is None only in a dry run."""

    spec: Spec
    out: Location | None
    options: Options


def read_request(source: Spec | SpecSource, out: Location | None, given: dict[str, Any]) -> RunRequest:
    """A run's folder stands for its stored spec, code and shard, and is its own `out` unless one is given."""
    options = checked_options(**given)
    if isinstance(source, str | os.PathLike) and names_run(source, has_out=out is not None):
        folder = open_folder(source)
        manifest = require_manifest(folder)
        if manifest.plan.shard and options.shard is None:
            options = options.model_copy(update={"shard": str(manifest.plan.shard)})
        out = source if out is None else out
        source = as_stored(manifest, stored_spec(folder, manifest, Display(visible=True)))
    return RunRequest(load_spec(source, replications=options.replications), out, options)


@takes_options
def run(
    spec: Spec | SpecSource, out: Location | None = None, *, progress: bool = True, **given: Any
) -> RunSummary:
    """Compute the rows of a study that its folder lacks. The arguments are those of `wdsc.run`.

    Returns:
        The counts of rows, and where they are.

    Raises:
        InputError: The spec, an option or the folder is refused.
        RunError: The run cannot go on. Finished rows are committed first, as on `KeyboardInterrupt`.
    """
    spec, out, options = read_request(spec, out, given)
    if out is None:
        raise SettingError("out", "missing. Name a folder for the results.")
    return run_checked(spec, out, options, Display(visible=progress))


def run_checked(spec: Spec, out: Location, options: Options, display: Display) -> RunSummary:
    folder = open_folder(out)
    spec = as_begun(folder, spec)
    plan(folder, spec, options)  # refuse before even the lock is written
    folder.check_writable()
    with contextlib.ExitStack() as stack:
        interrupts = stack.enter_context(Interrupts())
        with interrupts.immediate():
            lock = acquire_lock(folder, display.note)
        stack.callback(lock.release)
        stored, stopping = prepare(folder, spec, options)
        interrupts.check()
        warn_of_empty_shard(stored.manifest)
        session = describe_session(**options.model_dump(mode="json"))
        _warn_of_other_installs(stored, session)
        stack.callback(display.close)
        writer = stack.enter_context(contextlib.closing(Writer(stored, lock, session)))
        ledger = Ledger(stored, stopping, options.timeout, writer, display)
        name = _title(spec, stored.manifest.plan)
        if left := ledger.scheduler.unfinished:
            warn_of_older_rows(stored, spec)
            more = f", and more until each cell has {spec.precision}" if stopping else ""
            display.note(f"{name}: {left:,} of {ledger.planned:,} rows to compute in {folder.url()}{more}")
            pairs = [backlog.pair for backlog in ledger.scheduler.backlogs]
            if stopping:  # a later checkpoint needs every method
                pairs = [pair for pair in stored.manifest.planned if pair[0] not in stopping.stops]
            study = Study.of(spec, stored.manifest.plan, pairs)
            compute = work_in_process if options.workers == 0 else work_on_ray
            compute(study, ledger, options, interrupts)
        else:
            display.note(f"{name}: all {ledger.planned:,} rows are already in {folder.url()}")
        if stopping and (short := sum(stop.reason != "reached" for stop in stopping.stops.values())):
            cells = f"{short:,} of {len(stopping.stops):,} cells"
            warn(f"{cells} stopped without reaching {spec.precision}.")
            if not left:  # perhaps because the stored rows predate the measure
                warn_of_older_rows(stored, spec)
    return RunSummary(ledger.planned, ledger.computed, ledger.failed, folder.lasting(out))


def _title(spec: Spec, plan: Plan) -> str:
    return f"{spec.name}, shard {plan.shard}" if plan.shard else spec.name


def _warn_of_other_installs(stored: Run, session: dict[str, Any]) -> None:
    def parts(launch: dict[str, Any]) -> set[str]:
        versions = {"wdsc": launch.get("wdsc"), **launch.get("packages", {})}
        return {f"{name} {version}" for name, version in versions.items()}

    launches = (each for each in stored.manifest.sessions if "recovered" not in each)
    if others := set().union(*map(parts, launches)) - parts(session):
        warn(
            f"stored rows were computed with other code ({', '.join(sorted(others))}; this is wdsc "
            f"{session['wdsc']}). They are kept. To compute some again, use `redo_methods` or `redo_cells`."
        )
