"""Sliced W1: the mean of the one-dimensional W1 over fixed directions."""

import functools
import math

import numpy as np

from ..problem import Shape
from ..sample import Floats, Sample
from .memory import remembered
from .transport import check_comparable, has_distance, wasserstein

DIRECTIONS = 60
MANY_OUTCOMES = 5  # from here on, the exact W1 between samples is mostly the cost of matching single points


def needs_slicing(shape: Shape) -> bool:
    """Whether exact transport is out of reach for such data, or mostly noise, so that sliced W1 should serve.

    Distances are comparable only if they are of one kind: slice all of them if any needs it.
    """
    return shape.dimension >= MANY_OUTCOMES or not has_distance(shape)


def sliced_wasserstein(a: Sample, b: Sample) -> float:
    r"""The sliced W1, $\frac1K \sum_k W_1(\theta_k \cdot X_a, \theta_k \cdot X_b)$, at any sample size.

    The $K \ge 60$ unit vectors $\theta_k$ are fixed, in orthogonal frames. For one outcome this is W1. For
    $d$ outcomes it is smaller: a shift of length 1 gives about $\sqrt{2 / (\pi d)}$.

    Args:
        a: A sample with $d$ outcomes.
        b: Another with the same outcomes.

    Returns:
        The distance, in the outcomes' units.
    """
    return sliced_distance(a, b, 1)


def sliced_distance(a: Sample, b: Sample, order: int) -> float:
    """The sliced W1, or with order 2 the root of the mean squared W2 over the same directions."""
    check_comparable(a, b)
    if a.dimension == 1:
        return wasserstein(a, b, order)
    cost = remembered(f"sliced {order}", a, b, lambda: _mean_cost(a, b, squared=order == 2))
    return cost if order == 1 else math.sqrt(cost)


def _mean_cost(a: Sample, b: Sample, *, squared: bool) -> float:
    from .line import coupling_cost

    def along(direction: Floats, columns: Floats, mass: Floats) -> tuple[Floats, Floats]:
        positions = project(columns, direction)
        order = positions.argsort()
        return positions[order], mass[order]

    first, second = (np.ascontiguousarray((each.points - a.points[len(a.mass) // 2]).T) for each in (a, b))
    costs = [
        coupling_cost(*along(direction, first, a.mass), *along(direction, second, b.mass), squared)
        for direction in directions(a.dimension)
    ]
    return sum(costs) / len(costs)


def project(columns: Floats, direction: Floats) -> Floats:
    """The positions (n,) of points (d, n). Not by BLAS, whose rounding depends on a point's place."""
    return np.asarray(np.einsum("dn,d->n", columns, direction))


@functools.cache
def directions(dimension: int, count: int = DIRECTIONS) -> Floats:
    """At least `count` unit vectors (K, d), in whole orthogonal frames, so that all outcomes count alike."""
    frames = math.ceil(count / dimension)
    if dimension == 2:
        angles = np.pi * (np.arange(2 * frames) + 0.5) / (2 * frames)
        return np.column_stack((np.cos(angles), np.sin(angles)))
    # NumPy promises never to change this generator's stream.
    vectors = np.random.RandomState(dimension).standard_normal((frames, dimension, dimension))
    for row in range(dimension):  # Gram-Schmidt
        vector = vectors[:, row : row + 1]
        vector /= np.sqrt((vector * vector).sum(axis=2, keepdims=True))
        vectors[:, row + 1 :] -= (vectors[:, row + 1 :] * vector).sum(axis=2, keepdims=True) * vector
    return vectors.reshape(-1, dimension)
