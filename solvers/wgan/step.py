"""One weight step for a block of problems, with its critic steps.

Shapes are static, nothing is read back or drawn on the host, and no operation mixes two problems.
"""

import torch
from torch import Tensor

from .critic import ADAM_BETAS, ADAM_EPSILON
from .game import LARGEST_MOVE, LEAST_LOG_WEIGHT, LEAST_SPREAD, SCORES, SPREAD_MEMORY, WEIGHTS, Game
from .gradient import Layers, differentiate, evaluate
from .state import State

BELOW_ONE = 1 - 1e-9


def take_step(state: State, game: Game) -> None:
    critic, gradient = Layers(state.critic), Layers(torch.empty_like(state.critic))
    weights = state.logs.softmax(dim=1)
    batches, emphasis, donor_points = draw(state, weights, game)
    for index in range(game.critic_steps):
        differentiate(critic, batches[:, index], emphasis[:, index], game, gradient)
        _adam(state, gradient.packed, game.critic_learning_rate)
    problems, donors = weights.shape
    means = evaluate(critic, donor_points).view(problems, donors + 1, -1).double().mean(dim=2)
    _mirror_step(state, weights, means[:, -1:] - means[:, :-1], relative=not game.as_printed)


def draw(state: State, weights: Tensor, game: Game) -> tuple[Tensor, Tensor, Tensor]:
    """The critic's batches (B, steps, 3n, 1 + d), the penalty's emphasis, and n points of every unit."""
    (problems, donors), steps = weights.shape, game.critic_steps
    levels = state.levels.add_(state.strides).frac_().clamp(max=BELOW_ONE)
    real, fake, between, scoring = levels.split([steps, steps, steps, 1], dim=1)

    # A level picks a donor by the weights, and what is left of it picks a point of that donor.
    tops = _running_sum(weights)
    owner = torch.searchsorted(tops, fake.reshape(problems, -1).contiguous(), right=True).clamp_(
        max=donors - 1
    )
    above = (tops.gather(1, owner) - fake.flatten(1)).div_(weights.gather(1, owner))
    fake = (1 - above).clamp_(0, BELOW_ONE).add_(owner)

    units = torch.arange(donors + 1, device=levels.device)[:, None]
    wanted = torch.cat([real.flatten(1) + donors, fake, (scoring + units).flatten(1)], dim=1)
    rows = torch.searchsorted(state.ladder, wanted, right=True).clamp_(max=state.ladder.shape[1] - 1)
    points = state.points.gather(1, rows[:, :, None].expand(-1, -1, state.points.shape[2]))

    pairs = 2 * fake.shape[1]
    real, fake = points[:, :pairs].unflatten(1, (2, steps, -1)).unbind(1)
    spans = fake - real
    batches = torch.cat([real, fake, real + spans * between[..., None].float()], dim=2)
    lengths = spans.square().sum(dim=3, keepdim=True).sqrt_()
    return batches, torch.ones_like(lengths) if game.as_printed else lengths, points[:, pairs:]


def _running_sum(weights: Tensor) -> Tensor:
    """In whole numbers, because CUDA's floating-point running sums differ from run to run."""
    return (weights * 2.0**52).long().cumsum(dim=1).double().mul_(2.0**-52)


def _adam(state: State, gradient: Tensor, rate: float) -> None:
    first_beta, second_beta = ADAM_BETAS
    state.mean.lerp_(gradient, 1 - first_beta)
    state.square.lerp_(gradient.square_().add_(ADAM_EPSILON**2), 1 - second_beta)
    first_left, second_left = state.decays[:, :1].mul_(first_beta), state.decays[:, 1:].mul_(second_beta)
    correction = (1 - first_left).square_().div_(1 - second_left)
    state.critic.addcdiv_(state.mean, torch.mul(state.square, correction, out=gradient).sqrt_(), value=-rate)


def _mirror_step(state: State, weights: Tensor, scores: Tensor, relative: bool) -> None:
    """log w <- (log w - rate * scores) / (1 + rate * eta), the rate being relative to the spread or not."""
    advantage = (weights * scores).sum(dim=1, keepdim=True) - scores
    rate = state.rate
    if relative:
        deviation = (weights * advantage.abs()).sum(dim=1, keepdim=True)
        state.spread.mul_(SPREAD_MEMORY).add_(deviation * (1 - SPREAD_MEMORY))
        rate = rate / (state.spread + LEAST_SPREAD)
    shrinkage = rate * state.eta + 1
    moves = (rate * advantage / shrinkage).clamp_(-LARGEST_MOVE, LARGEST_MOVE)
    logs = state.logs / shrinkage + moves
    state.logs.copy_(logs.log_softmax(dim=1).clamp_(min=LEAST_LOG_WEIGHT))
    state.latest[:, WEIGHTS] = logs.softmax(dim=1)
    state.latest[:, SCORES] = scores
