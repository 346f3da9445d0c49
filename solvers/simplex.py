"""Linear algebra for the interior-point methods: products, and Newton steps on the simplex.

The products are plain loops and not BLAS, whose rounding can depend on the number of threads.
"""

import math

import numpy as np

from .compiled import lean_kernel, summing_kernel
from .sample import Floats

_CHUNK = 256  # columns of a matrix that stay in the cache together


@summing_kernel
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for index in range(len(a)):
        total += a[index] * b[index]
    return total


@summing_kernel
def combine_rows(matrix: Floats, coefficients: Floats, out: Floats) -> None:
    """out = coefficients @ matrix."""
    for column in range(len(out)):
        out[column] = 0.0
    for row in range(len(coefficients)):
        coefficient = coefficients[row]
        for column in range(len(out)):
            out[column] += coefficient * matrix[row, column]


@summing_kernel
def weighted_gram(matrix: Floats, scales: Floats, out: Floats) -> None:
    """out = matrix @ diag(scales) @ matrix.T, in tiles of 2 x 4 that stay in registers."""
    rows, columns = matrix.shape
    last = rows - 1
    for i in range(rows):
        for j in range(rows):
            out[i, j] = 0.0
    for start in range(0, columns, _CHUNK):
        stop = min(start + _CHUNK, columns)
        scale = scales[start:stop]
        for i in range(0, rows, 2):
            upper, lower = matrix[i, start:stop], matrix[min(i + 1, last), start:stop]
            for j in range(0, i + 1, 4):
                first, second = matrix[j, start:stop], matrix[min(j + 1, last), start:stop]
                third, fourth = matrix[min(j + 2, last), start:stop], matrix[min(j + 3, last), start:stop]
                u1 = u2 = u3 = u4 = l1 = l2 = l3 = l4 = 0.0
                for k in range(len(scale)):
                    up, low = scale[k] * upper[k], scale[k] * lower[k]
                    u1, l1 = u1 + up * first[k], l1 + low * first[k]
                    u2, l2 = u2 + up * second[k], l2 + low * second[k]
                    u3, l3 = u3 + up * third[k], l3 + low * third[k]
                    u4, l4 = u4 + up * fourth[k], l4 + low * fourth[k]
                tile = ((u1, u2, u3, u4), (l1, l2, l3, l4))
                for row in range(i, min(i + 2, rows)):
                    for column in range(j, min(j + 4, row + 1)):
                        out[row, column] += tile[row - i][column - j]
                        out[column, row] = out[row, column]


@lean_kernel
def factor_on_simplex(hessian: Floats, weights: Floats, factor: Floats) -> int:
    """Cholesky-factor the Hessian along directions that sum to zero, and return the weight eliminated.

    That is the largest weight. A direction whose curvature is lost in rounding is frozen.
    """
    pivot = 0
    for i in range(len(weights)):
        if weights[i] > weights[pivot]:
            pivot = i
    for i in range(len(weights)):
        for j in range(i + 1):
            entry = (hessian[i, j] - hessian[i, pivot]) - (hessian[pivot, j] - hessian[pivot, pivot])
            entry -= dot(factor[i, :j], factor[j, :j])
            if j < i:
                factor[i, j] = entry / factor[j, j]
            else:
                noise = 1e-15 * (hessian[i, i] + hessian[pivot, pivot])
                factor[i, i] = math.sqrt(entry) if entry > noise else np.inf
    return pivot


@lean_kernel
def solve_on_simplex(factor: Floats, pivot: int, force: Floats, step: Floats) -> None:
    """Solve hessian @ step = force + constant, with sum(step) = 0."""
    size = len(force)
    for i in range(size):
        step[i] = (force[i] - force[pivot] - dot(factor[i, :i], step[:i])) / factor[i, i]
    total = 0.0
    for i in range(size - 1, -1, -1):
        step[i] /= factor[i, i]
        total += step[i]
        for j in range(i):
            step[j] -= factor[i, j] * step[i]
    step[pivot] = -total


@lean_kernel
def entropic_minimum(slopes: Floats, eta: float) -> float:
    """The minimum over the simplex of slopes . w + eta * sum_j w_j log w_j."""
    lowest = np.inf
    for slope in slopes:
        if not slope >= lowest:
            lowest = slope
        if math.isnan(slope):
            return math.nan
    if eta == 0:
        return lowest
    total = 0.0
    for slope in slopes:
        total += math.exp((lowest - slope) / eta)
    return lowest - eta * math.log(total)
