"""Critics for a block of problems in torch: their values, and their loss's gradient in closed form.

A leaky ReLU's slope, its gate, is locally constant. So the critic's gradient by its input is a product of
gated weight matrices, and the penalty's gradient needs no second backward pass.

Shapes: B problems, n points a batch, d outcomes, W units a layer. Points carry a leading one for the bias.
"""

import torch
from torch import Tensor

from .critic import FIRST, FIRST_BIAS, HIDDEN_BIAS, LEAK, OUTPUT
from .game import Game

_gate = torch.ops.aten.leaky_relu_backward.grad_input  # values * gate(inputs), in one pass


class Layers:
    """Named views of parameters, or of their gradient, laid out as (B, W + 3 + d, W)."""

    def __init__(self, packed: Tensor) -> None:
        width = packed.shape[2]
        self.packed = packed
        self.hidden = packed[:, :width]
        self.hidden_bias = packed[:, width + HIDDEN_BIAS, None]
        self.second = packed[:, : width + OUTPUT]  # `hidden` and its bias
        self.output = packed[:, width + OUTPUT, None]
        self.first = packed[:, width + FIRST_BIAS :]  # with its bias
        self.directions = packed[:, width + FIRST :]  # without


def evaluate(critic: Layers, points: Tensor) -> Tensor:
    """f at points (B, m, 1 + d), as (B, 1, m)."""
    first = torch.nn.functional.leaky_relu_(torch.bmm(points, critic.first), LEAK)
    second = torch.nn.functional.leaky_relu_(torch.bmm(first, critic.hidden).add_(critic.hidden_bias), LEAK)
    return torch.bmm(critic.output, second.mT)


def differentiate(critic: Layers, points: Tensor, emphasis: Tensor, game: Game, gradient: Layers) -> None:
    """Write the gradient of sum f(fake) - sum f(real) + penalty * sum emphasis * (|grad f(between)| - 1)^2.

    `points` (B, 3n, 1 + d) holds real, fake and between, and is overwritten. `emphasis` is (B, n, 1).

    With the gates held, each term is linear in a tangent that passes through the network in place of the
    point: -x or x for the means, and the penalty's derivative by grad f, without biases, for the rest.
    """
    n = emphasis.shape[1]
    first = torch.nn.functional.leaky_relu_(torch.bmm(points, critic.first), LEAK)
    gates = torch.bmm(first, critic.hidden).add_(critic.hidden_bias)
    _gate(gates.new_ones(()).expand_as(gates), gates, LEAK, False, grad_input=gates)
    by_first = torch.bmm(gates, (critic.hidden * critic.output).mT)
    _gate(by_first, first, LEAK, True, grad_input=by_first)

    slopes = torch.bmm(critic.directions, by_first[:, 2 * n :].mT)
    norms = slopes.square().sum(dim=1, keepdim=True).sqrt_().clamp_(min=1e-12)
    excess = (norms - 1) if game.as_printed else (norms - 1).clamp_(min=0)
    pulls = slopes.mul_(excess.mul_(2 * game.penalty).mul_(emphasis.mT).div_(norms)).mT

    points[:, :n].neg_()
    points[:, 2 * n :, 0].zero_()
    points[:, 2 * n :, 1:] = pulls
    first[:, :n].neg_()
    _gate(torch.bmm(pulls, critic.directions), first[:, 2 * n :], LEAK, True, grad_input=first[:, 2 * n :])

    gradient.first.copy_(torch.bmm(points.mT, by_first))
    gradient.hidden.copy_(torch.bmm(first.mT, gates))
    gradient.hidden_bias.copy_(torch.bmm(points[:, :, :1].mT, gates))
    torch.sum(gradient.second * critic.second, dim=1, keepdim=True, out=gradient.output)
    gradient.second.mul_(critic.output)
