"""`run`: from a spec to stored rows."""

import contextlib
import io
import os
import socket
import time
from dataclasses import dataclass
from typing import Any

from ..experiments import Spec, load_spec
from ..experiments.loading import SpecSource
from ..solvers import InputError
from ..solvers.errors import SettingError
from ..solvers.solver import Device
from . import cluster
from .folder import Location, open_folder
from .interrupts import Interrupts
from .ledger import Ledger
from .lock import acquire_lock
from .options import Options
from .preparation import plan, prepare
from .progress import Display
from .provenance import describe_session
from .scheduler import Scheduler
from .store import Run
from .worker import Study, Worker, cuda_available, device_names, single_threaded
from .writer import Writer

WORKERS_PER_CORE = 4  # beyond this, a private Ray only runs out of memory


@dataclass(frozen=True)
class Outcome:
    """Counts of rows: those that the spec asks for, those computed by this call, and the planned failures."""

    planned: int
    computed: int
    failed: int


def run(
    spec: Spec | SpecSource,
    out: Location,
    *,
    replications: int | None = None,
    workers: int | None = None,
    device: str = "auto",
    address: str | None = None,
    gpus_per_actor: float = 1.0,
    retry_failed: bool = False,
    timeout: float = 1800.0,
    wait: float = 60.0,
    progress: bool = True,
) -> Outcome:
    """Compute the spec's rows that `out` lacks. The arguments are those of `wdsc run`.

    `spec` is a file, a bundled name, a mapping or a `Spec`. Bad input raises `InputError`, and a run that
    cannot go on raises `RunError`. Those, and `KeyboardInterrupt`, come after finished rows are committed.
    """
    options = _checked_options(
        workers=workers,
        device=device,
        address=address,
        gpus_per_actor=gpus_per_actor,
        timeout=timeout,
        wait=wait,
    )
    spec = load_spec(spec.resolved if isinstance(spec, Spec) else spec, replications=replications)
    folder = open_folder(out)
    display = Display(visible=progress)
    plan(folder, spec)  # refuse before even the lock is written
    with contextlib.ExitStack() as stack:
        interrupts = stack.enter_context(Interrupts())
        with interrupts.immediate():
            lock = acquire_lock(folder, display.note)
        stack.callback(lock.release)
        stored = prepare(folder, spec, retry_failed=retry_failed, note=display.note)
        interrupts.check()
        session = describe_session(**options.model_dump())
        _warn_of_other_installs(stored, session, display)
        scheduler = Scheduler(stored.planned_states(), options.timeout)
        stack.callback(display.close)
        writer = stack.enter_context(contextlib.closing(Writer(stored, lock, session)))
        ledger = Ledger(stored, scheduler, writer, display)
        planned = sum(stored.manifest.planned.values())
        if scheduler.unfinished:
            display.note(
                f"{spec.name}: {scheduler.unfinished:,} of {planned:,} rows to compute in {folder.url()}"
            )
            study = _study(spec, stored, scheduler)
            (_work_in_process if options.workers == 0 else _work_on_ray)(study, ledger, options, interrupts)
        else:
            display.note(f"{spec.name}: all {planned:,} rows are already in {folder.url()}")
    return Outcome(planned, ledger.computed, ledger.failed)


def _checked_options(**given: object) -> Options:
    try:
        options = Options.build(given)
    except SettingError as error:
        raise InputError(f"--{error.key.replace('_', '-')}: {error.problem}") from None
    if options.workers == 0 and options.address is not None:
        raise InputError("--workers 0 runs in this process, so it cannot use --address. Drop one of them.")
    if options.address is not None:
        cluster.parse_address(options.address)
    elif not cluster.is_connected():
        most = WORKERS_PER_CORE * (os.cpu_count() or 1)
        if (options.workers or 0) > most:
            raise InputError(
                f"--workers may be at most {most} on this machine. To use a cluster, give --address."
            )
        if options.device == "cuda" and not cuda_available():
            raise InputError(
                "--device cuda: torch finds no CUDA GPU on this machine. "
                "Use --device cpu, or give the --address of a cluster with GPUs."
            )
    return options


def _warn_of_other_installs(stored: Run, session: dict[str, Any], display: Display) -> None:
    def parts(launch: dict[str, Any]) -> set[str]:
        versions = {"wdsc": launch.get("wdsc"), **launch.get("packages", {})}
        return {f"{name} {version}" for name, version in versions.items()}

    if others := set().union(*map(parts, stored.manifest.sessions)) - parts(session):
        display.note(
            f"Warning: stored rows were computed with other code ({', '.join(sorted(others))}; this is wdsc "
            f"{session['wdsc']}). They are kept. To recompute them, use a new --out folder."
        )


def _study(spec: Spec, stored: Run, scheduler: Scheduler) -> Study:
    """Only what has work left, so that no actor loads a solver for nothing."""
    cells, methods = map(set, zip(*(job.pair for job in scheduler.jobs), strict=True))
    names = stored.manifest.plan
    return Study(
        spec.seed,
        {name: cell.design for name, cell in zip(names.cells, spec.cells, strict=True) if name in cells},
        {name: method for name, method in zip(names.methods, spec.methods, strict=True) if name in methods},
    )


def _work_in_process(study: Study, ledger: Ledger, options: Options, interrupts: Interrupts) -> None:
    scheduler = ledger.scheduler
    with interrupts.immediate():
        worker = local_worker(study, options.device)
    scheduler.set_batch_sizes(lambda pair: study.batch_size(pair, worker.device))
    try:
        with single_threaded():
            while task := scheduler.next_task(time.monotonic(), actors=1):
                ledger.tick(actors=1)
                with interrupts.immediate():
                    result = worker.run(task.job.pair, task.replications)
                ledger.finish(task, result)
    finally:
        ledger.flush()


def local_worker(study: Study, wanted: str) -> Worker:
    """A warmed-up worker in this process. torch is asked about CUDA only if a solver could use it."""
    shapes = {design.shape for design in study.designs.values()}
    useful = any(
        each.solver.runs_on(shape, "cuda") == "cuda" for each in study.methods.values() for shape in shapes
    )
    device: Device = "cuda" if wanted != "cpu" and useful and cuda_available() else "cpu"
    worker = Worker(study, device, socket.gethostname(), device_names(device))
    worker.warm_up()
    return worker


def _work_on_ray(study: Study, ledger: Ledger, options: Options, interrupts: Interrupts) -> None:
    private = options.address is None and not cluster.is_connected()
    with contextlib.ExitStack() as stack:
        # Ray prints cluster events on standard output, which is for results. The pool reports what matters.
        stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
        if private:
            if "RAY_ADDRESS" in os.environ:
                ledger.display.note("Note: using this machine alone. For the cluster, pass --address auto.")
            stack.enter_context(cluster.embedded(options.workers))
        elif options.address is not None and not cluster.is_connected():
            with interrupts.immediate():
                stack.enter_context(cluster.joined(options.address))
        interrupts.install()
        from .pool import Pool

        Pool(study, ledger, options, private=private).work(interrupts)
