"""What `wdsc submit` checks and prints before it needs SLURM, and the jobs' use of a node."""

import json
import re
import socket
from pathlib import Path

import pytest
from driving import run_here, small_spec, wdsc_here

from wdsc.engine.cluster import nodes, temp_folder
from wdsc.engine.slurm import commands, submission, worker
from wdsc.engine.slurm.job_folder import job_folder_of
from wdsc.engine.store.location import open_folder


@pytest.fixture(autouse=True)
def without_slurm(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    Path("spec.yaml").write_text(json.dumps(small_spec()))


def dry_run(*flags):
    return wdsc_here("submit", "spec.yaml", "--out", "run", "--dry-run", *flags)


def test_a_dry_run_prints_the_scripts_and_writes_nothing():
    options = ["--partition=long", "-A my lab", "--mem=90G", "--exclusive"]
    flags = [f"--sbatch={each}" for each in options]
    done = dry_run("--jobs", 3, "--gpus", 2, "--time", "4:00:00", "--head-sbatch=--qos=small", *flags)
    assert done.exit_code == 0, done.output
    forecast, *scripts = done.stdout.split("==>")
    assert "Work left: 6 of 6 rows" in forecast
    head, workers = (set(re.findall("#SBATCH (.*)", script)) for script in scripts)
    assert head & workers >= {"--partition=long", '-A "my lab"', "--time=4:00:00", "--nodes=1"}
    assert head - workers >= {"--qos=small", "--mem=2G", "--cpus-per-task=1"}
    assert workers - head >= {"--array=1-3", "--gres=gpu:2", "--cpus-per-task=4", "--mem=90G", "--exclusive"}
    assert "no method of this study will use the jobs' GPUs" in done.stderr
    assert not Path("run").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "Missing option '--jobs'"),
        (["--jobs", 0], "--jobs: 0 is not valid"),
        (["--jobs", 1, "--time", "4:00"], "write H:MM:SS"),
        (["--jobs", 1, "--time", "0:00:00"], "write H:MM:SS"),
        (["--jobs", 1, "--sbatch=long"], "is not an option of sbatch"),
        (["--jobs", 1, "--sbatch=--comment=a\necho b"], "on one line"),
        (["--jobs", 1, "--sbatch=-N4"], "--jobs says how many"),
        (["--jobs", 1, "--head-sbatch=--output=x"], "--head-sbatch: leave out"),
        (["--jobs", 1, "--address", "auto"], "starts a Ray of its own"),
        (["--jobs", 1, "--workers", 0], "needs at least one"),
        (["--jobs", 1, "--device", "cuda"], "Ask for some with --gpus"),
        (["--jobs", 1, "--redo-method", "exat"], "Did you mean 'exact'"),
    ],
)
def test_refusals(flags, message):
    done = dry_run(*flags)
    assert done.exit_code == 2
    assert message in done.stderr


def test_the_login_node_needs_neither_the_gpus_nor_the_cores():
    done = dry_run("--jobs", 50, "--sbatch=--gres=gpu:a100:1", "--device", "cuda", "--workers", 200)
    assert done.exit_code == 0, done.output


def test_without_slurm_or_without_a_run():
    assert "sbatch is not on the path" in wdsc_here("submit", "demo", "--out", "run", "--jobs", 1).stderr
    assert wdsc_here("cancel", "run").exit_code == 2
    run_here(small_spec(), "run")
    assert "No job of run" in wdsc_here("cancel", "run").stdout
    assert "SLURM" not in wdsc_here("status", "run").stdout


@pytest.mark.parametrize("count", [1, 4])
def test_a_plain_run_in_a_job_of_several_nodes_says_that_it_uses_one(monkeypatch, count):
    monkeypatch.setenv("SLURM_JOB_NUM_NODES", str(count))
    done = wdsc_here("run", "spec.yaml", "--out", "run", "--workers", 0)
    assert done.stderr.count("has 4 nodes, but `wdsc run` uses only one") == (count > 1)


def test_the_jobs_of_a_bucket_meet_at_home_under_a_name_without_its_secrets(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    query = "?region=us-east-1&scheme=http&endpoint_override=127.0.0.1:9"
    folders = [job_folder_of(open_folder(f"s3://key:secret@bucket/{run}{query}")) for run in ("a/b", "a-b")]
    assert folders[0].path != folders[1].path
    assert folders[0].path.parent == tmp_path / ".wdsc" / "slurm"
    assert "secret" not in folders[0].path.name


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"SLURM_CPUS_PER_TASK": "3", "SLURM_CPUS_ON_NODE": "4", "SLURM_GPUS_ON_NODE": "2"}, (3, 2)),
        ({"SLURM_CPUS_ON_NODE": "64", "SLURM_JOB_GPUS": "0,2,3"}, (64, 3)),
        ({"SLURM_CPUS_ON_NODE": "1", "CUDA_VISIBLE_DEVICES": "0"}, (1, 0)),
    ],
)
def test_a_worker_offers_its_jobs_cores_and_gpus_and_not_the_machines(monkeypatch, variables, expected):
    monkeypatch.setattr("os.environ", variables)
    assert worker.allocation() == expected


def test_slurms_times():
    texts = ["0:07", "59:00", "4:00:00", "2-01:00:03", "UNLIMITED"]
    assert [commands._seconds(text, otherwise=-1) for text in texts] == [7, 3540, 14400, 176403, -1]


@pytest.mark.parametrize("resolved", ["127.0.1.1", "192.0.2.1"], ids=["loopback", "another machine's"])
def test_a_head_does_not_publish_an_address_that_would_not_reach_it(monkeypatch, resolved):
    monkeypatch.setattr(socket, "gethostbyname", lambda _: resolved)
    assert nodes.own_address() is None


def test_a_job_removes_the_temporary_folder_of_one_that_was_killed_and_no_other(monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(temp_folder, "LONGEST_TEMP_PATH", 1000)
    with temp_folder.job_temp_folder() as inner:
        live = Path(inner).parent
        killed = live.with_name(live.name[:-8] + "killed00")
        for folder in (live, killed):
            (folder / "session").mkdir(parents=True)
        with temp_folder.job_temp_folder():
            assert not killed.exists()
        assert live.exists()
    assert not list(tmp_path.glob("wdsc-*"))


def test_a_submitted_run_is_resumed_by_submitting_it_again(place, monkeypatch):
    monkeypatch.setenv("HOME", str(Path.cwd()))
    monkeypatch.setattr(submission, "_queue_study", lambda *_: "Queued.")
    submission.submit(submission.propose("spec.yaml", place.url, jobs=1))
    said = " ".join(wdsc_here("status", place.url).stdout.split())
    assert "Run the same `wdsc submit` command again" in said and "`wdsc run`" not in said
