"""A critic's mean over a mini-batch, and its loss's gradient in closed form.

A leaky ReLU's slope, its gate, is locally constant. So the critic's gradient by its input is a product of
gated weight matrices, and the penalty's gradient needs no second backward pass.

Points carry a leading one for the bias. They pass through the critic a chunk at a time, so that what is
computed from them stays in the cache.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiling import inner_kernel, shared_kernel
from ..critic import Singles
from ..lanes import LANES, above, choose, load, store, total, zeros
from .draws import INTERPOLATED, Batch
from .gates import CLOSED, ZERO, Gates, add_transposed_gates_times, find_gates, gated, gates_times
from .product import combine_rows, multiply


class Layers(NamedTuple):
    """Named views of a critic's parameters, or of the gradient by them."""

    hidden: Singles
    hidden_bias: Singles
    output: Singles
    first: Singles  # with its bias as the first row


class Scratch(NamedTuple):
    """The first three have a row for each point of a chunk, and a column for each unit."""

    first: Singles  # the first layer's outputs
    second: Singles  # the second layer's inputs
    by_first: Singles  # the derivatives by the first layer's inputs
    backward: Singles  # the transpose of hidden * output
    by_hidden: Singles  # the transpose of the gradient by `hidden`, without the factor `output`
    ones: Singles
    gates: Gates  # the second layer's


@shared_kernel
def _forward(critic: Layers, points: Singles, first: Singles, second: Singles) -> None:
    """The first layer's outputs, and the second layer's inputs without their bias."""
    for block in range(first.shape[1] // LANES):
        for row in range(len(first)):
            inputs = combine_rows(critic.first, points[row], block)
            store(first[row], block, gated(inputs, inputs))
    multiply(first, critic.hidden, second, add=False)


@inner_kernel
def mean_value(critic: Layers, points: Singles, masses: Singles, scratch: Scratch) -> float:
    """sum mass * f(point)"""
    second, size, values = scratch.second, len(scratch.second), zeros()
    for start in range(0, len(points), size):
        _forward(critic, points[start:], scratch.first, second)
        for block in range(second.shape[1] // LANES):
            bias, outputs = load(critic.hidden_bias, block), zeros()
            for row in range(size):
                inputs, mass = load(second[row], block) + bias, masses[start + row]
                outputs = outputs + inputs * choose(above(inputs, ZERO), mass, mass * CLOSED)
            values = values + outputs * load(critic.output, block)
    return float(total(values))


@inner_kernel
def _penalise(
    first: Singles, by_first: Singles, points: Singles, masses: Singles, penalty: float, least_norm: float
) -> None:
    """Replace each point by the derivative of penalty * mass * (|grad f| - 1)^2 by grad f there."""
    for row in range(len(by_first)):
        point, square = points[row], ZERO
        for column in range(1, len(first)):
            products = zeros()
            for block in range(first.shape[1] // LANES):
                products = products + load(by_first[row], block) * load(first[column], block)
            point[column] = total(products)
            square += point[column] * point[column]
        norm = math.sqrt(square)
        factor = np.float32(2 * penalty * masses[row] * (1 - 1 / (least_norm if norm < least_norm else norm)))
        point[0] = ZERO
        for column in range(1, len(first)):
            point[column] *= factor


@inner_kernel
def differentiate(
    critic: Layers, batch: Batch, penalty: float, two_sided: bool, scratch: Scratch, gradient: Layers
) -> None:
    """The gradient of sum mass * f + penalty * sum mass * (|grad f| - 1)^2.

    The first sum is over the treated and synthetic points, the second over the interpolated ones, which are
    overwritten. With the gates held, the penalty is linear in a tangent that passes through the network in
    place of the point and meets no biases. So both sums end in the same two products.
    """
    first, second, by_first, backward, by_hidden, ones, gates = scratch
    width, size, blocks = len(backward), len(first), first.shape[1] // LANES
    for k in range(width):
        output = critic.output[k]
        for i in range(width):
            backward[k, i] = critic.hidden[i, k] * output
        for block in range(blocks):
            store(by_hidden[k], block, zeros())
    for block in range(blocks):
        store(gradient.hidden_bias, block, zeros())

    for kind in range(len(batch.points)):
        for start in range(0, batch.points.shape[1], size):
            points, masses = batch.points[kind, start:], batch.masses[kind, start:]
            # The penalty has no part in the bias's gradient, so its sums go to a row that is written next.
            factors, by_bias = (ones, by_first[0]) if kind == INTERPOLATED else (masses, gradient.hidden_bias)
            _forward(critic, points, first, second)
            find_gates(second, critic.hidden_bias, factors, gates, by_bias)
            gates_times(gates, factors, backward, first, by_first)
            if kind == INTERPOLATED:
                _penalise(critic.first, by_first, points, masses, penalty, 1e-12 if two_sided else 1.0)
                for block in range(blocks):
                    for row in range(size):
                        tangent = combine_rows(critic.first, points[row], block)
                        store(first[row], block, gated(tangent, load(first[row], block)))
            add_transposed_gates_times(gates, factors, first, by_hidden)
            multiply(points.T, by_first, gradient.first, add=kind + start > 0)

    # So far the second layer's gradient lacks the factor `output`, which is how it gives that of `output`.
    for i in range(width):
        for k in range(width):
            gradient.hidden[i, k] = by_hidden[k, i]
    for block in range(blocks):
        outputs, sums = load(critic.output, block), load(gradient.hidden_bias, block)
        by_output = sums * load(critic.hidden_bias, block)
        store(gradient.hidden_bias, block, sums * outputs)
        for i in range(width):
            sums = load(gradient.hidden[i], block)
            by_output = by_output + sums * load(critic.hidden[i], block)
            store(gradient.hidden[i], block, sums * outputs)
        store(gradient.output, block, by_output)
