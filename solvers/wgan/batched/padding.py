"""How far a block with few problems has to be padded.

Training amplifies rounding, and a device may round a product or a sum differently when there are fewer of
them, or by a row's place in memory. A solution must not depend on its neighbours, so every row of a smaller
block has to round as every row of a full one does.
"""

import functools
import hashlib

import numpy as np

from ....common.warnings import warn
from ...problem import Problem
from ..convergence import Convergence
from ..critic import anchored_critic
from ..data import standardised
from ..orders import Recipe, trainee_of
from ..training import Training
from .device import upload
from .gradient import Critics
from .graph import TRIAL_STEPS
from .state import State, initial_state, pool_size
from .step import take_step


def padded_count(count: int, recipe: Recipe, device: str) -> int:
    """The least power of two that holds `count` problems and rounds as a full block does."""
    recipe = recipe._replace(steps=TRIAL_STEPS)  # so that fits of any length share their trials
    size = min(1 << (count - 1).bit_length(), recipe.capacity)
    full = _trial(recipe, device, recipe.capacity)
    if len(full) > 1:
        warn(
            "this device rounds wgan's sums differently in different rows of a block, so a repeated fit may "
            "differ as with another seed. For results that repeat to the last bit, use `device='cpu'`."
        )
        return size
    while size < recipe.capacity and _trial(recipe, device, size) != full:
        size *= 2
    return size


def made_up_block(recipe: Recipe, device: str, size: int) -> State:
    """A block that has the same small problem in every row."""
    rng, hyperparameters = np.random.default_rng(0), recipe.hyperparameters
    samples = rng.normal(size=(recipe.donors + 1, 16, recipe.dimension))
    data = standardised(Problem(samples[0], samples[1:]), 0.01)
    critic = anchored_critic(hyperparameters.width, data, rng)
    trainees = [trainee_of(Training(data, critic, 0, Convergence(0, 1, 0)), hyperparameters)]
    state = upload(initial_state(trainees, pool_size(trainees)), device).select([0] * size)
    state.rate.fill_(0.1)
    return state


@functools.cache
def _trial(recipe: Recipe, device: str, size: int) -> frozenset[bytes]:
    """The distinct digests of a made-up block's rows after a few steps. Shapes alone pick kernels."""
    state = made_up_block(recipe, device, size)
    critics = Critics(state.critic, recipe.hyperparameters.batch_size)
    for _ in range(TRIAL_STEPS):
        take_step(state, critics, recipe.hyperparameters)
    rows = zip(*(tensor.cpu().numpy() for tensor in state), strict=True)
    return frozenset(hashlib.sha256(b"".join(part.tobytes() for part in row)).digest() for row in rows)
