"""All calls of sbatch, squeue and scancel."""

import math
import os
import re
import subprocess
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from ...common.errors import RunError
from .job_folder import HEAD_SCRIPT, JobFolder

ANSWER_SECONDS = 120
SHORTEST_PAUSE, LONGEST_PAUSE, PAUSE_SHARE = 2.0, 60.0, 0.05

_SCRIPT = re.compile(rf"{re.escape(HEAD_SCRIPT)}|worker-[0-9]+\.sh")
RAN_ITS_COURSE = ("COMPLETED", "FAILED", "OUT_OF_MEMORY", "TIMEOUT")
_ENDED_STATES = (*RAN_ITS_COURSE, "BOOT_FAIL", "CANCELLED", "DEADLINE", "NODE_FAIL", "PREEMPTED", "REVOKED")
# Other variables with these prefixes describe the job that we are in, or filter and prompt.
_PREFIXES = ("SLURM_", "SLURMD_", "SQUEUE_", "SCANCEL_")
_FOR_FINDING_SLURM = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT")


class SlurmError(RunError):
    """One of SLURM's commands has failed, or given no answer."""


@dataclass(frozen=True)
class Job:
    """`limit` and `elapsed` are in seconds. `place` is its node, or its reason for waiting."""

    id: str
    script: str
    state: str
    elapsed: float = 0.0
    limit: float = math.inf
    cores: int = 1
    place: str = ""

    @property
    def is_head(self) -> bool:
        return self.script == HEAD_SCRIPT

    @property
    def is_queued(self) -> bool:
        """Waiting, running or on its way out."""
        return self.state not in _ENDED_STATES

    @property
    def seconds_left(self) -> float:
        return self.limit - self.elapsed


def list_jobs(folder: JobFolder) -> list[Job]:
    """This folder's jobs, with those that have lately ended.

    They are known by their scripts' paths. A record of their numbers could miss one, and would go along
    with a copy of the folder.
    """
    scripts = [folder.path / name for name in folder.names() if _SCRIPT.fullmatch(name)]
    if not scripts:
        return []
    with folder.attempt("read", HEAD_SCRIPT):
        owners = {str(script.stat().st_uid) for script in scripts}
    query = ["--noheader", "--all", "--array", "--states=all", f"--user={','.join(owners)}"]
    jobs = []
    for line in _call("squeue", *query, "--format=%i|%T|%M|%l|%C|%R|%o").splitlines():
        if line.count("|") < 6:
            continue
        number, state, elapsed, limit, cores, place, command = line.split("|", 6)
        script = Path(command)
        if _SCRIPT.fullmatch(script.name) and folder.is_at(script.parent):
            times = _seconds(elapsed, otherwise=0.0), _seconds(limit, otherwise=math.inf)
            jobs.append(Job(number, script.name, state, *times, int(cores), place.strip("()")))
    return jobs


def queued_jobs(folder: JobFolder) -> list[Job]:
    return [job for job in list_jobs(folder) if job.is_queued]


def submit_script(
    folder: JobFolder, script: str, *options: str, variables: Mapping[str, str] | None = None
) -> str:
    """The new job's number. `variables` are added to the environment, which the job inherits."""
    fixed = ["--parsable", "--export=ALL", f"--chdir={folder.path}"]
    answer = _call("sbatch", *fixed, *options, folder.url(script), variables=variables)
    numbers = re.findall(r"(?m)^([0-9]+)(?:;.*)?$", answer)  # some sites print a banner too
    if not numbers:
        raise SlurmError(f"sbatch gave no job's number, but said {answer.strip()!r}.")
    return str(numbers[-1])


def cancel_jobs(numbers: Iterable[str]) -> None:
    if listed := list(numbers):
        _call("scancel", "--quiet", *listed)


def clear_queue(folder: JobFolder, *, grace: float, sparing: str = "") -> list[Job]:
    """Cancel the waiting jobs, and those that are still running after `grace` seconds.

    Returns any that SLURM has yet to remove a minute after that.
    """
    began = time.monotonic()
    while True:
        jobs = [job for job in queued_jobs(folder) if job.id != sparing]
        waited = time.monotonic() - began
        if not jobs or waited > grace + 60:
            return jobs
        left_alone = ("COMPLETING", "RUNNING") if waited < grace else ("COMPLETING",)
        cancel_jobs(job.id for job in jobs if job.state not in left_alone)
        time.sleep(1)


def pause_after(age: float) -> float:
    """The seconds between two looks at the queue. SLURM's controller serves the whole cluster."""
    return min(max(SHORTEST_PAUSE, PAUSE_SHARE * age), LONGEST_PAUSE)


def own_job_id() -> str:
    """As squeue spells it."""
    if array := os.environ.get("SLURM_ARRAY_JOB_ID"):
        return f"{array}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    return os.environ["SLURM_JOB_ID"]


def _call(program: str, *arguments: str, variables: Mapping[str, str] | None = None) -> str:
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(_PREFIXES) or name in _FOR_FINDING_SLURM
    }
    try:
        done = subprocess.run(
            [program, *arguments],
            env=environment | dict(variables or {}),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=ANSWER_SECONDS,
        )
    except OSError as error:
        raise SlurmError(
            f"Cannot run {program} ({error.strerror}). Use a login node of the cluster."
        ) from None
    except subprocess.TimeoutExpired:
        raise SlurmError(f"{program} gave no answer within {ANSWER_SECONDS} s.") from None
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip()
        raise SlurmError(said or f"{program} ended with status {done.returncode}.")
    return os.fsdecode(done.stdout)


def _seconds(text: str, otherwise: float) -> float:
    """SLURM writes [[D-]H:]M:S, or a word such as UNLIMITED."""
    found = re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", text)
    if not found:
        return otherwise
    days, hours, minutes, seconds = (int(part or 0) for part in found.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
