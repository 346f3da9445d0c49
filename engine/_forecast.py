"""What a study's rows will cost, from trials of a few."""

import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..common.warnings import warn
from .store.result_files import parquet_bytes
from .store.rows import Pair
from .worker.devices import single_threaded
from .worker.worker import TaskResult, Worker

# A first call pays for imports and caches, so a trial is repeated unless that call took long.
_LONG_SECONDS, _TRIAL_SECONDS, _TRIAL_ROWS = 5.0, 0.2, 30
METHOD_SECONDS = 10.0  # once a method's trials have taken this long, only the essential cells are tried


class Cost(NamedTuple):
    """Of all a method's rows. It rests on `tried` of the `cells` that have rows left."""

    tried: int
    cells: int
    seconds: float = 0.0
    gpu_seconds: float = 0.0  # of `seconds`
    distance_seconds: float = 0.0  # likewise
    slowest_row: float = 0.0
    size: float = 0.0
    failure: str = ""


class _Trial(NamedTuple):
    """The cost of one row."""

    seconds: float
    size: float
    distance_seconds: float
    failure: str = ""


def method_cost(
    worker: Worker, method: str, left: Mapping[str, int], points: Mapping[str, Sequence[Any]]
) -> Cost:
    """`left` has the rows left in each cell, and `points` each cell's value on each axis of the grid.

    Nothing says in advance which cell is slow, so all are tried while time allows. Every value of every axis
    is tried in any case, and a cell that is left over is taken to cost the product of its values' factors.
    """
    cells = [cell for cell, count in left.items() if count] or list(left)[:1]
    levels = _indicators([points[cell] for cell in cells])
    order, essential = _by_novelty(levels)
    patience, started = min(_TRIAL_SECONDS, 2 / len(cells)), time.monotonic()
    trials: list[_Trial] = []
    with single_threaded():
        for index in order:
            if len(trials) >= essential and time.monotonic() - started > METHOD_SECONDS:
                break
            trials.append(_try(worker, (cells[index], method), patience))
            if trials[-1].failure:
                return Cost(len(trials), len(cells), failure=trials[-1].failure)
    tried, measured = order[: len(trials)], np.array([each[:3] for each in trials], float)
    factors = np.linalg.lstsq(levels[tried], np.log(np.maximum(measured, 1e-9)))[0]
    costs = np.exp(levels @ factors)
    # A cell with one outcome has no time in distances, which no product of factors can follow.
    costs[:, 2] = costs[:, 0] * measured[:, 2].sum() / measured[:, 0].sum()
    costs[tried] = measured
    rows = np.array([left[cell] for cell in cells])
    seconds, size, distance_seconds = (rows @ costs).tolist()
    on_gpu = rows * [worker.device_of((cell, method)) == "cuda" for cell in cells]
    return Cost(
        tried=len(trials),
        cells=len(cells),
        seconds=seconds,
        gpu_seconds=float(on_gpu @ (costs[:, 0] - costs[:, 2])),  # a run leaves distances to the cores
        distance_seconds=distance_seconds,
        slowest_row=float(costs[:, 0].max()),
        size=size,
    )


def _indicators(points: Sequence[Sequence[Any]]) -> np.ndarray:
    """A row for each cell: a constant, and a column for each value of each axis."""
    columns = [np.ones((len(points), 1))]
    for values in zip(*points, strict=True):
        codes = np.unique(list(map(repr, values)), return_inverse=True)[1]
        columns.append(codes[:, None] == np.arange(codes.max() + 1))
    return np.hstack(columns)


def _by_novelty(levels: np.ndarray) -> tuple[list[int], int]:
    """The cells in the order of trial, and how many of the first it takes to fix every factor."""
    remainder, first = levels.copy(), []
    while (lengths := np.linalg.norm(remainder, axis=1)).max() > 1e-6:
        first.append(index := int(lengths.round(9).argmax()))
        direction = remainder[index] / lengths[index]
        remainder -= np.outer(remainder @ direction, direction)
    others = np.random.default_rng(0).permutation(np.setdiff1d(np.arange(len(levels)), first))
    return [*first, *others.tolist()], len(first)


def _try(worker: Worker, pair: Pair, patience: float) -> _Trial:
    """A call is one batch: one replication, except where more cost no more."""
    batch = worker.batch_size(pair)
    results: list[TaskResult] = []
    while _needs_more([each.seconds for each in results], batch, patience):
        results.append(result := worker.run(pair, range(len(results) * batch, (len(results) + 1) * batch)))
        for warning in result.warnings:
            warn(warning)
        if result.failures:
            replication, message = result.failures[0]
            failure = f"cell {pair[0]}, replication {replication}:\n{result.traceback.rstrip() or message}"
            return _Trial(seconds=0, size=0, distance_seconds=0, failure=failure)
    rows = pa.concat_tables(each.rows for each in results)
    # The difference leaves out what a file costs however few its rows.
    growth = len(parquet_bytes(rows)) - len(parquet_bytes(rows[:1]))
    size = max(growth / (len(rows) - 1), 1) if len(rows) > 1 else rows.nbytes
    timed = [(each.seconds, each.distance_seconds) for each in results[1:] or results]
    seconds, distance_seconds = (np.mean(timed, axis=0) / batch).tolist()
    return _Trial(seconds, size, distance_seconds)


def _needs_more(seconds: list[float], batch: int, patience: float) -> bool:
    if len(seconds) < 2:
        return sum(seconds) < _LONG_SECONDS
    return sum(seconds[1:]) < patience and len(seconds) * batch < _TRIAL_ROWS
