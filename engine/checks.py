"""What must hold of a run's options on this machine."""

import os

from ..common.errors import InputError
from ..common.warnings import Note, warn
from .cluster import launch
from .driver.options import Options
from .worker.devices import require_cuda, usable_cores

WORKERS_PER_CORE = 4  # beyond this, a private Ray only runs out of memory


def checked_options(**given: object) -> Options:
    options = Options.build(given)
    if options.workers == 0 and options.address is not None:
        raise InputError("`workers=0` runs in this process, so it cannot use `address`. Drop one of them.")
    if options.address is not None:
        launch.parse_address(options.address)
    elif not launch.is_connected():
        most = WORKERS_PER_CORE * usable_cores()
        if (options.workers or 0) > most:
            raise InputError(
                f"`workers` may be at most {most} on the cores that this process may use. "
                "To use a cluster, give `address`."
            )
        if options.device == "cuda":
            require_cuda()
        if options.shard is None:
            _note_idle_nodes()
    return options


def _note_idle_nodes() -> None:
    nodes = os.environ.get("SLURM_JOB_NUM_NODES") or os.environ.get("SLURM_NNODES", "")
    if nodes.isdecimal() and int(nodes) > 1:
        warn(
            f"this SLURM job has {nodes} nodes, but `wdsc run` uses only one. To use several, type "
            "`wdsc submit` on the login node.",
            Note,
        )
