"""`dry_run`: try each method, and estimate what a run would take. Nothing is written."""

from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

from rich.filesize import decimal

from ..common.console import Display
from ..common.text import counted, printable
from ..experiments import Spec
from ..experiments.spec.loading import SpecSource
from ._forecast import Cost, method_cost
from ._run import read_request
from .cluster import launch
from .driver.options import Options, takes_options
from .driver.stopping import Stopping
from .resume.extension import extend_manifest
from .resume.older_rows import warn_of_older_rows
from .resume.preparation import as_begun, foresee, with_options
from .resume.sharding import warn_of_empty_shard
from .store.location import Location, open_folder
from .store.lock import refuse_if_locked
from .store.result_files import MISSING, Run
from .worker.devices import usable_cores
from .worker.distances import advice_on_distances
from .worker.study import Study
from .worker.worker import local_worker

_MOST_CELLS = 20


@dataclass(frozen=True)
class Forecast:
    """Printing it gives what the command's dry run shows.

    `rows` has the rows left in each cell; with a precision target, the most that there can be. `seconds` is
    one worker's time for them, and `disk` their bytes. `failures` has a traceback for each failing method.
    """

    rows: dict[str, int]
    seconds: float
    disk: int
    failures: dict[str, str]
    text: str

    def __str__(self) -> str:
        return self.text


@takes_options
def dry_run(spec: Spec | SpecSource, out: Location | None = None, **given: Any) -> Forecast:
    """Refuse what `run` would refuse, try each method in this process, and write nothing.

    The arguments are those of `run`, except that `out` may be left out. A cluster is not contacted.

    Returns:
        The rows left, and the time and disk space that they should take.
    """
    spec, out, options = read_request(spec, out, given)
    if out is not None:
        spec = as_begun(open_folder(out), spec)
    run = _foreseen(out, spec, options)
    stopping = Stopping.of(run)
    manifest = run.manifest.with_stops(stopping.stops if stopping else {})
    warn_of_empty_shard(manifest)
    left = dict.fromkeys(manifest.unsharded().planned, 0) | replace(run, manifest=manifest).missing()
    study = Study.of(spec, manifest.plan, left)
    worker = local_worker(study, options.device)
    cells = zip(manifest.plan.cells, (cell.settings for cell in spec.cells), strict=True)
    points = {name: [settings[axis] for axis in spec.axes] for name, settings in cells}
    costs = {
        method: method_cost(worker, method, {cell: left[cell, method] for cell in points}, points)
        for method in study.methods
    }
    rows = {cell: sum(left[cell, method] for method in study.methods) for cell in study.designs}
    seconds = sum(each.seconds for each in costs.values())
    disk = sum(each.size for each in costs.values())
    failures = {method: each.failure for method, each in costs.items() if each.failure}

    most = sum(rows.values())
    if most:
        warn_of_older_rows(run, spec)
    least = sum(int((each == MISSING).sum()) for _, each in stopping.states()) if stopping else most
    span = f"{most:,}" if least == most else f"{least:,} to {most:,}"
    lines = [
        f"{spec.name}: dry run, so nothing is written.",
        *_cell_lines(spec, rows),
        f"Methods ({len(costs):,}), tried on {' and '.join(worker.device_names.values())}:",
        *(_method_line(method, each) for method, each in costs.items()),
        f"Work left: {span} of {sum(manifest.planned_rows.values()):,} rows.",
    ]
    if most and not failures:  # a failure is quick and small, and says nothing of the cost
        bound = "at most about" if least < most else "about"
        lines += [
            f"Time: {bound} {_time_taken(list(costs.values()), options)}, plus start-up.",
            f"Disk: {bound} {decimal(round(disk))}.",
        ]
        distance_seconds = sum(each.distance_seconds for each in costs.values())
        if advice := advice_on_distances(spec.distances, distance_seconds, seconds):
            lines.append(advice)
    return Forecast(rows, seconds, round(disk), failures, printable("\n".join(lines), keep="\n"))


def _foreseen(out: Location | None, spec: Spec, options: Options) -> Run:
    if out is None:
        return Run(open_folder("."), with_options(extend_manifest(None, spec), spec, options), {}, (), {})
    folder = open_folder(out)
    run = foresee(folder, spec, options)
    folder.check_writable()
    refuse_if_locked(folder, Display(visible=True).note)
    return run


def _time_taken(costs: list[Cost], options: Options) -> str:
    """How long, and on what. A dry run does not ask a cluster, and reckons with the one GPU that it tried."""
    seconds, on_gpu = sum(each.seconds for each in costs), sum(each.gpu_seconds for each in costs)
    if options.workers == 0 or options.address is not None or launch.is_connected():
        count = options.workers or 1
    else:
        count = min(options.workers or usable_cores(), usable_cores())
    team, taken = counted(count, "worker"), seconds / count
    if on_gpu and count > 1 and options.address is None:
        team, taken = f"{team} and 1 GPU", max(taken, on_gpu)
    slowest = max(each.slowest_row for each in costs if each.seconds)
    return f"{_duration(max(taken, slowest))} on {team}"


def _cell_lines(spec: Spec, rows: dict[str, int]) -> list[str]:
    count = f"{spec.replications:,} replications"
    if spec.precision:
        count = (
            f"{spec.precision.checkpoint_after(0, spec.replications):,} to {count}, until {spec.precision}"
        )
    lines = [f"  {cell}: {counted(number, 'row')} left" for cell, number in rows.items()]
    if len(lines) > _MOST_CELLS:
        lines[_MOST_CELLS:] = [f"  and {len(lines) - _MOST_CELLS:,} more"]
    return [f"Cells ({len(rows):,}), each with {count}:", *lines]


def _method_line(method: str, cost: Cost) -> str:
    if cost.failure:
        return f"  {method}: FAILED in {cost.failure}"
    basis = f", going by {cost.tried:,} of {cost.cells:,} cells" if cost.tried < cost.cells else ""
    return f"  {method}: ok, about {_duration(cost.seconds)} of work left{basis}"


def _duration(seconds: float) -> str:
    return f"{seconds:.2g} s" if seconds < 59.5 else str(timedelta(seconds=round(seconds)))
