"""One driver for each folder, in a way that a dead driver never blocks."""

import contextlib
import itertools
import json
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Callable
from typing import IO, Any, NamedTuple

import psutil

from ...common.errors import InputError, RunError, StoreError
from .folder import Folder, LocalFolder

LOCK_FILE, LEASE_FILE = ".lock", ".lease"
RENEWAL_SECONDS = 2.0
SILENCE_SECONDS = 45.0  # a request to a bucket may stall for 20 seconds, and its repetition too
SETTLING_SECONDS = 0.5

_GLANCE_SECONDS = 10.0  # a dry run takes nothing over, so it need not be sure
_MOST_RENEWALS = 4  # under way at once

_held: set[str] = set()  # the tokens of this process's leases

Tell = Callable[[str], None]
Record = dict[str, Any]


class Lock(NamedTuple):
    """`check` raises a `RunError` if another driver has taken over."""

    check: Callable[[], None]
    release: Callable[[], None]


def acquire_lock(folder: Folder, note: Tell) -> Lock:
    with contextlib.ExitStack() as stack:
        if isinstance(folder, LocalFolder) and sys.platform != "win32":
            with folder.attempt("write", LOCK_FILE):
                folder.path.mkdir(parents=True, exist_ok=True)
                file = stack.enter_context((folder.path / LOCK_FILE).open("ab"))
            _flock(file, folder, shared=False)
        lease = Lease(folder, note)
        stack.callback(lease.release)
        return Lock(lease.check, stack.pop_all().close)


def refuse_if_locked(folder: Folder, note: Tell) -> None:
    """Raise as `acquire_lock` would, and write nothing."""
    if isinstance(folder, LocalFolder) and sys.platform != "win32":
        with contextlib.suppress(OSError), (folder.path / LOCK_FILE).open("rb") as file:
            _flock(file, folder, shared=True)
    _outwait_lease(folder, note, min(_GLANCE_SECONDS, SILENCE_SECONDS))


def _flock(file: IO[bytes], folder: Folder, *, shared: bool) -> None:
    """The kernel's lock ends with its process however that ends, but may not exclude other machines."""
    import fcntl

    try:
        fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except BlockingIOError:
        raise _in_use(folder, _read_lease(folder)) from None
    except OSError:
        pass  # some network file systems have no locks


def _in_use(folder: Folder, lease: Record | None) -> InputError:
    return InputError(
        f"Another `wdsc run` is writing to {folder.url()}{_holder(lease)}. "
        "Wait for it to end, stop it, or choose another `out` folder."
    )


def _holder(lease: Record | None) -> str:
    return f" (process {lease['pid']} on {lease.get('host')})" if lease and "pid" in lease else ""


class Lease:
    """A file that its holder keeps rewriting.

    A lease is dead if its process is known to be gone, or if it stays the same while we watch. No two clocks
    are ever compared.
    """

    def __init__(self, folder: Folder, note: Tell) -> None:
        self._folder, self._token = folder, uuid.uuid4().hex
        self._impatient = folder.without_retries()  # another renewal is always due soon
        self._counter = itertools.count(1)
        self._released = threading.Event()
        self._renewals: list[threading.Thread] = []
        _held.add(self._token)
        try:
            self._take(note)
        except BaseException:
            _held.discard(self._token)
            raise
        folder.before_retry = self.check
        self._keeper = threading.Thread(target=self._keep, name="wdsc-lease", daemon=True)
        self._keeper.start()

    def check(self) -> None:
        if not self._is_ours(self._folder):
            raise RunError(
                f"Another `wdsc run` has taken over {self._folder.url()}, so this one has stopped."
            )

    def release(self) -> None:
        self._released.set()
        self._folder.before_retry = None
        _held.discard(self._token)
        self._keeper.join()
        deadline = time.monotonic() + RENEWAL_SECONDS
        for renewal in self._renewals:
            renewal.join(max(0, deadline - time.monotonic()))
        if any(renewal.is_alive() for renewal in self._renewals):
            return  # the store is not answering; the lease will be seen to be dead
        with contextlib.suppress(StoreError):
            if self._is_ours(self._impatient):
                self._impatient.remove(LEASE_FILE)

    def _take(self, note: Tell) -> None:
        folder = self._folder
        if isinstance(folder, LocalFolder) and folder.create(LEASE_FILE, self._next_record()):
            return
        _outwait_lease(folder, note, SILENCE_SECONDS)
        folder.write(LEASE_FILE, self._next_record())
        time.sleep(SETTLING_SECONDS)  # of two drivers that start together, the later write wins
        if not self._is_ours(folder):
            raise _in_use(folder, _read_lease(folder))

    def _keep(self) -> None:
        """Each renewal has a thread of its own, so that one which stalls does not hold up the next."""
        while not self._released.wait(RENEWAL_SECONDS):
            self._renewals = [renewal for renewal in self._renewals if renewal.is_alive()]
            if len(self._renewals) < _MOST_RENEWALS:
                self._renewals.append(threading.Thread(target=self._renew, name="wdsc-lease", daemon=True))
                self._renewals[-1].start()

    def _renew(self) -> None:
        asked = time.monotonic()
        with contextlib.suppress(StoreError):  # the writer reports a store that stays away
            is_ours = self._is_ours(self._impatient)
            is_fresh = time.monotonic() - asked < SILENCE_SECONDS / 2  # else it may have been taken since
            if is_ours and is_fresh and not self._released.is_set():
                self._impatient.write(LEASE_FILE, self._next_record())

    def _next_record(self) -> bytes:
        record = {"token": self._token, "renewals": next(self._counter), **_identify(os.getpid())}
        return json.dumps(record | {"folder": _inode(self._folder), **_slurm_job()}).encode()

    def _is_ours(self, folder: Folder) -> bool:
        """A lease that has vanished is not: another driver may have come and gone."""
        return bool((_read_lease(folder) or {}).get("token") == self._token)


def _outwait_lease(folder: Folder, note: Tell, silence: float) -> None:
    """Return once the lease is free or dead, and raise if it is in use."""
    seen = _read_lease(folder)
    if seen is None or _is_earlier_start_of_this_job(seen):
        return
    if seen.get("machine") == _identify(os.getpid())["machine"]:
        if _is_alive_here(seen) and seen.get("folder") == _inode(folder):  # else the folder is a copy
            raise _in_use(folder, seen)
        return
    note(f"Watching for up to {silence:.0f} s to see whether the last driver{_holder(seen)} is alive.")
    watched = 0.0
    while watched < silence:
        started = time.monotonic()
        time.sleep(RENEWAL_SECONDS / 4)
        if (latest := _read_lease(folder)) is None:
            return
        if latest != seen:
            raise _in_use(folder, latest)
        # While the store keeps us waiting, it may be keeping the holder waiting too.
        watched += min(time.monotonic() - started, RENEWAL_SECONDS)


def _is_alive_here(lease: Record) -> bool:
    # A notebook's last run may have been unable to reach the store to release its lease.
    if lease["pid"] == os.getpid():
        return lease["token"] in _held
    return bool(_identify(lease["pid"])["born"] == lease["born"])


def _is_earlier_start_of_this_job(lease: Record) -> bool:
    """SLURM starts a requeued job only once its earlier processes are gone."""
    ours = _slurm_job()
    return bool(ours and lease.get("job") == ours["job"] and lease.get("restarts", 0) < ours["restarts"])


def _slurm_job() -> Record:
    if "SLURM_JOB_ID" not in os.environ:
        return {}
    job = f"{os.environ.get('SLURM_CLUSTER_NAME')} {os.environ['SLURM_JOB_ID']}"
    return {"job": job, "restarts": int(os.environ.get("SLURM_RESTART_COUNT") or 0)}


def _inode(folder: Folder) -> int | None:
    with contextlib.suppress(OSError):
        if isinstance(folder, LocalFolder):
            return folder.path.stat().st_ino
    return None


def _read_lease(folder: Folder) -> Record | None:
    try:
        record = json.loads(folder.read(LEASE_FILE) or "null")
    except ValueError:
        return None
    return record if isinstance(record, dict) else None


def _identify(pid: int) -> Record:
    """Enough to tell a process from a later one with its number, and from one in another container."""
    born = namespace = None
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            born = round(process.create_time() - psutil.boot_time(), 1)
    with contextlib.suppress(OSError):
        namespace = os.readlink("/proc/self/ns/pid")
    host = socket.gethostname()
    return {"host": host, "machine": f"{host} {psutil.boot_time()} {namespace}", "pid": pid, "born": born}
