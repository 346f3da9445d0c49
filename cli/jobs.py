"""The program that the scripts of `wdsc submit` run, in their own folder: `python -m wdsc.cli.jobs ROLE`."""

import signal
import sys
from pathlib import Path

from ..common.errors import RunError
from ..common.warnings import as_plain_lines
from ..engine.slurm.job_folder import JobFolder
from ..engine.slurm.supervising import log
from .spelling import with_flags
from .submitting import submit


def spell(message: str) -> str:
    return with_flags(message, submit)


def play(role: str, folder: JobFolder) -> int:
    """The exit status. Each role loads only what it needs, since a job has two processes."""
    if role == "head":
        from ..engine.slurm.head import Head

        ending = Head(folder).run()
        if ending is None:
            return 0
        log(spell(ending.message))
        return 1 if ending.kind == "stopped" else 0
    if role == "driver":
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        from ..engine.slurm.driver import drive

        drive(folder)
        return 0
    from ..engine.slurm.worker import WorkerJob, serve

    if role == "worker":
        WorkerJob(folder).run()
    else:
        serve(folder)
    return 0


def main(role: str) -> int:
    try:
        with as_plain_lines(spell):
            return play(role, JobFolder(Path.cwd()))
    except KeyboardInterrupt:
        return 130
    except RunError as error:
        log(f"Error: {error}")
        return 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
