"""The distances that describe a fit and decide no weight. A study chooses how they are measured."""

import contextlib
import math
import time
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal

from ..problem import Problem
from ..sample import Floats, Sample, mixture
from .sliced import sliced_distance
from .transport import entropy_term, wasserstein

Distances = Literal["exact", "sliced", "none"]


@dataclass
class Reporting:
    """How reported distances are measured, and the time that they have taken so far."""

    distances: Distances = "exact"
    seconds: float = 0.0


_REPORTING: ContextVar[Reporting | None] = ContextVar("reporting", default=None)


@contextlib.contextmanager
def reporting(distances: Distances) -> Iterator[Reporting]:
    """Within this, reported distances are of that kind. Elsewhere they are exact."""
    token = _REPORTING.set(current := Reporting(distances))
    try:
        yield current
    finally:
        _REPORTING.reset(token)


def current_reporting() -> Reporting:
    return _REPORTING.get() or Reporting()


def reported_distance(a: Sample, b: Sample, order: int = 1, distances: Distances | None = None) -> float:
    """W1 or W2, by default of the current kind. It is NaN with "none", and where it is out of reach."""
    current = current_reporting()
    distances = distances or current.distances
    if distances == "none":
        return math.nan
    started = time.perf_counter()
    distance = wasserstein(a, b, order) if distances == "exact" else sliced_distance(a, b, order)
    current.seconds += time.perf_counter() - started
    return distance


def reported_objective(problem: Problem, weights: Floats, eta: float) -> float:
    """`transport.objective`, with the current kind of distance."""
    if current_reporting().distances == "none":
        return math.nan
    return reported_distance(mixture(weights, problem.donors), problem.treated) + entropy_term(weights, eta)
