"""Wasserstein distances between samples, and the objective built on them."""

import functools
import math
import os
import sys
from typing import Any

import numpy as np

from ...common.errors import InputError
from ..problem import Problem, Shape
from ..sample import Floats, Sample, mixture
from .memory import remembered

MAX_PAIRS = 4_000_000  # in more than one dimension: distinct points of one sample times those of the other


def wasserstein(a: Sample, b: Sample, order: int = 1) -> float:
    r"""The exact distance $W_p = (\min E \|X_a - X_b\|^p)^{1/p}$, over all couplings of two samples.

    Args:
        a: A sample with $d$ outcomes.
        b: Another with the same outcomes.
        order: $p$, which is 1 or 2.

    Returns:
        The distance, in the outcomes' units. With several outcomes it is NaN past 4 million pairs of points.
    """
    if order not in (1, 2):
        raise InputError(f"the order of a Wasserstein distance must be 1 or 2, not {order!r}")
    check_comparable(a, b)
    if a.dimension == 1:
        from .line import coupling_cost

        cost = coupling_cost(a.points.ravel(), a.mass, b.points.ravel(), b.mass, order == 2)
    elif len(a.mass) * len(b.mass) <= MAX_PAIRS:

        def solve() -> float:
            return transport_cost(a.mass, b.mass, pairwise_distances(a.points, b.points) ** order)

        cost = remembered(f"exact {order}", a, b, solve)
    else:
        return math.nan
    return cost if order == 1 else math.sqrt(cost)


def check_comparable(a: Sample, b: Sample) -> None:
    if not isinstance(a, Sample) or not isinstance(b, Sample):
        raise InputError("a Wasserstein distance needs two Samples; wrap an array as Sample(values)")
    if a.dimension != b.dimension:
        raise InputError(f"one sample has {a.dimension} outcomes and the other has {b.dimension}")


def objective(problem: Problem, weights: Floats, eta: float) -> float:
    """W1(sum_j w_j P_j, P) + eta * sum_j w_j log w_j, or NaN where the distance cannot be computed."""
    return wasserstein(mixture(weights, problem.donors), problem.treated) + entropy_term(weights, eta)


def entropy_term(weights: Floats, eta: float) -> float:
    positive = weights[weights > 0]
    return eta * float((positive * np.log(positive)).sum())


def has_distance(shape: Shape) -> bool:
    """Whether the distance from any mixture of the donors to the treated unit can be computed."""
    return shape.dimension == 1 or shape.treated_size * shape.donor_size <= MAX_PAIRS


def warm_up_distances(dimension: int) -> None:
    """Import and compile what distances need in that many dimensions."""
    for each in {1, dimension}:  # sliced distances are sums of those on a line
        wasserstein(Sample(np.zeros((1, each))), Sample(np.ones((1, each))))


def pairwise_distances(a: Floats, b: Floats) -> Floats:
    """Euclidean distances (n, m). POT's own expand the square, which loses digits far from the origin."""
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(a, b))


def transport_cost(supply: Floats, demand: Floats, costs: Floats) -> float:
    """The cost of the cheapest transport, by POT's network simplex."""
    unit = float(costs.max())  # the network simplex has absolute tolerances
    if unit == 0 or not math.isfinite(unit):
        return 0.0 if unit == 0 else math.nan
    _, log = _pot().emd(supply, demand, costs / unit, numItermax=100_000_000, log=True, center_dual=False)
    return unit * float(log["cost"]) if log["warning"] is None else math.nan


@functools.cache
def _pot() -> Any:
    """POT, without the array libraries that it would otherwise load for its back ends."""
    libraries = {"PYTORCH": "torch", "JAX": "jax", "CUPY": "cupy", "TENSORFLOW": "tensorflow"}
    unused = {f"POT_BACKEND_DISABLE_{key}" for key, module in libraries.items() if module not in sys.modules}
    switches = unused - os.environ.keys()
    os.environ.update(dict.fromkeys(switches, "1"))
    try:
        import ot
    finally:
        for switch in switches:
            del os.environ[switch]
    return ot
