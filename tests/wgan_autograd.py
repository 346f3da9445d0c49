"""The critic and its loss in plain autograd, which each back end is tested against."""

import numpy as np
import torch
from torch.nn.functional import leaky_relu

from wdsc.solvers.wgan.batched.state import initial_state, pool_size
from wdsc.solvers.wgan.convergence import Convergence
from wdsc.solvers.wgan.critic import random_critic
from wdsc.solvers.wgan.data import raw
from wdsc.solvers.wgan.orders import trainee_of
from wdsc.solvers.wgan.training import Training

PENALTY, RATE = 3.0, 1e-3


def network(parameters, points):
    width = parameters.shape[1]
    hidden, (hidden_bias, output, first_bias), first = parameters.split([width, 3, points.shape[1]])
    return leaky_relu(leaky_relu(points @ first + first_bias, 0.2) @ hidden + hidden_bias, 0.2) @ output


def autograd(parameters, points, signed_masses, between, between_masses, two_sided):
    parameters, between = (
        torch.tensor(np.array(x, float), requires_grad=True) for x in (parameters, between)
    )
    (slopes,) = torch.autograd.grad(network(parameters, between).sum(), between, create_graph=True)
    excess = slopes.norm(dim=1) - 1
    assert excess.min() < 0 < excess.max(), "both sides of the penalty should be tested"
    penalty = (excess if two_sided else excess.relu()).square() @ torch.tensor(between_masses)
    (network(parameters, torch.tensor(points)) @ torch.tensor(signed_masses) + PENALTY * penalty).backward()
    return parameters.grad.numpy()


def steep_critic(width, dimension, points, seed=0):
    """A random critic whose gradient's norm is one on average."""
    critic = random_critic(width, dimension, np.random.default_rng(seed))
    inputs = torch.tensor(points, requires_grad=True)
    (slopes,) = torch.autograd.grad(network(torch.tensor(critic).double(), inputs).sum(), inputs)
    critic[width + 1] /= slopes.norm(dim=1).mean().item()
    return critic


def training_for(problem, critic, eta=0.01):
    return Training(raw(problem, eta), critic, 0, Convergence(eta, 1.0, 0.0))


def block_of(trainings, hyperparameters):
    trainees = [trainee_of(training, hyperparameters) for training in trainings]
    return initial_state(trainees, pool_size(trainees))
