"""Each back end's gradient and update against plain autograd, on the same network and the same points."""

import numpy as np
import pytest
import torch
from wgan_autograd import PENALTY, RATE, autograd, block_of, network, steep_critic, training_for
from wgan_cases import cluster_problem

from wdsc.solvers import Problem
from wdsc.solvers.wgan.batched.gradient import Critics
from wdsc.solvers.wgan.batched.step import draw, take_step
from wdsc.solvers.wgan.critic import random_critic
from wdsc.solvers.wgan.fused.trainer import FusedTrainer
from wdsc.solvers.wgan.hyperparameters import SCORES, WEIGHTS, Hyperparameters
from wdsc.solvers.wgan.piecewise.kernel import AREA
from wdsc.solvers.wgan.piecewise.trainer import PiecewiseTrainer


def gaps(parameters, problem):
    """E_treated f - E_j f."""
    parameters = torch.tensor(parameters).double()
    means = [network(parameters, torch.tensor(unit.points)).numpy() @ unit.mass for unit in problem.units]
    return means[0] - np.array(means[1:])


@pytest.mark.parametrize("as_printed", [False, True])
@pytest.mark.parametrize(("width", "dimension"), [(64, 1), (7, 2), (32, 10)])
def test_the_closed_form_equals_autograd(width, dimension, as_printed):
    rng, n = np.random.default_rng(1), 50
    points, masses = rng.normal(0, 2, (2, 3 * n, dimension)), rng.random((2, 3 * n))
    masses[:, :n] *= -1
    parameters = np.array([steep_critic(width, dimension, points[row], row) for row in range(2)], float)
    critics = Critics(torch.tensor(parameters), n)
    with_ones = np.insert(points, 0, 1, axis=2)

    values = critics.evaluate(torch.tensor(with_ones).repeat(1, 2, 1)[:, :200])  # in two unequal parts
    hyperparameters = Hyperparameters(width, 64, 1, RATE, 0.1, PENALTY, as_printed)
    gradient = critics.differentiate(torch.tensor(with_ones), torch.tensor(masses), hyperparameters)

    for row, (x, mass) in enumerate(zip(points, masses, strict=True)):
        expected = network(torch.tensor(parameters[row]), torch.tensor(x).repeat(2, 1)[:200])
        np.testing.assert_allclose(values[row, 0], expected, atol=1e-12)
        expected = autograd(parameters[row], x[: 2 * n], mass[: 2 * n], x[2 * n :], mass[2 * n :], as_printed)
        np.testing.assert_allclose(gradient[row], expected, atol=1e-10)


def weighted_problem(n, decimals=6):
    rng = np.random.default_rng(2)
    samples = [
        rng.normal(mean, 1.5, n + 10 * index).round(decimals) for index, mean in enumerate([0, -2, 1, 2])
    ]
    weights = [rng.integers(0, 4, len(sample)) for sample in samples]
    return Problem(samples[0], samples[1:], weights[0], weights[1:])


def signed_points(problem):
    """Every observation, with its mass in E_mixture f - E_treated f at equal weights."""
    masses = [-problem.treated.mass, *(donor.mass / len(problem.donors) for donor in problem.donors)]
    return np.concatenate([unit.points for unit in problem.units]), np.concatenate(masses)


@pytest.mark.parametrize("as_printed", [False, True])
@pytest.mark.parametrize(
    ("width", "n", "decimals"), [(64, 300, 6), (5, 60, 6), (100, 300, 1), (64, 5000, 6)], ids=str
)
def test_the_piecewise_kernel_equals_autograd(width, n, decimals, as_printed):
    problem = weighted_problem(n, decimals)
    critic = steep_critic(width, 1, problem.treated.points)
    training = training_for(problem, critic)
    trainer = PiecewiseTrainer(training, Hyperparameters(width, 64, 1, RATE, 0.1, PENALTY, as_printed))
    trace = trainer.train_round(1)

    # The kernel integrates the penalty exactly. Autograd gets a fine quadrature of the same density.
    areas = trainer.grid.interpolates[AREA, : len(trainer.nodes)].astype(float)
    quantiles = np.interp(np.linspace(0, areas[-1], 15_000), areas, trainer.nodes)
    edges = np.union1d(quantiles, np.linspace(trainer.nodes[0], trainer.nodes[-1], 15_000))
    between, shares = (edges[1:] + edges[:-1])[:, None] / 2, np.diff(np.interp(edges, trainer.nodes, areas))
    expected = autograd(critic, *signed_points(training.data), between, shares, as_printed)
    assert np.linalg.norm(trainer.gradient[:, :width] - expected) < 2e-3 * np.linalg.norm(expected)
    assert not trainer.critic[:, width:].any()
    np.testing.assert_allclose(trace[0, SCORES], gaps(trainer.critic[:, :width], training.data), atol=2e-5)


@pytest.mark.parametrize("width", [64, 5, 100])
def test_without_a_penalty_the_piecewise_kernel_equals_autograd_to_rounding(width):
    problem = weighted_problem(300)
    critic = steep_critic(width, 1, problem.treated.points)
    training = training_for(problem, critic)
    trainer = PiecewiseTrainer(training, Hyperparameters(width, 64, 1, RATE, 0.1, 0.0, False))
    trainer.train_round(1)
    points, masses = signed_points(training.data)
    expected = autograd(critic, points, masses, points, 0 * masses, False)
    np.testing.assert_allclose(trainer.gradient[:, :width], expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize(("as_printed", "error"), [(False, 0.01), (True, 0.05)])
def test_the_penalty_lies_where_interpolates_fall(as_printed, error):
    problem, rng = cluster_problem(0, n=200), np.random.default_rng(0)
    training = training_for(problem, random_critic(8, 1, rng))
    trainer = PiecewiseTrainer(training, Hyperparameters(8, 64, 1, RATE, 0.1, PENALTY, as_printed))
    trainer.train_round(1)
    real = rng.choice(problem.treated.points[:, 0], 300_000)
    fake = np.concatenate([rng.choice(donor.points[:, 0], 100_000) for donor in problem.donors])
    counts = np.ones(len(real)) if as_printed else np.abs(real - fake)
    expected = np.histogram(real + rng.random(len(real)) * (fake - real), trainer.nodes, weights=counts)[0]
    shares = trainer.grid.interpolates[AREA, 1 : len(trainer.nodes)]
    np.testing.assert_allclose(shares, expected.cumsum() / len(real), atol=error * shares[-1])


@pytest.mark.parametrize("backend", ["piecewise", "fused", "torch"])
def test_updates_equal_torch_adam_and_mirror_descent(backend):
    problem, eta, rate = cluster_problem(3), 0.5, 0.02
    critic = steep_critic(32, 1, problem.treated.points)
    training, hyperparameters = (
        training_for(problem, critic, eta),
        Hyperparameters(32, 16, 1, RATE, rate, PENALTY, True),
    )
    if backend == "piecewise":
        trainer = PiecewiseTrainer(training, hyperparameters)

        def advance():
            return trainer.train_round(1)[0], trainer.gradient[:, :32], trainer.critic[:, :32]
    elif backend == "fused":
        trainer = FusedTrainer(training, hyperparameters)
        network = trainer.network

        def advance():
            return trainer.train_round(1)[0], network.gradient[:36, :32], network.parameters[:36, :32]
    else:
        state = block_of([training], hyperparameters)
        state.rate.fill_(rate)
        critics = Critics(state.critic, 16)

        def advance():
            before = state.mean[0].clone()  # the step overwrites the gradient, but its first moment tells
            take_step(state, critics, hyperparameters)
            return state.latest[0].numpy(), (2 * state.mean[0] - before).numpy(), state.critic[0].numpy()

    parameters, weights = torch.tensor(critic), np.full(3, 1 / 3)
    optimiser = torch.optim.Adam([parameters], lr=RATE, betas=(0.5, 0.9), eps=0)
    clear = np.full(critic.shape, True)  # of Adam's epsilon, which we add under the root
    for _ in range(6):
        row, gradient, updated = advance()
        parameters.grad = torch.tensor(gradient)
        optimiser.step()
        clear &= optimiser.state[parameters]["exp_avg_sq"].numpy() > 1e-12
        assert clear.mean() > 0.8
        np.testing.assert_allclose(updated[clear], parameters.numpy()[clear], atol=0.02 * RATE)
        weights = (weights * np.exp(-rate * row[SCORES])) ** (1 / (1 + rate * eta))
        weights /= weights.sum()
        np.testing.assert_allclose(row[WEIGHTS], weights, rtol=1e-9)


@pytest.mark.parametrize("as_printed", [False, True])
def test_mini_batches_follow_the_samples_and_the_mixture(as_printed):
    training = training_for(weighted_problem(100, decimals=1), random_critic(8, 1, np.random.default_rng(0)))
    state = block_of([training], Hyperparameters(8, 64, 1, RATE, 0.1, PENALTY, as_printed))
    weights, cuts = np.array([0.6, 0.0, 0.4]), np.linspace(-4, 4, 9) + 0.05
    draws = [draw(state, torch.tensor(weights[None])) for _ in range(200)]
    seen = np.mean(
        [(shares[0, :, None] @ (x[0, :, :, 1:] < torch.tensor(cuts)).float()) for x, shares in draws], 0
    )
    treated, *donors = (unit.mass @ (unit.points < cuts) for unit in training.data.units)
    np.testing.assert_allclose(seen[:, 0], [treated, weights @ donors, *donors, treated], atol=2e-3)
