"""The head job: runs the driver, keeps the worker jobs coming, and hands over before its time is up."""

import contextlib
import math
import socket
import time
from collections import Counter
from collections.abc import Sequence

from ...common.errors import RunError
from ...common.text import counted
from .commands import Job, SlurmError, clear_queue, list_jobs, own_job_id, pause_after, submit_script
from .job_folder import HEAD_SCRIPT, TOKEN_FILE, Address, Ending, JobFolder, Progress, Submission
from .rounds import Round
from .supervising import Supervisor, log

HANDOVER_SECONDS, HANDOVER_SHARE = 120.0, 0.2  # before the time limit; the shorter of the two
SAVING_SECONDS = 600.0  # a bucket that is away is tried for minutes
SUBMISSION_SECONDS = 900.0  # for `wdsc submit` to finish preparing the run, after it has queued this job
REFUSAL_SECONDS = 900.0  # with no worker job, and sbatch refusing more
WORKERS_GRACE_SECONDS = 20.0


class Head:
    def __init__(self, folder: JobFolder) -> None:
        self._folder, self._id = folder, own_job_id()
        self._supervisor = Supervisor(folder)
        self._started = time.monotonic()
        self._handover_at = math.inf
        self._has_successor = self._is_watching = False
        self._refused_since: float | None = None

    def run(self) -> Ending | None:
        """Why the submission is over, or None if another head may carry it on."""
        log(f"Head job {self._id} has started on {socket.gethostname()}.")
        try:
            ending = self._await_submission() or self._drive()
        except RunError as error:
            ending = Ending(kind="stopped", message=str(error))
        if ending is None:
            return None
        ending = self._folder.load(Ending) or ending  # the user's cancelling comes first
        try:
            self._folder.save(ending)
        finally:
            clear_queue(self._folder, grace=WORKERS_GRACE_SECONDS, sparing=self._id)
            self._folder.remove(TOKEN_FILE)
        return ending

    def _await_submission(self) -> Ending | None:
        while not (self._folder.load(Submission) or self._folder.load(Ending) or self._supervisor.is_ending):
            if time.monotonic() - self._started > SUBMISSION_SECONDS:
                raise RunError("`wdsc submit` queued the jobs but did not finish. Submit again.")
            self._supervisor.sleep(1)
        return self._folder.load(Ending)

    def _drive(self) -> Ending | None:
        before = self._progress()
        self._folder.remove(Address.file)  # a head that was killed has left its own
        self._folder.save(Progress(added=before.added))
        ending, next_look = None, 0.0
        with self._supervisor.child("driver", seconds_to_stop=SAVING_SECONDS) as driver:
            while driver.poll() is None and not (ending or self._has_successor or self._supervisor.is_ending):
                now = time.monotonic()
                if now >= next_look:
                    ending = self._tend_queue()
                    next_look = now + pause_after(now - self._started)
                    if now < self._handover_at:
                        next_look = min(next_look, self._handover_at)
                self._supervisor.sleep(1)
                ending = ending or self._folder.load(Ending)
        self._folder.remove(Address.file)

        progress = self._progress()
        if driver.returncode == 0:
            return _completion(progress)
        if ending or self._has_successor:
            return ending
        if self._supervisor.is_ending:
            self._answer_signal()
            return None
        cause = progress.error or f"The driver ended with status {driver.returncode}. It may lack memory."
        # Rows that were computed may not have been stored. The next driver finds out, which ends any loop.
        is_advancing = progress.added > before.added and progress.found > before.found
        if progress.error or not is_advancing:
            return Ending(kind="stopped", message=cause)
        self._submit_successor(f"{cause} It had been adding rows")
        return None

    def _progress(self) -> Progress:
        return self._folder.load(Progress) or Progress()

    def _tend_queue(self) -> Ending | None:
        """Trouble with SLURM or the disk is passed over, since the driver can work on without either."""
        try:
            jobs = list_jobs(self._folder)
            own = self._own(jobs)
            if own is None:
                raise RunError("squeue does not list this job with its script.")
            if own.state != "RUNNING":
                return None  # it is being cancelled, perhaps with all of the user's jobs
            self._handover_at = time.monotonic() + _seconds_to_handover(own)
            if _seconds_to_handover(own) <= 0:
                self._has_successor = any(job.is_head and job.state == "PENDING" for job in jobs)
                self._submit_successor("This job is near its time limit")
                return None
            return self._replace_workers(jobs)
        except RunError as error:
            log(f"{error} Trying again soon.")
            return None

    def _own(self, jobs: Sequence[Job]) -> Job | None:
        return next((job for job in jobs if job.id == self._id), None)

    def _replace_workers(self, jobs: Sequence[Job]) -> Ending | None:
        submission, before = self._folder.load(Submission), self._folder.load(Round) or Round()
        if submission is None:
            return None
        current = before.updated(jobs, self._progress().added, was_watching=self._is_watching)
        self._is_watching = True
        if current != before:
            self._folder.save(current)
        queued = Counter(job.script for job in jobs if job.is_queued and not job.is_head)
        wanted = Counter(current.wanted(submission.workers))
        if not queued.total() and not wanted.total():
            return Ending(kind="stopped", message=current.reason_to_give_up(jobs))
        try:
            for script, count in (wanted - queued).items():
                # A dependency that the user gave was met by the first jobs, and SLURM may have forgotten it.
                array = submit_script(self._folder, script, f"--array=1-{count}", self._after("after"))
                log(f"Submitted {counted(count, 'worker job')} as array {array}, for those that have ended.")
        except SlurmError as error:
            self._refused_since = self._refused_since or time.monotonic()
            if queued or time.monotonic() - self._refused_since < REFUSAL_SECONDS:
                raise
            return Ending(kind="stopped", message=f"Gave up, because no worker job can be submitted: {error}")
        self._refused_since = None
        return None

    def _answer_signal(self) -> None:
        """SLURM restarts a job that it has requeued, and the workers leave if it was cancelled."""
        own = None
        with contextlib.suppress(SlurmError):
            own = self._own(list_jobs(self._folder))
        if own and (own.state == "RUNNING" or _seconds_to_handover(own) <= 0):
            self._submit_successor("SLURM has told this job to end")
        else:
            log("SLURM has requeued or cancelled this job. Finished rows are saved.")

    def _submit_successor(self, reason: str) -> None:
        if not self._has_successor:
            successor = submit_script(self._folder, HEAD_SCRIPT, self._after("afterany"))
            self._has_successor = True
            log(f"{reason}, so job {successor} takes over.")

    def _after(self, event: str) -> str:
        return f"--dependency={event}:{self._id}"


def _seconds_to_handover(job: Job) -> float:
    return job.seconds_left - min(HANDOVER_SECONDS, HANDOVER_SHARE * job.limit)


def _completion(progress: Progress) -> Ending:
    if progress.failed:
        failed = counted(progress.failed, "row")
        return Ending(kind="stopped", message=f"Every row has been tried, but {failed} failed.")
    return Ending(kind="complete", message="The study is complete.")
