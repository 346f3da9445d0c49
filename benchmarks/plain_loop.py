"""The baseline: WGAN-GP with mirror descent as one would write it in PyTorch, one problem at a time."""

import torch
from torch import Tensor, nn

from wdsc.solvers import Problem
from wdsc.solvers.sample import Floats


def plain_loop(
    problem: Problem,
    steps: int,
    batch_size: int | None = None,
    critic_steps: int = 5,
    width: int = 64,
    eta: float = 0.01,
) -> Floats:
    """The weights after `steps`, on mini-batches or on every point. Samples are of one size, without ties."""
    torch.manual_seed(0)
    treated = torch.tensor(problem.treated.points, dtype=torch.float32)
    donors = torch.stack([torch.tensor(donor.points, dtype=torch.float32) for donor in problem.donors])
    count, size, dimension = donors.shape
    critic = nn.Sequential(
        nn.Linear(dimension, width),
        nn.LeakyReLU(0.2),
        nn.Linear(width, width),
        nn.LeakyReLU(0.2),
        nn.Linear(width, 1, bias=False),
    )
    optimiser = torch.optim.Adam(critic.parameters(), lr=1e-3, betas=(0.5, 0.9))
    weights = torch.full((count,), 1 / count)
    averaged = torch.zeros(count)

    def donor_means(points: Tensor) -> Tensor:
        return critic(points).mean(dim=(1, 2))

    for step in range(steps):
        for _ in range(critic_steps):
            n = batch_size or size
            real = treated[torch.randint(size, (n,))] if batch_size else treated
            fake = donors[torch.multinomial(weights, n, replacement=True), torch.randint(size, (n,))]
            synthetic_mean = critic(fake).mean() if batch_size else weights @ donor_means(donors)
            between = torch.lerp(real, fake, torch.rand(n, 1)).requires_grad_()
            (slopes,) = torch.autograd.grad(critic(between).sum(), between, create_graph=True)
            penalty = (slopes.norm(dim=1) - 1).relu().square().mean()
            loss = synthetic_mean - critic(real).mean() + 10 * penalty
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
        with torch.no_grad():
            means = donor_means(donors[:, torch.randint(size, (batch_size,))] if batch_size else donors)
            weights = torch.softmax((1 - 0.1 * eta) * weights.log() + 0.1 * means, dim=0)
        if step >= steps // 2:
            averaged += weights
    return (averaged / averaged.sum()).double().numpy()
