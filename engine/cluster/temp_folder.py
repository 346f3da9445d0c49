"""A private folder for a Ray's sockets and logs. It is removed at the end, with that Ray's processes."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path

LONGEST_TEMP_PATH = 39  # Ray puts sockets below it, and their paths are short
INNER = "r"


@contextlib.contextmanager
def temp_folder(prefix: str = "wdsc-") -> Iterator[str]:
    """Ray opens the folder that it is given to every user, so it gets one inside the private one."""
    usual = os.path.realpath(tempfile.gettempdir())
    fits = len(os.path.join(usual, f"{prefix}12345678", INNER).encode()) <= LONGEST_TEMP_PATH
    parent = usual if fits or os.name == "nt" else "/tmp"
    folder = os.path.realpath(tempfile.mkdtemp(prefix=prefix, dir=parent))
    janitor = [sys.executable, "-P", str(Path(__file__).with_name("janitor.py")), folder]
    try:
        with subprocess.Popen(
            janitor, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
        ):
            yield os.path.join(folder, INNER)
    finally:
        shutil.rmtree(folder, ignore_errors=True)  # in case the janitor was ended as it started


@contextlib.contextmanager
def job_temp_folder() -> Iterator[str]:
    """SLURM can kill a job together with its janitor, so each job clears up after the user's earlier ones."""
    # Nodes may share a temporary disk and not each other's locks.
    prefix = f"wdsc-{zlib.crc32(socket.gethostname().encode()) % 16**6:06x}-"
    with temp_folder(prefix) as folder, _locked(Path(folder).parent):
        for other in Path(folder).parents[1].glob(f"{prefix}*"):
            with contextlib.suppress(OSError):
                # An empty folder may be one whose job has yet to lock it.
                if other.lstat().st_uid == os.getuid() and any(other.iterdir()):
                    with _locked(other) as is_abandoned:
                        if is_abandoned:
                            shutil.rmtree(other)
        yield folder


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[bool]:
    """Yields whether the lock was free. The kernel frees it when its holder ends, however that ends."""
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            was_free = True
        except OSError:
            was_free = False
        yield was_free
    finally:
        os.close(descriptor)
