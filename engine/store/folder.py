"""A run's folder, on a disk or in an object store, where every write is all or nothing."""

import contextlib
import errno
import os
import sys
import tempfile
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Self, TypeVar

from ...common.errors import InputError, StoreError

TEMPORARY_PREFIX = ".writing-"
REFUSAL_SECONDS = 10.0

Answer = TypeVar("Answer")


class Folder(ABC):
    """Names are relative, with forward slashes. Any trouble with the store is a `StoreError`.

    A store that is away for a while may be waited for. `before_retry` is then called before a change is tried
    again, and raises if it should no longer be made.
    """

    before_retry: Callable[[], None] | None = None

    @abstractmethod
    def url(self, name: str = "") -> str:
        """Where a file is, for showing to people."""

    @abstractmethod
    def names(self, subfolder: str = "") -> list[str]:
        """The sorted entries of a subfolder; none if it does not exist."""

    @abstractmethod
    def read(self, name: str) -> bytes | None:
        """A file's content, or None if there is no such file."""

    @abstractmethod
    def write(self, name: str, data: bytes) -> None: ...

    @abstractmethod
    def move(self, name: str, new_name: str) -> None: ...

    @abstractmethod
    def remove(self, name: str) -> None: ...

    @abstractmethod
    def check_writable(self) -> None:
        """Raise if a write is sure to fail. Leaves nothing behind."""

    def without_retries(self) -> Self:
        """The same folder, for requests that are not worth waiting for."""
        return self

    def stop_retrying(self) -> None:
        """End every thread's wait for the store."""
        return

    def lasting(self, location: str | os.PathLike[str]) -> str:
        """The location that this folder was opened by, in a form that holds in any working directory."""
        return os.fspath(location)

    @contextlib.contextmanager
    def attempt(self, verb: str, name: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            remedy = "Free some space" if full else "Check that the store is reachable and open to you"
            text = error.strerror or str(error)
            cause = text.partition(" error_info=")[0].rstrip(". ")  # Google's client appends its own state
            raise StoreError(
                f"Cannot {verb} {self.url(name)}: {cause}. Committed results are intact. "
                f"{remedy}, then run the same command again."
            ) from None


class LocalFolder(Folder):
    def __init__(self, path: Path) -> None:
        self.path = path

    def url(self, name: str = "") -> str:
        return str(self.path / name)

    def lasting(self, location: str | os.PathLike[str]) -> str:
        return str(self.path.absolute())

    def names(self, subfolder: str = "") -> list[str]:
        with self.attempt("list", subfolder):
            try:
                return sorted(os.listdir(self.path / subfolder))
            except FileNotFoundError:
                return []
            except NotADirectoryError:
                raise InputError(f"{self.url(subfolder)} is not a folder. Name a folder.") from None

    def read(self, name: str) -> bytes | None:
        with self.attempt("read", name):
            try:
                return _outlasting_others((self.path / name).read_bytes)
            except (FileNotFoundError, NotADirectoryError):
                return None

    def write(self, name: str, data: bytes) -> None:
        # The temporary file stays out of results/, where it would break other tools' scans.
        temporary = self.path / f"{TEMPORARY_PREFIX}{uuid.uuid4().hex}"
        with self.attempt("write", name):
            self.path.mkdir(parents=True, exist_ok=True)
            try:
                with temporary.open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                _rename(temporary, self.path / name)
            finally:
                temporary.unlink(missing_ok=True)

    def create(self, name: str, data: bytes) -> bool:
        """Write a small file unless there is one. Of several machines that try at once, one succeeds."""
        with self.attempt("write", name):
            self.path.mkdir(parents=True, exist_ok=True)
            try:
                with (self.path / name).open("xb") as file:
                    file.write(data)
            except FileExistsError:
                return False
        return True

    def move(self, name: str, new_name: str) -> None:
        with self.attempt("move", name):
            _rename(self.path / name, self.path / new_name)

    def remove(self, name: str) -> None:
        with self.attempt("remove", name):
            _outlasting_others(lambda: (self.path / name).unlink(missing_ok=True))

    def check_writable(self) -> None:
        nearest = next(filter(os.path.lexists, (self.path, *self.path.absolute().parents)))
        with self.attempt("write", ""):
            tempfile.TemporaryFile(prefix=TEMPORARY_PREFIX, dir=nearest).close()


def _outlasting_others(action: Callable[[], Answer], *, always: bool = False) -> Answer:
    """Try again for a while if another process is in the way.

    Windows refuses to replace or remove a file that is open, and to open one that is being replaced. Its
    shares refuse a replace under any system, hence `always`. NFS calls a file stale that was just replaced.
    """
    deadline, pause = time.monotonic() + REFUSAL_SECONDS, 0.01
    while True:
        try:
            return action()
        except OSError as error:
            is_refusal = isinstance(error, PermissionError) and (always or sys.platform == "win32")
            if not (is_refusal or error.errno == errno.ESTALE) or time.monotonic() > deadline:
                raise
        time.sleep(pause)
        pause = min(2 * pause, 0.25)


def _rename(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    _outlasting_others(lambda: source.replace(target), always=True)
    with contextlib.suppress(OSError):  # not every file system can sync a directory
        descriptor = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
