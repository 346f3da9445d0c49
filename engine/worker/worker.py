"""Design -> panels -> estimator -> rows. The same code runs in an actor and in-process."""

import itertools
import socket
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from ...experiments import Streams
from ...experiments.designs.design import checked_draw
from ...experiments.plugins.importing import describe, is_fault_of_code
from ...experiments.randomness import seeding_faults
from ...solvers.distances.memory import solving_once
from ...solvers.distances.reported import reporting
from ...solvers.numerics.compile_lock import share_out
from ...solvers.offloading import gpu_sender
from ...solvers.solver import Device
from ..store.rows import Pair, Row, to_table
from .devices import device_names, gpu_or_cores
from .scoring import fit_and_score
from .study import Route, Study
from .warming import distance_steps, warm_up_steps

__all__ = ["Study", "TaskResult", "Worker", "local_worker"]


@dataclass(frozen=True)
class TaskResult:
    rows: pa.Table
    seconds: float
    failures: tuple[tuple[int, str], ...]  # (replication, message)
    warnings: tuple[str, ...] = ()
    distance_seconds: float = 0.0  # the part of `seconds` that the spec's `distances` could save
    traceback: str = ""  # of the first replication that raised


@dataclass(frozen=True)
class Worker:
    """`device` is on offer, and `wanted` says how much work it gets. Rows carry `node` and `device_names`."""

    study: Study
    device: Device
    node: str
    device_names: Mapping[Device, str]
    wanted: str = "cuda"
    _warm: set[object] = field(default_factory=set)

    def device_of(self, pair: Pair) -> Device:
        return self._route(pair).device

    def batch_size(self, pair: Pair) -> int:
        """How many replications take about as long as one."""
        return self._route(pair).batch

    def warm_up(self, pairs: Iterable[Pair]) -> None:
        """Import and compile now, so that no row's time includes it."""
        devices = {pair: self.device_of(pair) for pair in pairs}
        # A GPU in another process has warmed its own solvers.
        steps = distance_steps(self.study, devices) if gpu_sender() else warm_up_steps(self.study, devices)
        share_out(step for key, step in steps.items() if key not in self._warm)
        self._warm.update(steps)

    def run(self, pair: Pair, replications: Sequence[int]) -> TaskResult:
        design, method = self.study.designs[pair[0]], self.study.methods[pair[1]]
        device, queue = self.device_of(pair), self._route(pair).queue

        def make_rows(part: Sequence[int]) -> list[Row]:
            streams = [Streams(self.study.seed, replication) for replication in part]
            draws = [checked_draw(design, stream) for stream in streams]
            with solving_once():
                return fit_and_score(method, draws, [stream.integer("solver") for stream in streams], device)

        self.warm_up([pair])
        rows: list[Row] = []
        started = time.perf_counter()
        # A user's code may go by a solver's objective, so for it that stays exact.
        distances = "exact" if method.code else method.distances
        with warnings.catch_warnings(record=True) as caught, reporting(distances) as reported:
            for start in range(0, len(replications), queue):
                rows += _isolating(make_rows, replications[start : start + queue])
        seconds = time.perf_counter() - started

        messages = list(dict.fromkeys(str(warning.message) for warning in caught))
        if self.study.code and replications[0] == 0 and rows[0]["status"] != "failed":
            messages += seeding_faults(design, method, self.study.seed, device)
        for row, replication in zip(rows, replications, strict=True):
            row.update(cell=pair[0], method=pair[1], replication=replication)
            row.update(node=self.node, device=self.device_names[device])
        # On a line every kind of distance is quick.
        could_save = design.shape.dimension > 1 and method.distances != "none"
        return TaskResult(
            rows=to_table(rows),
            seconds=seconds,
            failures=tuple((row["replication"], row["message"]) for row in rows if row["status"] == "failed"),
            warnings=tuple(messages),
            distance_seconds=reported.seconds if could_save else 0.0,
            traceback=next((row["traceback"] for row in rows if "traceback" in row), ""),
        )

    def _route(self, pair: Pair) -> Route:
        return self.study.route(pair, self.wanted if self.device == "cuda" else "cpu")


def local_worker(study: Study, wanted: str) -> Worker:
    """A warmed-up worker in this process. torch is loaded only if some of the work suits a GPU."""
    device = gpu_or_cores(wanted, study.workload) if study.pairs_on("cuda", wanted) else "cpu"
    worker = Worker(study, device, socket.gethostname(), device_names(device), wanted)
    worker.warm_up(itertools.product(study.designs, study.methods))
    return worker


def _isolating(make_rows: Callable[[Sequence[int]], list[Row]], replications: Sequence[int]) -> list[Row]:
    """One batch. If it raises, halve it until the replication at fault stands alone, as a failed row."""
    try:
        return make_rows(replications)
    except (Exception, SystemExit) as error:
        if not is_fault_of_code(error):
            raise
        if len(replications) == 1:
            return [{"status": "failed", "message": describe(error), "traceback": traceback.format_exc()}]
    half = len(replications) // 2
    return _isolating(make_rows, replications[:half]) + _isolating(make_rows, replications[half:])
