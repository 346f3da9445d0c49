"""What only an object store can do to a run. The servers are on loopback."""

import signal

import pytest
from driving import free_port, run_here, small_spec, until, wdsc_here

from wdsc import analysis, engine
from wdsc.engine import StoreError
from wdsc.engine.store import bucket, lock
from wdsc.engine.store.location import open_folder
from wdsc.solvers import InputError


@pytest.mark.ray
def test_a_run_outlives_its_driver_and_an_outage(s3, lab):
    lab.out = s3.url
    lab.define(replications=200)
    lab.set_faults(sleep=0.2)
    lab.start("--workers", 1)
    until(lambda: s3.under("results/"), pause=0.5)
    with pytest.raises(InputError, match=f"process {lab.driver.pid} on"):
        lock.acquire_lock(open_folder(s3.url), print)
    assert not analysis.status(s3.url).complete
    lab.driver.kill()
    lab.finish(expected=-signal.SIGKILL)

    files = len(s3.under("results/"))
    lab.start("--workers", 1)
    until(lambda: len(s3.under("results/")) > files, pause=0.5)
    s3.server.stop()
    try:
        until(lambda: "Trying again for up to 300 s" in lab.stderr)
    finally:
        s3.server.start()
    lab.set_faults()
    lab.finish()
    assert s3.rows().equals(lab.undisturbed())
    assert analysis.status(s3.url).complete


@pytest.mark.slow
@pytest.mark.parametrize("place", ["s3", "gcs"], indirect=True)
def test_table_and_report_in_a_bucket_named_with_its_endpoint(place, tmp_path, monkeypatch):
    url = place.url
    if url.startswith("s3"):
        monkeypatch.delenv("AWS_ENDPOINT_URL")
        url += f"?endpoint_override=127.0.0.1:{place.server.port}&scheme=http&region=us-east-1"
    run_here(small_spec(), url)
    run_here(small_spec(), tmp_path)
    there = wdsc_here("table", url, "--format", "csv").stdout.splitlines()
    here = analysis.format_table(tmp_path, "csv").splitlines()
    assert len(here) > 10
    assert [line for line in there if "seconds" not in line] == [
        line for line in here if "seconds" not in line
    ]
    assert wdsc_here("report", url).exit_code == 0
    assert b"<html" in place.files()["report.html"]
    assert place.under("figures/")


@pytest.mark.parametrize("name", [".lease", "run.json"])
def test_an_object_that_grows_while_it_is_read_comes_back_whole(s3, monkeypatch, name):
    from moto.s3.responses import S3Response

    head, later = S3Response.head_object, [b'{"renewals": 10}']

    def grow_after_telling_the_size(*arguments, **options):
        answer = head(*arguments, **options)
        if later:
            s3.put(name, later.pop())
        return answer

    s3.put(name, b'{"renewals": 9}')
    monkeypatch.setattr(S3Response, "head_object", grow_after_telling_the_size)
    assert open_folder(s3.url).read(name) == b'{"renewals": 10}'


def test_a_missing_bucket_is_refused_even_in_a_dry_run(s3):
    for attempt in (run_here, engine.dry_run):
        with pytest.raises(StoreError, match="there is no bucket 'missing'"):
            attempt(small_spec(), "s3://missing/run")


def test_an_unreachable_google_store_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(bucket, "_GCS_RETRY_SECONDS", 1)
    url = f"gs://anonymous@bucket/run?scheme=http&endpoint_override=127.0.0.1:{free_port()}"
    with pytest.raises(StoreError, match="Cannot list gs://bucket/run"):
        run_here(small_spec(), url)


@pytest.mark.parametrize("url", ["ftp://host/run", "s3://", "s3:/bucket/run", "s3://bucket/run?regoin=x", ""])
def test_locations_that_cannot_work(url):
    with pytest.raises(InputError):
        open_folder(url)
