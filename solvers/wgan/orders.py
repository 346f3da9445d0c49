"""Problems as the torch back end takes them. A core prepares them without loading torch."""

import itertools
import time
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..offloading import gpu_sender
from ..solver import Device
from .batches import Levels, Pool, first_levels, pooled
from .convergence import Convergence
from .critic import Singles, widened
from .hyperparameters import Hyperparameters
from .training import Training

ROW_MULTIPLE = 32  # torch rounds fused operations differently in the leftover of a vectorised loop
ORDERS_PER_BLOCK = 8  # the GPU starts on the first while the core prepares the others


class Recipe(NamedTuple):
    """What the problems of one block have in common. `capacity` is the most that it holds."""

    hyperparameters: Hyperparameters
    steps: int
    dimension: int
    donors: int
    capacity: int


@dataclass(frozen=True, eq=False)
class Trainee:
    """One problem, ready to be copied into a row of a block."""

    pool: Pool
    eta: float
    levels: Levels
    critic: Singles
    convergence: Convergence  # filled in by the back end


class Order(NamedTuple):
    """Trainees for a GPU in another process. The answer is a list of their `convergence`."""

    recipe: Recipe
    trainees: list[Trainee]
    begun_at: float  # the same for all the orders of a batch, which the GPU serves oldest first


def trainee_of(training: Training, hyperparameters: Hyperparameters) -> Trainee:
    width = hyperparameters.width + -hyperparameters.width % ROW_MULTIPLE
    return Trainee(
        pool=pooled(training.data, hyperparameters),
        eta=training.data.eta,
        levels=first_levels(hyperparameters, training.seed),
        critic=widened(training.critic, width),
        convergence=training.convergence,
    )


def train_with_torch(trainings: Iterable[Training], recipe: Recipe, device: Device) -> Iterator[Training]:
    """Each of them once it is trained, in their order."""
    send = gpu_sender() if device == "cuda" else None
    if send is None:
        from .batched.trainer import train_in_blocks

        trainings = list(trainings)
        train_in_blocks(deque(trainee_of(each, recipe.hyperparameters) for each in trainings), recipe, device)
        yield from trainings
        return
    unsent, sent, begun_at = iter(trainings), [], time.time()
    while part := list(itertools.islice(unsent, max(1, recipe.capacity // ORDERS_PER_BLOCK))):
        trainees = [trainee_of(each, recipe.hyperparameters) for each in part]
        sent.append((part, send(Order(recipe, trainees, begun_at))))
    for part, answer in sent:
        for training, convergence in zip(part, answer(), strict=True):
            yield replace(training, convergence=convergence)
