"""The folder in which a run's jobs meet: their scripts and logs, and a few small records as plain files."""

import contextlib
import hashlib
import os
import re
import secrets
from pathlib import Path
from typing import Any, ClassVar, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from ..store.folder import Folder, LocalFolder
from ..store.manifest import SUBMISSIONS

HEAD_SCRIPT = "head.sh"
TOKEN_FILE = "token"


class Record(BaseModel):
    model_config = ConfigDict(frozen=True)
    file: ClassVar[str]


class Submission(Record):
    """`options` are the driver's. `workers` has, for each worker script, how many jobs to keep queued."""

    file = "submission.json"
    options: dict[str, Any]
    workers: dict[str, int]


class Address(Record):
    """Where Ray's head listens. The file is there only while the head is up."""

    file = "address.json"
    host: str
    port: int


class Progress(Record):
    """The driver's latest word.

    `found` counts the rows that were stored when it began, and `added` those that all of this submission's
    drivers have computed.
    """

    file = "progress.json"
    found: int = -1
    added: int = 0
    failed: int = 0
    workers: int = 0
    seconds_left: float | None = None
    error: str = ""


class Ending(Record):
    """Why the submission is over. Every job that sees this file ends."""

    file = "ending.json"
    kind: Literal["complete", "cancelled", "stopped"]
    message: str


Kind = TypeVar("Kind", bound=Record)


class JobFolder(LocalFolder):
    def load(self, kind: type[Kind]) -> Kind | None:
        # A listing makes a network file system forget that the file was not there a moment ago.
        if kind.file not in self.names():
            return None
        try:
            return kind.model_validate_json(self.read(kind.file) or b"")
        except ValidationError:
            return None

    def save(self, record: Record) -> None:
        self.write(record.file, record.model_dump_json(indent=2).encode() + b"\n")

    def renew_token(self) -> None:
        """The file is private from its first moment, since the token lets anyone run code as its owner."""
        self.remove(TOKEN_FILE)
        with self.attempt("write", TOKEN_FILE):
            self.path.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.path / TOKEN_FILE, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            with os.fdopen(descriptor, "w") as file:
                file.write(secrets.token_hex(32))

    def is_at(self, path: Path) -> bool:
        """Nodes may reach one folder by different paths."""
        with contextlib.suppress(OSError):
            return path.samefile(self.path)
        return False


def job_folder_of(run: Folder) -> JobFolder:
    """SLURM needs a disk, so the jobs of a run in a bucket meet in the user's home folder."""
    if isinstance(run, LocalFolder):
        return JobFolder(run.path.absolute() / SUBMISSIONS)
    url = run.url().rstrip("/")
    name = re.sub(r"[^\w.-]+", "-", url, flags=re.ASCII)[:100]
    digest = hashlib.sha256(url.encode()).hexdigest()[:8]
    return JobFolder(Path.home() / ".wdsc" / "slurm" / f"{name}-{digest}")
