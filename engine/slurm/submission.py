"""Submits a study, or more workers for one that is under way."""

import contextlib
import json
import os
import shutil
import sys
import time
from dataclasses import dataclass
from typing import Any

from ...common.console import Display
from ...common.errors import InputError, SettingError
from ...common.text import counted
from ...common.warnings import Note, warn
from ...experiments import Spec
from ...experiments.spec.loading import SpecSource
from .._dry_run import Forecast, dry_run
from .._run import read_request
from ..driver.options import Options
from ..resume.extension import as_stored
from ..resume.preparation import plan, prepare
from ..store.folder import Folder, LocalFolder
from ..store.location import Location, open_folder
from ..store.lock import acquire_lock
from ..store.manifest import SUBMISSIONS, read_manifest
from ..worker.devices import suited_device
from .commands import Job, SlurmError, cancel_jobs, clear_queue, list_jobs, queued_jobs, submit_script
from .job_folder import (
    HEAD_SCRIPT,
    TOKEN_FILE,
    Address,
    Ending,
    JobFolder,
    Progress,
    Submission,
    job_folder_of,
)
from .rounds import Round
from .scripts import Resources, head_script, worker_script

ENDLESS_WAIT = 1e9  # a queue may take days, and the head job knows when no worker is coming
SETTLING_SECONDS = 60.0

# In a bucket, this is the only sign that a run was submitted.
_SIGNPOST = b"This run's scripts and logs are below ~/.wdsc/slurm, on the cluster that it was submitted to.\n"

# These are carried out once, at submission. A later head would undo its forerunners' work by repeating them.
_DONE_AT_SUBMISSION = {"replications", "retry_failed", "on_edit", "redo_cells", "redo_methods", "recover"}


@dataclass(frozen=True)
class Proposal:
    """A submission that is checked but not made. With `live_head`, it adds workers to that job's study."""

    spec: Spec
    out: Location
    options: Options
    resources: Resources
    folder: JobFolder
    scripts: dict[str, str]
    forecast: Forecast | None = None
    live_head: Job | None = None

    @property
    def has_work(self) -> bool:
        return self.forecast is None or any(self.forecast.rows.values())


def propose(source: Spec | SpecSource, out: Location | None, **given: Any) -> Proposal:
    """Refuse what a dry run would refuse, and write nothing. `given` are resources and a run's options."""
    resources = Resources.build({key: given.pop(key) for key in Resources.model_fields if key in given})
    _check(resources, given)
    on_cluster = given | {"address": "auto"}  # so that the options are not held against this machine
    spec, out, options = read_request(source, out, on_cluster)
    if out is None:
        raise SettingError("out", "missing. Name a folder for the results.")
    options = options.model_copy(update={"address": None, "wait": given.get("wait", ENDLESS_WAIT)})
    run = open_folder(out)
    spec = as_stored(read_manifest(run), spec)
    folder = job_folder_of(run)
    if "\n" in folder.url():
        raise SettingError("out", "SLURM cannot list jobs in a folder with a line break in its name.")
    _note_idle_gpus(spec, options, resources)

    head = _live_head(folder)
    if head and (submission := folder.load(Submission)):
        _check_addition(run, spec, options, submission, given)
        scripts = {f"worker-{len(submission.workers) + 1}.sh": worker_script(spec.name, resources)}
        return Proposal(spec, out, options, resources, folder, scripts, live_head=head)
    if head:
        raise InputError(
            f"Another `wdsc submit` is preparing {run.url()}. If it was killed, use `wdsc cancel`."
        )
    workers = options.workers or min(resources.jobs * (resources.cores or 1), 100_000)
    forecast = dry_run(spec, out, **on_cluster | {"workers": workers, "shard": options.shard})
    scripts = {
        HEAD_SCRIPT: head_script(spec.name, resources),
        "worker-1.sh": worker_script(spec.name, resources),
    }
    return Proposal(spec, out, options, resources, folder, scripts, forecast=forecast)


def _check(resources: Resources, given: dict[str, Any]) -> None:
    resources.check()
    if "address" in given:
        raise SettingError("address", "a submission starts a Ray of its own. To join one, use `wdsc run`.")
    if given.get("workers") == 0:
        raise SettingError("workers", "a submission needs at least one. Leave it out to use every core.")
    if given.get("device") == "cuda" and not resources.has_gpus:
        raise SettingError("device", "the jobs would have no GPU. Ask for some with `gpus`.")


def _note_idle_gpus(spec: Spec, options: Options, resources: Resources) -> None:
    shapes = {cell.design.shape for cell in spec.cells}
    devices = (
        suited_device(each.estimator, shape, options.device) for each in spec.methods for shape in shapes
    )
    if resources.has_gpus and "cuda" not in devices:
        warn(f"with `device={options.device!r}`, no method of this study will use the jobs' GPUs.", Note)


def _live_head(folder: JobFolder) -> Job | None:
    """A head on its way out may be coming back, if it was requeued, so wait and see."""
    deadline = time.monotonic() + SETTLING_SECONDS
    while not folder.load(Ending) and shutil.which("squeue"):
        heads = [job for job in queued_jobs(folder) if job.is_head]
        staying = [job for job in heads if job.state != "COMPLETING"]
        if staying or not heads or time.monotonic() > deadline:
            return next(iter(staying), None)
        time.sleep(1)
    return None


def _check_addition(
    run: Folder, spec: Spec, options: Options, submission: Submission, given: dict[str, Any]
) -> None:
    remedy = "or end its jobs first with `wdsc cancel`"
    for key in ("retry_failed", "redo_cells", "redo_methods", "recover"):
        if getattr(options, key):
            raise SettingError(key, f"the study is under way. Leave this out to add workers, {remedy}.")
    stored, needed = plan(run, spec, options)
    if stored is None or any(
        getattr(stored.with_stops({}), part) != getattr(needed.with_stops({}), part)
        for part in ("seed", "cells", "methods", "plan", "latest_code")
    ):
        raise InputError(
            f"The study that is under way in {run.url()} has another spec or code. To add workers to it, "
            f"give its folder in place of the spec, {remedy}."
        )
    for key, value in submission.options.items():
        if key in given and value != getattr(options, key):
            warn(f"the study that is under way keeps its own `{key}`.", Note)


def submit(proposal: Proposal) -> str:
    """Returns a sentence on what was done."""
    run = open_folder(proposal.out)
    if proposal.live_head:
        return _add_workers(proposal, run, proposal.live_head)
    with contextlib.ExitStack() as undo:
        if isinstance(run, LocalFolder) and not run.path.exists():
            undo.callback(_remove_unless_run, run)
        with contextlib.ExitStack() as locked:
            locked.callback(acquire_lock(run, Display(visible=True).note).release)
            # The jobs come first, so that no row is set aside if SLURM refuses them.
            done = _queue_study(proposal, run, undo) if proposal.has_work else ""
            prepare(run, proposal.spec, proposal.options)
            if proposal.has_work and not isinstance(run, LocalFolder):
                run.write(f"{SUBMISSIONS}/README", _SIGNPOST)
        if proposal.has_work:  # the head job waits for this record
            options = proposal.options.model_dump(mode="json", exclude=_DONE_AT_SUBMISSION)
            workers = {name: proposal.resources.jobs for name in proposal.scripts if name != HEAD_SCRIPT}
            proposal.folder.save(Submission(options=options, workers=workers))
        undo.pop_all()
    return done or f"Nothing was submitted, because no row is left to compute in {run.url()}."


def _queue_study(proposal: Proposal, run: Folder, undo: contextlib.ExitStack) -> str:
    folder = proposal.folder
    if _live_head(folder):
        raise InputError(f"Another `wdsc submit` has just begun {run.url()}. Submit again to add workers.")
    clear_queue(folder, grace=0)  # what is left of an earlier submission
    earlier = frozenset(job.id for job in list_jobs(folder))
    for record in (Submission, Ending, Address, Progress):
        folder.remove(record.file)
    folder.save(Round(earlier=earlier))
    folder.renew_token()
    undo.callback(folder.remove, TOKEN_FILE)
    head = _queue_script(proposal, run, HEAD_SCRIPT)
    undo.callback(cancel_jobs, [head])
    array = _queue_script(proposal, run, "worker-1.sh", f"--dependency=after:{head}")
    undo.callback(cancel_jobs, [array])
    return (
        f"Submitted head job {head}, and {counted(proposal.resources.jobs, 'worker job')} as array {array}."
    )


def _add_workers(proposal: Proposal, run: Folder, head: Job) -> str:
    (script,) = proposal.scripts
    array = _queue_script(proposal, run, script, f"--dependency=after:{head.id}")
    if submission := proposal.folder.load(Submission):
        workers = submission.workers | {script: proposal.resources.jobs}
        proposal.folder.save(Submission(options=submission.options, workers=workers))
    added = counted(proposal.resources.jobs, "worker job")
    return f"The study is under way, with head job {head.id}. Added {added} as array {array}."


def _queue_script(proposal: Proposal, run: Folder, script: str, *options: str) -> str:
    proposal.folder.write(script, proposal.scripts[script].encode())
    try:
        return submit_script(proposal.folder, script, *options, variables=_variables(proposal, run))
    except SlurmError as error:
        job = "the head job" if script == HEAD_SCRIPT else "the worker jobs"
        flags = "`head_sbatch`" if script == HEAD_SCRIPT else "`jobs`, `cpus`, `gpus`"
        raise InputError(
            f"SLURM refused {job}, so nothing was submitted.\n{error}\n"
            f"Check {flags}, `time` and `sbatch`. `dry_run=True` prints the scripts."
        ) from None


def _variables(proposal: Proposal, run: Folder) -> dict[str, str]:
    """What the jobs must know, and a folder that may be published must not: paths, and a URL's secrets."""
    files = [file for cell in proposal.spec.cells for file in cell.design.data_files.values()]
    plugins = proposal.spec.code.values()
    python_path = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    return {
        "WDSC_PYTHON": sys.executable,
        "WDSC_WORKING_FOLDER": os.getcwd(),
        "WDSC_BUCKET": "" if isinstance(run, LocalFolder) else os.fspath(proposal.out),
        "WDSC_DATA_FILES": json.dumps({file.digest: os.path.abspath(file.path) for file in files}),
        "WDSC_PLUGIN_FOLDERS": json.dumps({code.version: os.path.abspath(code.folder) for code in plugins}),
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, python_path)),  # jobs start in another folder
    }


def _remove_unless_run(run: LocalFolder) -> None:
    """A refused submission leaves no new folder behind."""
    if all(name.startswith(".") or name == SUBMISSIONS for name in run.names()):
        shutil.rmtree(run.path, ignore_errors=True)
