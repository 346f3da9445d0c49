"""The head job's child: Ray's head, and a run of the stored spec on whichever nodes join it."""

import contextlib
import json
import os
import time
from typing import Any

from ...common.console import Display
from ...common.errors import InputError, RunError, StoreError
from .._run import run_checked
from ..cluster.nodes import head_node
from ..driver.options import Options
from ..resume.archive import stored_spec
from ..store.location import open_folder
from ..store.manifest import require_manifest
from ..store.messages import without_folders
from .job_folder import Address, JobFolder, Progress, Submission
from .supervising import TEMP_VARIABLE, enter_users_folder

RECORD_SECONDS = 5.0


class RecordingDisplay(Display):
    """Besides logging the progress, it writes it down for the head job and for `wdsc status`."""

    def __init__(self, folder: JobFolder) -> None:
        super().__init__(visible=True)
        self._folder = folder
        self._progress = self._recorded = folder.load(Progress) or Progress()
        self._recorded_at = time.monotonic()
        self._done: int | None = None

    def note(self, message: str) -> None:
        super().note(without_folders(message))  # the log stays with the run, which may be published

    def update(self, *, done: int, **others: Any) -> None:
        super().update(done=done, **others)
        if self._done is None:
            self._done = done
            self.record(found=done)
        self._progress = Progress(
            found=self._progress.found,
            added=self._progress.added + done - self._done,
            failed=others["failed"],
            workers=others["actors"],
            seconds_left=others["seconds_left"],
        )
        self._done = done
        has_news = self._progress.workers != self._recorded.workers  # so a job's last rows count for it
        if has_news or time.monotonic() - self._recorded_at >= RECORD_SECONDS:
            self.record()

    def record(self, **changes: object) -> None:
        self._progress = self._progress.model_copy(update=changes)
        self._recorded, self._recorded_at = self._progress, time.monotonic()
        with contextlib.suppress(StoreError):  # the rows may be going to another store, which is well
            self._folder.save(self._progress)


def drive(folder: JobFolder) -> None:
    """An error is left for the head job to report, which knows whether SLURM has caused it."""
    display = RecordingDisplay(folder)
    try:
        # Ray prints cluster events on standard output, and the driver reports those that matter.
        with open(os.devnull, "w") as nowhere, contextlib.redirect_stdout(nowhere):
            display.record(failed=_run(folder, display))
    except (InputError, RunError) as error:
        display.record(error=without_folders(str(error)))
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        display.record()
        raise


def _run(folder: JobFolder, display: Display) -> int:
    """Returns the number of failed rows."""
    submission = folder.load(Submission)
    if submission is None:
        raise RunError(f"{folder.url(Submission.file)} is missing or damaged. Submit again.")
    enter_users_folder()
    out = os.environ.get("WDSC_BUCKET") or folder.path.parent
    run = open_folder(out)
    manifest = require_manifest(run)
    data = manifest.data | json.loads(os.environ.get("WDSC_DATA_FILES", "{}"))
    homes = json.loads(os.environ.get("WDSC_PLUGIN_FOLDERS", "{}"))
    spec = stored_spec(run, manifest.model_copy(update={"data": data}), display, homes)
    with head_node(os.environ[TEMP_VARIABLE]) as (host, port):
        folder.save(Address(host=host, port=port))
        display.note(f"Ray's head is up at {host}:{port}. Workers join as the queue lets them in.")
        return run_checked(spec, out, Options.build(submission.options), display).failed
