"""What the head and the workers share: each job's process watches over a child, which runs Ray."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from ...common.console import Display
from ..cluster.temp_folder import job_temp_folder
from .job_folder import TOKEN_FILE, JobFolder
from .scripts import JOB_PROGRAM

TEMP_VARIABLE = "WDSC_TEMP"


def log(message: str) -> None:
    Display(visible=True).note(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {message}")


class Supervisor:
    """SLURM sends SIGTERM to a job that is cancelled, requeued or out of time, and SIGKILL soon after."""

    def __init__(self, folder: JobFolder) -> None:
        self.is_ending = False
        self._folder = folder
        self._child: subprocess.Popen[bytes] | None = None
        self._has_told_child = False
        signal.signal(signal.SIGTERM, self._on_signal)

    @contextlib.contextmanager
    def child(self, role: str, *, seconds_to_stop: float) -> Iterator[subprocess.Popen[bytes]]:
        """At the end the child is stopped, and its Ray and that Ray's temporary folder are removed."""
        with job_temp_folder() as temp:
            command = [sys.executable, *JOB_PROGRAM, role]
            child = subprocess.Popen(command, env=self._environment(temp), cwd=self._folder.path)
            self._child, self._has_told_child = child, False
            try:
                yield child
            finally:
                self._tell_child_to_stop()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    child.wait(seconds_to_stop)
                child.kill()
                child.wait()

    def sleep(self, seconds: float) -> None:
        """Returns early on SIGTERM."""
        until = time.monotonic() + seconds
        while not self.is_ending and time.monotonic() < until:
            time.sleep(0.2)

    def _environment(self, temp: str) -> dict[str, str]:
        """The user's own token and address are for some other Ray, and would take precedence."""
        inherited = {
            name: value for name, value in os.environ.items() if name not in ("RAY_ADDRESS", "RAY_AUTH_TOKEN")
        }
        return {
            "GRPC_VERBOSITY": "ERROR",  # or it logs each closed connection
            **inherited,
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN_PATH": self._folder.url(TOKEN_FILE),
            TEMP_VARIABLE: temp,
        }

    def _on_signal(self, *_: object) -> None:
        self.is_ending = True
        self._tell_child_to_stop()

    def _tell_child_to_stop(self) -> None:
        """Only once, since a driver takes a later signal as an order to stop saving."""
        if self._child and not self._has_told_child:
            self._has_told_child = True
            self._child.terminate()


def enter_users_folder() -> None:
    """A plug-in may name files from the folder in which the user typed the command."""
    with contextlib.suppress(KeyError, OSError):
        os.chdir(Path(os.environ["WDSC_WORKING_FOLDER"]))
