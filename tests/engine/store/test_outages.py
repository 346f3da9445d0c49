"""A store that is busy for a while, and a file that another program holds open."""

import os
import threading
import time

import pytest
from driving import run_here, small_spec, stored_rows

from wdsc import analysis
from wdsc.common.warnings import Note
from wdsc.engine import RunError, StoreError
from wdsc.engine.store import bucket, folder, outages
from wdsc.engine.store.location import open_folder
from wdsc.engine.store.lock import acquire_lock

pytestmark = pytest.mark.filterwarnings("ignore::wdsc.common.warnings.Note")
SLOW_DOWN = "<Error><Code>SlowDown</Code><Message>Please reduce your request rate.</Message></Error>"


@pytest.fixture(params=["s3", "gcs"])
def busy(request, monkeypatch):
    """A bucket that answers 503 while its `refuses(what was asked)` is true. pyarrow itself soon gives up."""
    monkeypatch.setattr(bucket, "_S3_ATTEMPTS", 0)
    monkeypatch.setattr(bucket, "_GCS_RETRY_SECONDS", 1)
    place = request.getfixturevalue(request.param)
    place.refuses = lambda asked: False
    if request.param == "gcs":
        place.server.disturb = lambda each: place.refuses(f"{each.command} {each.path} {each.body}") and 503
        return place
    from moto.server import DomainDispatcherApplication

    serve = DomainDispatcherApplication.__call__

    def serve_unless_busy(self, environ, start_response):
        if not place.refuses(f"{environ['REQUEST_METHOD']} {environ['PATH_INFO']}"):
            return serve(self, environ, start_response)
        start_response("503 Slow Down", [("Content-Type", "application/xml")])
        return [] if environ["REQUEST_METHOD"] == "HEAD" else [SLOW_DOWN.encode()]

    monkeypatch.setattr(DomainDispatcherApplication, "__call__", serve_unless_busy)
    return place


def outage(beginning, seconds):
    """Refuses everything for a while, from the first request that holds this text."""
    ends = []

    def refuses(asked):
        if not ends and beginning in asked:
            ends.append(time.monotonic() + seconds)
        return bool(ends) and time.monotonic() < ends[0]

    return refuses


@pytest.mark.parametrize("beginning", ["", "rows-0"])
def test_a_run_keeps_its_rows_through_an_outage(busy, tmp_path, beginning):
    busy.refuses = outage(beginning, 4)
    with pytest.warns(Note, match="Trying again for up to 300 s"):
        assert run_here(small_spec(), busy.url).computed == 6
    run_here(small_spec(), tmp_path)
    assert busy.rows().equals(stored_rows(tmp_path))
    assert analysis.status(busy.url).complete


def test_an_outage_that_lasts_ends_the_run_with_its_cause(busy, monkeypatch):
    monkeypatch.setattr(outages, "PATIENCE_SECONDS", 1)
    busy.refuses = lambda asked: "rows-0" in asked
    with pytest.raises(StoreError, match=r"Cannot write .*rows-0.*Check that the store is reachable"):
        run_here(small_spec(), busy.url)
    busy.refuses = lambda asked: False
    assert run_here(small_spec(), busy.url).computed == 6


def test_a_write_is_not_tried_again_once_another_driver_has_taken_over(busy):
    opened = open_folder(busy.url)
    held = acquire_lock(opened, print)
    busy.put(".lease", b'{"token": "theirs"}')
    busy.refuses = lambda asked: "run.json" in asked
    with pytest.raises(RunError, match="taken over"):
        opened.write("run.json", b"{}")
    held.release()


def test_the_wait_can_be_ended_from_another_thread(busy):
    opened, busy.refuses = open_folder(busy.url), lambda asked: True
    threading.Timer(0.2, opened.stop_retrying).start()
    with pytest.raises(StoreError, match="Cannot write"):
        opened.write("a", b"a")


def test_a_refusal_is_not_waited_out(s3):
    opened = open_folder("s3://missing/run")
    assert opened.names() == []
    with pytest.raises(StoreError, match="NO_SUCH_BUCKET"):
        opened.write("a", b"a")


def test_a_replace_that_windows_refuses_is_tried_again_but_not_for_ever(tmp_path, monkeypatch):
    replace, refusals = os.replace, [3]

    def held_open(*paths):
        refusals[0] -= 1
        if refusals[0] >= 0:
            raise PermissionError(13, "Access is denied")
        replace(*paths)

    monkeypatch.setattr(os, "replace", held_open)
    open_folder(tmp_path).write("run.json", b"new")
    assert refusals == [-1]
    monkeypatch.setattr(folder, "REFUSAL_SECONDS", 0.05)
    refusals[0] = 10**6
    with pytest.raises(StoreError, match="Access is denied"):
        open_folder(tmp_path).write("run.json", b"newer")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"new"]
