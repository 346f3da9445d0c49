"""Runs the `wdsc` command as a user would, and reads what it stored."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import polars as pl
import psutil
from click.testing import CliRunner
from faulty import Faulty

from wdsc import cli, engine
from wdsc.engine.store import writer
from wdsc.experiments.designs.registry import DESIGNS

TESTS = Path(__file__).parent
KEYS = ["cell", "method", "replication"]
WDSC = [str(Path(sys.executable).with_name("wdsc"))]

# Ray, Arrow and Numba load these if they can. `pip install wdsc` brings none, and starts sooner without them.
RAY_EXTRAS = "aiohttp grpc opencensus opentelemetry prometheus_client"
PLAIN_INSTALL = {"NOT_INSTALLED": f"{RAY_EXTRAS} cffi pandas"}


def wdsc(*arguments, **options):
    options.setdefault("env", os.environ | {"NOT_INSTALLED": RAY_EXTRAS})
    return subprocess.run(
        [*WDSC, *map(str, arguments)], capture_output=True, text=True, timeout=400, **options
    )


def wdsc_here(*arguments):
    """In this process, which spares a start-up where the process is not what is tested."""
    return CliRunner().invoke(cli.main, list(map(str, arguments)), catch_exceptions=False)


def small_spec(**changes):
    design = {"name": "separated", "n": 20, "periods": 2}
    return {
        "name": "small",
        "seed": 7,
        "replications": 6,
        "design": design,
        "methods": {"exact": {}},
    } | changes


def run_here(spec, out, **options):
    """In this process. It commits only at its end, so that a slow machine writes the same files."""
    with mock.patch.object(writer, "SHORTEST_PAUSE", writer.LONGEST_PAUSE):
        return engine.run(spec, out, workers=0, progress=False, **options)


def comparable(frame):
    return frame.drop("seconds", "node", "device").sort(KEYS)


def stored_rows(out):
    """As any Parquet tool sees them, without the columns that describe the circumstances."""
    return comparable(pl.read_parquet(Path(out) / "results" / "*.parquet"))


def result_files(out):
    return sorted(Path(out).glob("results/*.parquet"))


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def until(condition, seconds=120, pause=0.05):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def session_processes(leader):
    """The live processes that a process with a session of its own has started, orphans included."""
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):
            if os.getsid(process.pid) == leader.pid and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def end_session(leader):
    for process in session_processes(leader):
        with contextlib.suppress(psutil.Error):
            process.kill()
    leader.wait()


class Lab:
    """A study of the `faulty` design, whose drivers can be disturbed while they run."""

    def __init__(self, folder):
        self.folder, self.out, self.drivers = folder, folder / "out", []
        (folder / "workers").mkdir()
        path = os.pathsep.join(filter(None, [str(TESTS), os.environ.get("PYTHONPATH")]))
        self.environment = {"FAULTS": str(folder / "faults.json"), "PYTHONPATH": path} | PLAIN_INSTALL
        self.define()
        self.set_faults()

    def define(self, **changes):
        self.spec = small_spec(**changes)
        faulty = self.spec | {"design": self.spec["design"] | {"name": "faulty"}}
        (self.folder / "spec.yaml").write_text(json.dumps(faulty))

    def set_faults(self, faults=None, **more):
        (self.folder / "faults.new").write_text(json.dumps((faults or {}) | more))
        (self.folder / "faults.new").replace(self.folder / "faults.json")

    def start(self, *flags):
        command = [
            sys.executable,
            "-c",
            "import faulty; faulty.main()",
            "run",
            "spec.yaml",
            "--out",
            self.out,
        ]
        with (self.folder / "stdout").open("w") as stdout, (self.folder / "stderr").open("w") as stderr:
            self.driver = subprocess.Popen(
                [*command, *map(str, flags)],
                cwd=self.folder,
                env=os.environ | self.environment,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        self.drivers.append(self.driver)
        return self.driver

    def finish(self, expected=0):
        """Wait for the driver, and check that it leaves no process and no traceback behind."""
        assert self.driver.wait(240) == expected, self.stderr
        until(lambda: not session_processes(self.driver), 20)
        assert "Traceback" not in self.stderr, self.stderr

    def run(self, *flags, expected=0):
        self.start(*flags)
        self.finish(expected)

    def resume_here(self, **options):
        """In this process, which spares a start-up where the resume is not what is tested."""
        with mock.patch.dict(os.environ, self.environment), mock.patch.dict(DESIGNS, faulty=Faulty):
            return run_here(self.folder / "spec.yaml", self.out, **options)

    @property
    def stdout(self):
        return (self.folder / "stdout").read_text()

    @property
    def stderr(self):
        return (self.folder / "stderr").read_text()

    def workers(self):
        """The live processes that have drawn data."""
        pids = (int(path.name) for path in (self.folder / "workers").iterdir())
        return sorted(pid for pid in pids if psutil.pid_exists(pid))

    def await_workers(self, count, besides=()):
        def found():
            assert self.driver.poll() is None, self.stderr
            pids = [pid for pid in self.workers() if pid not in besides]
            return len(pids) >= count and pids

        return until(found)

    def press_ctrl_c(self):
        os.killpg(self.driver.pid, signal.SIGINT)

    def undisturbed(self):
        run_here(self.spec, self.folder / "undisturbed")
        return stored_rows(self.folder / "undisturbed")

    def assert_undisturbed(self):
        assert stored_rows(self.out).equals(self.undisturbed())
