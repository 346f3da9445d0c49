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
from typing import Any

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from ..experiments import Streams, limits
from ..experiments.design import Design, Draw
from ..experiments.spec import Method
from ..solvers import Estimate, bootstrap_intervals, estimate, placebo_tests, wasserstein
from ..solvers.distances import warm_up_distances
from ..solvers.solver import Device
from .rows import Pair, to_table

Row = dict[str, Any]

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
        started = time.perf_counter()
        fits = _fit(method, draws, seeds, self.device)
        seconds = (time.perf_counter() - started) / len(draws)
        return [
            (row if row["status"] == "failed" else row | _scores(method, draw, fit)) | {"seconds": seconds}
            for draw, (fit, row) in zip(draws, fits, strict=True)
        ]


def _fit(method: Method, draws: list[Draw], seeds: list[int], device: Device) -> list[tuple[Estimate, Row]]:
    """Each draw's estimate, with the columns for its status and its inference."""
    solver, procedure = method.solver, method.procedure
    panels = [draw.panel for draw in draws]
    options: dict[str, Any] = {"aggregation": procedure.aggregation, "device": device}
    if procedure.placebo:
        fits = [
            (test.estimate, _status(test) | {"p_value": test.p_value, "p_value_ratio": test.p_value_ratio})
            for test in placebo_tests(solver, panels, seeds=seeds, **options)
        ]
    else:
        fits = [(fit, _status(fit)) for fit in estimate(solver, panels, seeds=seeds, **options)]
    for panel, seed, (_, row) in zip(panels, seeds, fits, strict=True):
        if procedure.bootstrap and row["status"] != "failed":
            intervals = bootstrap_intervals(solver, panel, draws=procedure.bootstrap, seed=seed, **options)
            row.update(weights_lower=intervals.lower, weights_upper=intervals.upper)
            if intervals.status != "ok":
                row.update(_status(intervals))
    return [
        (fit, {"status": "failed", "message": row["message"]} if row["status"] == "failed" else row)
        for fit, row in fits
    ]


def _status(outcome: Any) -> Row:
    return {"status": outcome.status, "message": outcome.message or None}


def _scores(method: Method, draw: Draw, fit: Estimate) -> Row:
    panel, counterfactual = draw.panel, method.solver.counterfactual
    fitted = [
        (counterfactual(solution.weights, problem.donors), problem.treated)
        for problem, solution in zip(panel.pre, fit.solutions, strict=True)
    ]
    post = [
        wasserstein(counterfactual(fit.weights, problem.donors), draw.untreated_law(period))
        for period, problem in enumerate(panel.post, start=len(panel.pre))
    ]
    return {
        "weights": fit.weights,
        "period_weights": [solution.weights for solution in fit.solutions],
        "true_weights": draw.true_weights,
        "losses": [solution.losses.astype(np.float32) for solution in fit.solutions],
        "objective": [solution.objective for solution in fit.solutions],
        "w1": [wasserstein(*samples) for samples in fitted],
        "w2": [wasserstein(*samples, order=2) for samples in fitted],
        "post_w1": sum(post) / len(post),
    }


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
