"""Does a run's work on Ray: a private one, one at an address, or the one that this process has joined."""

import contextlib
import os

from ...common.warnings import Note, warn
from ..driver.interrupts import Interrupts
from ..driver.ledger import Ledger
from ..driver.options import Options
from ..worker.devices import usable_cores
from ..worker.study import Study
from ..worker.warming import compiling_ahead
from . import launch


def work_on_ray(study: Study, ledger: Ledger, options: Options, interrupts: Interrupts) -> None:
    with contextlib.ExitStack() as stack:
        with interrupts.immediate():
            stack.enter_context(launch.ONE_AT_A_TIME)
        private = options.address is None and not launch.is_connected()
        if private:
            if "RAY_ADDRESS" in os.environ:
                warn("using this machine alone. For the cluster, pass `address='auto'`.", Note)
            cores = options.workers or usable_cores()
            pairs = study.pairs_on("cpu", "cuda" if options.device == "cuda" else "cpu")
            stack.enter_context(compiling_ahead(study, pairs, min(cores, usable_cores())))
            stack.enter_context(launch.embedded(cores))
        elif options.address is not None and not launch.is_connected():
            with interrupts.immediate():
                stack.enter_context(launch.joined(options.address))
        else:
            stack.close()  # the caller's Ray outlives every run, so they can share it
            if options.address is not None:
                warn("using the Ray that this process has joined, not the address.")
        interrupts.install()
        from .workforce import Workforce

        Workforce(study, ledger, options, private=private).work(interrupts)
