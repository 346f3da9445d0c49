"""How many problems the torch back end trains together. Planners call this, so it does not load torch."""

from ..problem import Shape
from ..solver import Device
from .hyperparameters import Hyperparameters

# On a CPU, enough to share the cost of calling each operation and few enough to stay in the cache.
# On a GPU, several matrix products for each multiprocessor of the largest cards.
MOST_PROBLEMS = {"cpu": 8, "cuda": 512}
BLOCK_BYTES = 2**31


def block_size(shape: Shape, hyperparameters: Hyperparameters, device: Device) -> int:
    """A power of two that depends on the problem and the settings, and never on the machine's free memory."""
    width, batch_size = hyperparameters.width, hyperparameters.batch_size
    # Bytes for each problem, roughly. The start-up check of a CUDA graph keeps two copies of the data.
    columns = shape.dimension + 1
    data = (shape.treated_size + shape.donor_size) * (4 * columns + 8)
    draws = (3 * hyperparameters.critic_steps + shape.donors) * batch_size * (12 * columns + 32)
    activations = 10 * batch_size * width * 4
    parameters = 12 * width * (width + columns) * 4
    fitting = max(BLOCK_BYTES // (3 * data + draws + activations + parameters), 1)
    return min(MOST_PROBLEMS[device], 1 << (fitting.bit_length() - 1))
