"""Design -> panels -> solver -> rows. The same code runs in an actor and in-process."""

import contextlib
import math
import sys
import time
import traceback
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
from threadpoolctl import threadpool_limits

from ..experiments import Streams, limits
from ..experiments.design import Design
from ..experiments.spec import Method
from ..solvers.distances import warm_up_distances
from ..solvers.solver import Device
from .rows import Pair, Row, to_table
from .scoring import fit_and_score

_MESSAGE_LENGTH = 1000


@dataclass(frozen=True)
class Study:
    """What each actor is given once, so that a task is only two names and some replication numbers."""

    seed: int
    designs: Mapping[str, Design]
    methods: Mapping[str, Method]

    def batch_size(self, pair: Pair, device: Device) -> int:
        """How many replications are solved together: enough to fill the solver's batch, if memory allows."""
        design, method = self.designs[pair[0]], self.methods[pair[1]]
        capacity = method.solver.batch_capacity(design.shape, device)
        problems = design.periods * (design.donor_count + 1 if method.procedure.placebo else 1)
        # A large batch wastes little by being nearly full; a small one is filled a whole number of times.
        size = capacity // problems if capacity >= 8 * problems else capacity // math.gcd(capacity, problems)
        return max(1, min(size, limits.VALUES_PER_DRAW // design.values_per_draw))


@dataclass(frozen=True)
class Result:
    rows: pa.Table
    seconds: float
    failures: tuple[tuple[int, str], ...]  # (replication, message)
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Worker:
    """`node` and `device_names` are the labels that rows carry."""

    study: Study
    device: Device
    node: str
    device_names: Mapping[Device, str]

    def warm_up(self) -> None:
        """Import and compile now, so that no row's time and no task's deadline includes it."""
        shapes = {design.dimension: design.shape for design in self.study.designs.values()}
        for shape in shapes.values():
            warm_up_distances(shape.dimension)
            for method in self.study.methods.values():
                method.solver.warm_up(shape, self.device)

    def run(self, pair: Pair, replications: Sequence[int]) -> Result:
        started = time.perf_counter()
        size = self.study.batch_size(pair, self.device)
        rows: list[Row] = []
        with warnings.catch_warnings(record=True) as caught:
            for first in range(0, len(replications), size):
                rows += self._rows(pair, replications[first : first + size])
        design, method = self.study.designs[pair[0]], self.study.methods[pair[1]]
        device = self.device_names[method.solver.runs_on(design.shape, self.device)]
        for row, replication in zip(rows, replications, strict=True):
            row.update(cell=pair[0], method=pair[1], replication=replication, node=self.node, device=device)
        failures = tuple((row["replication"], row["message"]) for row in rows if row["status"] == "failed")
        messages = tuple(dict.fromkeys(str(warning.message) for warning in caught))
        return Result(to_table(rows), time.perf_counter() - started, failures, messages)

    def _rows(self, pair: Pair, replications: Sequence[int]) -> list[Row]:
        """One batch. If it raises, halve it until the replication at fault stands alone."""
        try:
            return self._solve(pair, replications)
        except Exception as error:
            if len(replications) == 1:
                return [{"status": "failed", "message": _describe(error)}]
        half = len(replications) // 2
        return self._rows(pair, replications[:half]) + self._rows(pair, replications[half:])

    def _solve(self, pair: Pair, replications: Sequence[int]) -> list[Row]:
        design, method = self.study.designs[pair[0]], self.study.methods[pair[1]]
        streams = [Streams(self.study.seed, replication) for replication in replications]
        draws = [design.draw(stream) for stream in streams]
        seeds = [stream.integer("solver") for stream in streams]
        return fit_and_score(method, draws, seeds, self.device)


def _describe(error: Exception) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    text = f"{type(error).__name__}: {error}"[:_MESSAGE_LENGTH].encode(errors="replace").decode()
    return f"{text} ({Path(frame.filename).name}, line {frame.lineno})"


def device_names(device: Device) -> dict[Device, str]:
    if device == "cpu":
        return {"cpu": "cpu"}
    import torch

    return {"cpu": "cpu", "cuda": f"cuda ({torch.cuda.get_device_name()})"}


def cuda_available() -> bool:
    import torch

    return torch.cuda.is_available()


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Cap the libraries loaded so far at one thread: sums split over threads round differently."""
    with contextlib.ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        stack.enter_context(threadpool_limits(1))
        yield
