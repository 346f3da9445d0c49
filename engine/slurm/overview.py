"""A submission seen from the login node: describing its jobs, and ending them."""

import math
import shutil
from collections import Counter
from collections.abc import Sequence
from datetime import timedelta

from ...common.errors import RunError
from ...common.text import counted
from ..store.location import Location, open_folder
from ..store.manifest import require_manifest
from .commands import Job, SlurmError, clear_queue, queued_jobs
from .job_folder import TOKEN_FILE, Ending, JobFolder, Progress, Submission, job_folder_of

SAVING_SECONDS = 90.0  # for the driver to save its rows, before SLURM is asked to end the jobs
MOST_JOBS = 12  # to list one by one


def describe_jobs(location: Location, *, is_complete: bool) -> str:
    """What `wdsc status` adds for a run that was submitted. Empty if there is nothing to say."""
    folder = job_folder_of(open_folder(location))
    if not folder.load(Submission):
        return ""
    ending = folder.load(Ending)
    try:
        jobs = queued_jobs(folder) if shutil.which("squeue") else None
    except SlurmError as error:
        jobs = None
        if not (ending or is_complete):
            return f"SLURM cannot list the run's jobs: {error}"
    if jobs:
        lines = ["SLURM jobs:", *_job_lines(jobs), ending.message if ending else _pace(folder, jobs)]
    elif is_complete or (jobs is None and not ending):
        return ""
    else:
        lines = [f"No SLURM job is left. {ending.message if ending else _silent_end(folder)}"]
    return "\n".join([*lines, f"Scripts and logs: {folder.url()}"])


def _job_lines(jobs: Sequence[Job]) -> list[str]:
    ordered = sorted(jobs, key=lambda job: (not job.is_head, job.state != "RUNNING", job.seconds_left))
    width = max(len(job.id) for job in ordered[:MOST_JOBS])
    lines = [
        f"  {'head' if job.is_head else 'worker':<6}  {job.id:<{width}}  {_condition(job)}"
        for job in ordered[:MOST_JOBS]
    ]
    if others := Counter(job.state.lower() for job in ordered[MOST_JOBS:]):
        lines.append("  and more: " + ", ".join(f"{count:,} {state}" for state, count in others.items()))
    return lines


def _condition(job: Job) -> str:
    if job.state != "RUNNING":
        reason = "" if job.place in ("", "None") else f" ({job.place})"
        return job.state.lower() + reason
    limit = "no time limit" if math.isinf(job.limit) else f"{_clock(job.seconds_left)} left"
    return f"running on {job.place}, {counted(job.cores, 'core')}, {limit}"


def _pace(folder: JobFolder, jobs: Sequence[Job]) -> str:
    heads = [job for job in jobs if job.is_head]
    if not heads:
        return f"The workers are leaving. {_silent_end(folder)}"
    progress = folder.load(Progress)
    if not (progress and progress.workers and any(job.state == "RUNNING" for job in heads)):
        return "No worker is computing now, so the time left is not known."
    left = "not known yet" if progress.seconds_left is None else f"about {_clock(progress.seconds_left)}"
    return f"Computing on {counted(progress.workers, 'worker')}. Time left for the study: {left}."


def _silent_end(folder: JobFolder) -> str:
    if any(name.startswith("head-") for name in folder.names()):
        return "The head job was cancelled or killed. Submit again to resume."
    return "The head job left no log. It was cancelled as it waited, or the nodes cannot reach this folder."


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=max(round(seconds), 0)))


def cancel(location: Location) -> str:
    """End a run's jobs, once the driver has saved its rows. Returns a sentence on what was done."""
    run = open_folder(location)
    folder = job_folder_of(run)
    if not (jobs := queued_jobs(folder)):
        require_manifest(run)
        return f"No job of {run.url()} is in the queue."
    if not folder.load(Ending):
        folder.save(Ending(kind="cancelled", message="The submission was cancelled. Submit again to resume."))
    lingering = clear_queue(folder, grace=SAVING_SECONDS)
    folder.remove(TOKEN_FILE)
    if lingering:
        numbers = ", ".join(job.id for job in lingering)
        raise RunError(f"Every job is cancelled, but SLURM has yet to remove {numbers}. See `squeue`.")
    return f"Ended {counted(len(jobs), 'job')}. Finished rows are saved. Submit again to resume."
