"""A worker job: lends its cores and GPUs to whichever head is up, until the study or its own time is over."""

import contextlib
import math
import os
import socket
import time

from ...common.errors import RunError, StoreError
from ...common.text import counted
from ..cluster.nodes import serve_as_node
from .commands import SlurmError, cancel_jobs, own_job_id, pause_after, queued_jobs
from .job_folder import TOKEN_FILE, Address, Ending, JobFolder
from .supervising import TEMP_VARIABLE, Supervisor, enter_users_folder, log

LEAVING_SECONDS = 10.0  # before the time limit, so that the job ends by itself
IDLE_SECONDS = 900.0  # with no head, after which the allocation is given back
LONGEST_PAUSE = 10.0  # between two looks at the folder
KNOCK_SECONDS = 10.0
FAILED_NODES = 3  # under one head that is up, before the job fails


class WorkerJob:
    def __init__(self, folder: JobFolder) -> None:
        self._folder, self._id = folder, own_job_id()
        self._supervisor = Supervisor(folder)
        self._started = time.monotonic()
        self._leave_at = math.inf
        self._reason_to_leave = ""

    def run(self) -> None:
        cores, gpus = allocation()
        offer = f"{counted(cores, 'core')} and {counted(gpus, 'GPU')}"
        log(f"Worker job {self._id} has started on {socket.gethostname()}, with {offer}.")
        self._look_at_queue()
        failures: list[Address] = []
        while address := self._await_head():
            log(f"Joining the head at {address.host}:{address.port}.")
            with self._supervisor.child("node", seconds_to_stop=LEAVING_SECONDS) as node:
                while node.poll() is None and not self._must_leave() and self._is_up(address):
                    self._pause()
            self._pause()  # if the node ended because its head did, let that show
            if self._must_leave():
                break
            if not self._is_up(address):
                log("The head has gone. Waiting for the next.")
                continue
            failures.append(address)
            if failures.count(address) == FAILED_NODES:
                raise RunError(f"Ray's node has failed {FAILED_NODES} times here. The lines above say why.")
        log(f"Leaving, because {self._reason_to_leave}.")

    def _await_head(self) -> Address | None:
        """None if the job should leave instead."""
        began = time.monotonic()
        next_look = began + pause_after(0)
        refusing = None
        while not self._must_leave():
            address = None
            with contextlib.suppress(StoreError):
                address = self._folder.load(Address)
            if address and self._is_up(address):
                return address
            if address and address != refusing:
                refusing = address
                log(
                    f"{address.host}:{address.port} refuses calls. The head has ended, or a firewall bars it."
                )
            now = time.monotonic()
            if now - began > IDLE_SECONDS:
                self._reason_to_leave = f"no head has been up for {IDLE_SECONDS / 60:.0f} minutes"
            elif now >= next_look:
                self._look_at_queue()
                next_look = now + pause_after(now - began)
            self._supervisor.sleep(1)
        return None

    def _look_at_queue(self) -> None:
        """Learn this job's time limit. If the head was cancelled or killed, clear up after it."""
        try:
            jobs = queued_jobs(self._folder)
            own = next((job for job in jobs if job.id == self._id), None)
            if own is None:
                raise SlurmError("squeue does not list this job with its script.")
            self._leave_at = time.monotonic() + own.seconds_left - LEAVING_SECONDS
            if not any(job.is_head for job in jobs):
                self._reason_to_leave = "no head job is in the queue"
                cancel_jobs(job.id for job in jobs if job.state == "PENDING")
                self._folder.remove(TOKEN_FILE)
        except (SlurmError, StoreError) as error:
            log(str(error))

    def _must_leave(self) -> bool:
        if self._supervisor.is_ending:
            self._reason_to_leave = "SLURM has ended the job"
        elif time.monotonic() >= self._leave_at:
            self._reason_to_leave = "the job is at its time limit"
        with contextlib.suppress(StoreError):
            if self._folder.load(Ending):
                self._reason_to_leave = "the submission is over"
        return bool(self._reason_to_leave)

    def _is_up(self, address: Address) -> bool:
        """A disk or a network that stalls is no sign of a head's end. Ray's own checks deal with those."""
        with contextlib.suppress(StoreError):
            if self._folder.load(Address) != address:
                return False
        try:
            socket.create_connection((address.host, address.port), KNOCK_SECONDS).close()
        except OSError as error:
            return not isinstance(error, ConnectionRefusedError)
        return True

    def _pause(self) -> None:
        now = time.monotonic()
        self._supervisor.sleep(min(pause_after(now - self._started), LONGEST_PAUSE, self._leave_at - now))


def allocation() -> tuple[int, int]:
    """This job's cores and GPUs. Ray would count the whole machine's."""
    cores = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE") or 1
    listed = os.environ.get("SLURM_JOB_GPUS")  # older versions give only this
    gpus = os.environ.get("SLURM_GPUS_ON_NODE") or (len(listed.split(",")) if listed else 0)
    return int(cores), int(gpus)


def serve(folder: JobFolder) -> None:
    """The worker job's child."""
    if address := folder.load(Address):
        cores, gpus = allocation()
        enter_users_folder()
        serve_as_node((address.host, address.port), os.environ[TEMP_VARIABLE], cores=cores, gpus=gpus)
