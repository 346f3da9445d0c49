"""The fused kernel against plain autograd, and against the torch back end on the same mini-batches."""

import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from wgan_autograd import PENALTY, RATE, autograd, block_of, network, steep_critic, training_for
from wgan_cases import clusters

from wdsc.solvers import Problem
from wdsc.solvers.wgan.batched.gradient import Critics
from wdsc.solvers.wgan.batched.step import _critic_batches, draw, take_step
from wdsc.solvers.wgan.critic import HIDDEN_BIAS
from wdsc.solvers.wgan.fused.trainer import FusedTrainer
from wdsc.solvers.wgan.hyperparameters import SCORES, WEIGHTS, Hyperparameters

# Width, batch size, outcomes and donors: whole vectors, and every kind of padding.
SHAPES = [(64, 64, 2, 4), (64, 64, 10, 3), (7, 13, 1, 2), (130, 150, 3, 20), (32, 65, 40, 2)]


def weighted_training(width, dimension, donors):
    rng = np.random.default_rng(3)
    treated, samples = clusters(3, donors=donors, n=80, dimension=dimension)
    weights = [rng.integers(0, 4, len(sample)) * rng.lognormal(0, 2, len(sample)) for sample in samples]
    problem = Problem(treated, samples, rng.random(len(treated)), weights)
    return training_for(problem, steep_critic(width, dimension, problem.treated.points))


def unpadded(packed, width, dimension):
    hidden = -(-width // 4) * 4
    return np.concatenate([packed[:width], packed[hidden : hidden + 3 + dimension]])[:, :width]


@pytest.mark.parametrize("as_printed", [False, True])
@pytest.mark.parametrize(("width", "n", "dimension", "donors"), SHAPES)
def test_a_step_equals_autograd_on_the_points_that_torch_draws(width, n, dimension, donors, as_printed):
    training = weighted_training(width, dimension, donors)
    hyperparameters = Hyperparameters(width, n, 1, RATE, 0.1, PENALTY, as_printed)
    weights = np.random.default_rng(0).dirichlet(np.ones(donors))
    trainer = FusedTrainer(training, hyperparameters)
    trainer.weights.current[:] = weights
    trace = trainer.train_round(1)

    state = block_of([training], hyperparameters)
    points, shares = draw(state, torch.tensor(weights[None]))
    batch, masses = _critic_batches(state, points[:, :2], shares[:, :2], hyperparameters)
    x, mass = batch[0, 0, :, 1:].double().numpy(), masses[0, 0].double().numpy()
    expected = autograd(training.critic, x[: 2 * n], mass[: 2 * n], x[2 * n :], mass[2 * n :], as_printed)
    gradient = unpadded(trainer.network.gradient, width, dimension)
    np.testing.assert_allclose(gradient, expected, atol=1e-5 * np.abs(expected).max())

    critic = unpadded(trainer.network.parameters, width, dimension)
    assert np.count_nonzero(trainer.network.parameters) == critic.size, "padding should stay zero"
    values = network(torch.tensor(critic).double(), points[0, 2:, :, 1:].flatten(0, 1).double())
    means = (values.view(-1, n) * shares[0, 2:]).sum(dim=1).numpy()
    np.testing.assert_allclose(trace[0, SCORES], means[-1] - means[:-1], atol=1e-5 * np.abs(means).max())


@pytest.mark.parametrize("as_printed", [False, True])
def test_training_follows_the_torch_back_end_over_several_rounds(as_printed):
    training = weighted_training(32, 3, 4)
    rate = 1e-5  # small, or rounding would soon open a gate in one back end alone
    hyperparameters = Hyperparameters(32, 24, 3, rate, 0.1, PENALTY, as_printed)
    trainer = FusedTrainer(training, hyperparameters)
    state = block_of([training], hyperparameters)
    critics = Critics(state.critic, 24)
    for done in (0, 2, 4):
        state.rate.fill_(hyperparameters.weight_rate(done))
        for row in trainer.train_round(2):
            take_step(state, critics, hyperparameters)
            np.testing.assert_allclose(row[WEIGHTS], state.latest[0, WEIGHTS], atol=1e-6)
            np.testing.assert_allclose(row[SCORES], state.latest[0, SCORES], atol=1e-4)
    # The bias of a unit that is open at every point has no gradient, so Adam moves it by rounding alone.
    difference = unpadded(trainer.network.parameters, 32, 3) - state.critic[0].numpy()
    assert np.abs(np.delete(difference, 32 + HIDDEN_BIAS, axis=0)).max() < rate / 10


@pytest.mark.slow
def test_a_processor_without_avx512_gives_the_same_gradients(tmp_path):
    target = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__, "-k", "torch"]
    result = subprocess.run(command, env=os.environ | target, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout
