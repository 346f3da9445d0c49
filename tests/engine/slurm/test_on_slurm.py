"""`wdsc submit`, `status` and `cancel` on a real SLURM."""

import json
import re
import shutil
import stat
import tempfile
from pathlib import Path

import polars as pl
import pytest
import slurm_site
from driving import PLAIN_INSTALL, WDSC, result_files, run_here, small_spec, stored_rows, until

pytestmark = pytest.mark.ray

PATIENCE = 300
# On a node, replications from the number in the file `gate` on wait. So no test races the study.
PLUGIN = """
import os
import time
from pathlib import Path

from wdsc.experiments.designs.simulated import Separated


class Gated(Separated):
    def draw(self, streams):
        gate = Path(__file__).with_name("gate")
        while "SLURM_JOB_ID" in os.environ and streams.replication >= int(gate.read_text()):
            time.sleep(0.1)
        return super().draw(streams)
"""


@pytest.fixture(scope="module")
def site():
    if reason := slurm_site.why_not_here():
        pytest.skip(reason)
    folder = Path(tempfile.mkdtemp(prefix="", dir="/tmp"))  # sockets need short paths
    site = slurm_site.Site(folder)
    yield site
    site.close()
    shutil.rmtree(folder)


class Study:
    def __init__(self, site, folder, out, **changes):
        self.site, self.folder, self.out = site, folder, folder / out
        self.jobs_folder = self.out / "slurm"
        folder.mkdir()
        (folder / "gated.py").write_text(PLUGIN)
        self.calm_spec = small_spec(**changes)
        self.define()
        self.open_gate(0)

    def define(self, **changes):
        design = self.calm_spec["design"] | {"name": "gated.py:Gated"}
        (self.folder / "spec.yaml").write_text(json.dumps(self.calm_spec | {"design": design} | changes))

    def open_gate(self, replications=10**6):
        (self.folder / "gate.new").write_text(str(replications))
        (self.folder / "gate.new").replace(self.folder / "gate")

    def wdsc(self, *arguments, expected=0, **variables):
        done = self.site.run(*WDSC, *arguments, cwd=self.folder, **PLAIN_INSTALL | variables)
        assert done.returncode == expected, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return done.stdout + done.stderr

    def submit(self, *flags, **options):
        return self.wdsc("submit", "spec.yaml", "--out", self.out.name, *flags, **options)

    def jobs(self, role="", states="all"):
        """Each one's state, by its number."""
        listing = self.site.output("squeue", "-h", "--array", f"--states={states}", "--format=%i %T %o")
        rows = (line.split(" ", 2) for line in listing.splitlines())
        return {job: state for job, state, script in rows if script.startswith(f"{self.jobs_folder}/{role}")}

    def logs(self, role=""):
        return "\n".join(path.read_text() for path in sorted(self.jobs_folder.glob(f"{role}*.log")))

    def until(self, condition):
        try:
            return until(condition, PATIENCE, pause=0.5)
        except AssertionError:
            pytest.fail(f"gave up waiting, with jobs {self.jobs()} and logs\n{self.logs()}")

    def await_rows(self, count):
        self.until(lambda: result_files(self.out) and len(stored_rows(self.out)) >= count)

    def await_workers(self, count):
        progress = self.jobs_folder / "progress.json"
        self.until(lambda: progress.exists() and json.loads(progress.read_text())["workers"] == count)

    def await_empty_queue(self):
        self.until(lambda: not self.jobs(states="PENDING,RUNNING,COMPLETING"))

    def assert_complete(self):
        self.await_empty_queue()
        assert set(self.jobs().values()) <= {"COMPLETED", "CANCELLED"}, self.logs()
        assert "The study is complete" in self.logs("head"), self.logs()
        assert "Traceback" not in self.logs(), self.logs()
        assert not (self.jobs_folder / "token").exists()
        run_here(self.calm_spec, self.folder / "calm")
        assert stored_rows(self.out).equals(stored_rows(self.folder / "calm"))


@pytest.fixture
def new_study(site, tmp_path):
    def new(name="study", out="run", **changes):
        return Study(site, tmp_path / name, out, **changes)

    yield new
    left = site.output("squeue", "--noheader")
    site.run("scancel", "--user=root")
    until(lambda: not site.output("squeue", "--noheader"), pause=0.5)
    assert not left
    assert not list(site.temp.glob("wdsc-*"))
    assert site.calls_outside() == 0


def test_a_wgan_study_outlasts_a_cancelled_worker_and_a_requeued_head(site, new_study):
    study = new_study(out="it's 100% $(mine)", replications=40, methods={"wgan": {}})
    study.open_gate(10)
    study.submit("--jobs", 2, "--time", "1:00:00", '--sbatch=--comment=it\'s #1, "mine"')
    study.define(seed=8)  # neither edit may reach the jobs
    (study.folder / "gated.py").write_text("raise ImportError")
    study.await_workers(2)
    study.await_rows(1)
    (head,) = study.jobs("head")
    assert site.output("squeue", "-h", "-j", head, "--format=%k") == 'it\'s #1, "mine"\n'
    status = study.wdsc("status", study.out, expected=1)
    assert re.search(rf"head +{head} +running on \w+, 1 core, 0:5\d:\d\d left", status), status
    assert re.search(r"Computing on [12] workers?\. Time left for the study: about \d", status), status

    cancelled, kept = study.jobs("worker")
    site.output("scancel", cancelled)
    study.until(lambda: len(study.jobs("worker", "RUNNING").keys() - {cancelled}) == 2)
    study.open_gate(25)
    study.await_rows(11)

    site.output("scontrol", "requeue", head)
    study.until(lambda: study.logs("head").count("has started") == 2)
    study.open_gate()
    study.assert_complete()
    assert study.jobs("head") == {head: "COMPLETED"}
    assert "went down" not in study.logs("head"), "a cancelled job's node leaves in good order"
    assert "The head has gone" in (study.jobs_folder / f"worker-{kept}.log").read_text()


def test_two_submissions_share_a_node_and_one_is_cancelled_and_resumed(site, new_study):
    first, second = new_study("first", replications=30), new_study("second", replications=30, seed=8)
    for study in (first, second):
        study.open_gate(10)
        study.submit("--jobs", 1, "--sbatch=--nodelist=plain", RAY_AUTH_TOKEN="another Ray's")
    tokens = [study.jobs_folder / "token" for study in (first, second)]
    assert tokens[0].read_text() != tokens[1].read_text()
    for study in (first, second):
        study.await_rows(1)
    private = [*tokens, *site.temp.glob("wdsc-*")]
    assert [stat.S_IMODE(path.stat().st_mode) for path in private] == [0o600] * 2 + [0o700] * 4
    listening = {line.split()[3].rpartition(":")[0] for line in site.output("ss", "-Hltn").splitlines()}
    assert listening <= {"127.0.0.1", "[::ffff:127.0.0.1]"}

    assert "Ended 2 jobs" in first.wdsc("cancel", first.out)
    assert set(first.jobs().values()) == {"COMPLETED"}
    assert "The submission was cancelled" in first.wdsc("status", first.out, expected=1)
    assert set(second.jobs().values()) == {"RUNNING"}

    assert "is under way" in second.submit("--jobs", 1, "--replications", 31, expected=2)
    assert "is under way" in second.submit("--jobs", 1, "--redo-method", "exact", expected=2)
    assert "Added 1 worker job" in second.submit("--jobs", 1, "--cpus", 2, "--gpus", 2)
    second.await_workers(3)
    assert "on graphic, with 2 cores and 2 GPUs" in second.logs("worker")
    first.submit("--jobs", 1)
    for study in (first, second):
        study.open_gate()
    for study in (first, second):
        study.assert_complete()
    assert "Nothing was submitted" in first.submit("--jobs", 1)


def test_a_head_near_its_limit_hands_over_and_rows_are_redone_only_once(site, new_study):
    study = new_study(replications=30)
    run_here(study.folder / "spec.yaml", study.out)
    study.open_gate(10)
    study.submit("--jobs", 1, "--redo-method", "exact", "--time", "1:00:00")
    study.await_rows(1)
    (head,) = study.jobs("head")
    site.output("scontrol", "update", f"JobId={head}", "TimeLimit=1")
    study.until(lambda: len(study.jobs("head")) == 2)
    early = result_files(study.out)
    study.open_gate()
    study.assert_complete()
    assert set(early) < set(result_files(study.out))
    nodes = pl.read_parquet(study.out / "results" / "*.parquet")["node"]
    assert nodes.str.contains("^(plain|graphic)/").all()


def test_it_gives_up_when_a_round_of_workers_adds_no_row(new_study):
    study = new_study()
    # Ray's nodes cannot start with a bad setting, and a file of the user's gives one to the workers alone.
    python = study.folder / "site" / "sitecustomize.py"
    python.parent.mkdir()
    python.write_text(
        "import os\nif 'SLURM_ARRAY_JOB_ID' in os.environ: os.environ['RAY_OVERRIDE_RESOURCES'] = '{'"
    )
    study.submit("--jobs", 1, PYTHONPATH="site")
    study.await_empty_queue()
    assert list(study.jobs().values()) == ["FAILED", "FAILED"]
    assert "Ray's node did not start" in study.logs("worker")
    assert "a whole round of worker jobs added no row" in study.wdsc("status", study.out, expected=1)


def test_workers_leave_when_their_head_is_cancelled(site, new_study):
    study = new_study()
    study.submit("--jobs", 3, "--cpus", slurm_site.CORES, "--workers", 1)
    study.await_workers(1)
    assert "PENDING" in study.jobs("worker").values()
    site.output("scancel", *study.jobs("head"))
    study.await_empty_queue()
    assert set(study.jobs().values()) <= {"COMPLETED", "CANCELLED"}
    assert "The head job was cancelled or killed" in study.wdsc("status", study.out, expected=1)


def test_jobs_that_slurm_refuses_leave_nothing_and_those_that_wait_say_why(new_study):
    study = new_study()
    assert "invalid partition" in study.submit("--jobs", 1, "--sbatch=-p none", expected=2)
    assert "refused the worker jobs" in study.submit("--jobs", 1, "--gpus", 3, expected=2)
    study.await_empty_queue()
    assert not study.out.exists()

    study.submit("--jobs", 20, "--sbatch=--partition=closed")
    status = study.wdsc("status", study.out, expected=1)
    assert "pending (PartitionDown)" in status
    assert "and more: 9 pending" in status
    assert "Ended 21 jobs" in study.wdsc("cancel", study.out)
    assert "No job of" in study.wdsc("cancel", study.out)
