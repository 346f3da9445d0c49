"""Lets the processes of a machine share out the compiling of kernels. This does not load Numba."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import IO

PATIENCE_SECONDS = 120.0  # after which the other process is taken to be frozen

_has_other_work: ContextVar[bool] = ContextVar("has_other_work", default=False)


class _Taken(BaseException):
    """Not an `Exception`, so that no solver mistakes it for a failure of its own."""


def share_out(steps: Iterable[Callable[[], object]]) -> None:
    """Take every step, but put off any that meets a kernel which another process is compiling."""
    put_off = []
    for step in steps:
        token = _has_other_work.set(True)
        try:
            step()
        except _Taken:
            put_off.append(step)
        finally:
            _has_other_work.reset(token)
    for step in put_off:
        step()


@contextlib.contextmanager
def holding(lock_file: Path) -> Iterator[None]:
    """One process at a time. Only speed is at stake, so where files cannot be locked all go ahead."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            file, deadline = stack.enter_context(lock_file.open("ab")), time.monotonic() + PATIENCE_SECONDS
            while not _try_to_lock(file) and time.monotonic() < deadline:
                if _has_other_work.get():
                    raise _Taken
                time.sleep(0.02)
        yield


def _try_to_lock(file: IO[bytes]) -> bool:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True
