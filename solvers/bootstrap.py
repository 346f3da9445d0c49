"""Percentile bootstrap intervals for the aggregated weights."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from .errors import InputError
from .estimator import Aggregation, derive_seed, estimate, worst_status
from .problem import Panel, Problem, Status
from .sample import Floats
from .solver import Device, Solver

BLOCK_DRAWS = 64  # resampled panels held at a time, unless the solver needs more to fill its batch
BLOCK_VALUES = 10_000_000  # and never more than this many observed values, beyond one panel's


@dataclass(frozen=True, eq=False)
class Intervals:
    """`lower` and `upper` (J,), which are NaN if `status`, the worst over the draws, is "failed"."""

    lower: Floats
    upper: Floats
    status: Status = "ok"
    message: str = ""


class _Draw(NamedTuple):
    weights: Floats
    status: Status
    message: str


def bootstrap_intervals(
    solver: Solver,
    panel: Panel,
    *,
    draws: int,
    level: float = 0.95,
    aggregation: Aggregation = "equal",
    seed: int = 0,
    device: Device = "cpu",
) -> Intervals:
    """Resample the rows of every unit and pre-period independently, refit, and take percentiles."""
    if not isinstance(draws, Integral) or draws < 2:
        raise InputError(f"the bootstrap needs a whole number of draws, at least 2, not {draws!r}")
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"the level must lie between 0 and 1, such as 0.95, not {level!r}")
    for problem in panel.pre:  # a resample has fewer distinct points, and might slip under a size limit
        solver.check(problem.shape)
    refits = list(_refits(solver, panel, draws, aggregation, seed, device))
    status, message = worst_status(refits, [f"draw {number + 1}" for number in range(draws)])
    lower, upper = np.quantile(
        [refit.weights for refit in refits], [(1 - level) / 2, (1 + level) / 2], axis=0
    )
    if status == "failed":  # leaving those draws out would bias the intervals
        lower[:] = upper[:] = math.nan
    return Intervals(lower, upper, status, message)


def _refits(
    solver: Solver, panel: Panel, draws: int, aggregation: Aggregation, seed: int, device: Device
) -> Iterator[_Draw]:
    values = sum(sample.size for problem in panel.pre for sample in (problem.treated, *problem.donors))
    wanted = max(BLOCK_DRAWS, solver.batch_capacity(panel.pre[0].shape, device))
    block = max(1, min(wanted, BLOCK_VALUES // (values * panel.pre[0].treated.dimension)))
    for first in range(0, draws, block):
        numbers = range(first, min(first + block, draws))
        fits = estimate(
            solver,
            [_resample(panel, derive_seed(seed, "resample", number)) for number in numbers],
            aggregation=aggregation,
            seeds=[derive_seed(seed, "bootstrap", number) for number in numbers],
            device=device,
        )
        yield from (_Draw(fit.weights, fit.status, fit.message) for fit in fits)


def _resample(panel: Panel, seed: int) -> Panel:
    rng = np.random.default_rng(seed)
    return Panel(
        tuple(
            Problem(problem.treated.resample(rng), [donor.resample(rng) for donor in problem.donors])
            for problem in panel.pre
        )
    )
