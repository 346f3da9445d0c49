"""One driver at a time, on every kind of store, and none kept out by a dead one."""

import fcntl
import json
import shutil
import threading

import pytest
from driving import run_here, small_spec, until

from wdsc.engine import RunError
from wdsc.engine.store import lock
from wdsc.engine.store.location import open_folder
from wdsc.solvers import InputError


def test_a_lease_from_another_machine_blocks_only_while_it_is_renewed(place, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 1.5)
    folder, done = open_folder(place.url), threading.Event()

    def renew(count):
        place.put(".lease", json.dumps({"token": "theirs", "machine": "other", "renewals": count}).encode())

    def keep_renewing():
        for count in range(1, 1000):
            if done.wait(0.1):
                return
            renew(count)

    renew(0)
    keeper = threading.Thread(target=keep_renewing)
    keeper.start()
    try:
        with pytest.raises(InputError, match="Another `wdsc run`"):
            lock.acquire_lock(folder, print)
    finally:
        done.set()
        keeper.join()

    lease = lock.acquire_lock(folder, print)
    lease.check()
    renew(0)  # the other driver takes over, so this one must not commit
    with pytest.raises(RunError, match="taken over"):
        lease.check()
    lease.release()
    assert b"theirs" in folder.read(".lease")


def test_a_disk_whose_flock_excludes_nobody_still_has_one_driver(disk, monkeypatch, tmp_path):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    held = lock.acquire_lock(open_folder(disk.url), print)
    try:
        with pytest.raises(InputError, match="Another `wdsc run`"):
            run_here(small_spec(), disk.url)
        shutil.copytree(disk.path, tmp_path / "copy")  # with the lease of a live driver in it
        assert run_here(small_spec(), tmp_path / "copy").computed == 6
    finally:
        held.release()
    assert not (disk.path / ".lease").exists()


def test_a_lease_that_this_process_failed_to_remove_does_not_keep_it_out(place):
    folder = open_folder(place.url)
    held = lock.acquire_lock(folder, print)
    left = folder.read(".lease")
    held.release()
    place.put(".lease", left)
    lock.acquire_lock(folder, pytest.fail).release()


def test_a_requeued_job_takes_over_its_own_lease_at_once_and_no_other(disk, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.1)
    folder, notes = open_folder(disk.url), []
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    held = lock.acquire_lock(folder, print)
    left = json.dumps(json.loads(folder.read(".lease")) | {"machine": "another node"}).encode()
    held.release()
    for job, restarts, waits in (("7", "1", 0), ("7", "0", 1), ("8", "1", 2)):
        disk.put(".lease", left)
        monkeypatch.setenv("SLURM_JOB_ID", job)
        monkeypatch.setenv("SLURM_RESTART_COUNT", restarts)
        lock.acquire_lock(folder, notes.append).release()
        assert len(notes) == waits


@pytest.mark.parametrize("verb", ["GET", "PUT"])
def test_renewals_go_on_while_one_request_stalls(gcs, monkeypatch, verb):
    monkeypatch.setattr(lock, "RENEWAL_SECONDS", 0.1)
    held = lock.acquire_lock(open_folder(gcs.url), print)
    first, over = threading.Lock(), threading.Event()

    def renewals():
        return json.loads(gcs.objects["my run/.lease"])["renewals"]

    gcs.server.disturb = lambda request: request.command == verb and first.acquire(False) and over.wait()
    try:
        until(first.locked)
        before = renewals()
        until(lambda: renewals() > before + 3)
    finally:
        over.set()
    held.check()
    held.release()
