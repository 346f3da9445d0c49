"""One problem's arrays, laid out for the fused kernel."""

import numpy as np

from ...sample import Floats
from ..batches import first_levels, pooled
from ..critic import FIRST_BIAS, HIDDEN_BIAS, OUTPUT, Singles, widened
from ..hyperparameters import Hyperparameters
from ..lanes import aligned_zeros, padded
from ..training import Training
from ..updates import equal_weights
from .draws import Batch, indexed
from .gates import empty_gates
from .gradient import Layers, Scratch
from .kernel import ONE_UNIT, Network, train_round
from .product import TILE_ROWS

# Each point of a chunk has a bit in a word. By default a product's matrices then fit the first cache.
LARGEST_CHUNK = 64
ROW_GAP = 16  # a cache line between rows, or the entries of a column would compete for a few cache sets


class FusedTrainer:
    """One problem's critic and weights."""

    def __init__(self, training: Training, hyperparameters: Hyperparameters) -> None:
        data, size = training.data, hyperparameters.batch_size
        self.eta, self.hyperparameters, self.done = data.eta, hyperparameters, 0
        sizes = [len(unit.mass) for unit in (*data.donors, data.treated)]
        self.pool = indexed(pooled(data, hyperparameters), sizes)
        self.levels = first_levels(hyperparameters, training.seed)
        self.weights = equal_weights(len(data.donors))

        width = padded(hyperparameters.width, TILE_ROWS)
        row_length = padded(width) + ROW_GAP
        self.network = _network(widened(training.critic, width), row_length)
        chunks = -(-size // LARGEST_CHUNK)
        chunk = padded(-(-size // chunks), TILE_ROWS)
        first, second, by_first = aligned_zeros(3, chunk, row_length)
        backward, by_hidden = aligned_zeros(2, width, row_length)
        ones, gates = np.ones(chunk, np.float32), empty_gates(chunk, row_length)
        self.scratch = Scratch(first, second, by_first, backward, by_hidden, ones, gates)
        columns = self.pool.points.shape[1]
        self.batch = Batch(aligned_zeros(3, chunks * chunk, columns), aligned_zeros(3, chunks * chunk))

    def train_round(self, steps: int) -> Floats:
        """Take weight steps. Returns their trace."""
        trace = np.empty((steps, 2, len(self.weights.current)))
        arrays = self.network, self.scratch, self.batch, self.pool, self.levels, self.weights, ONE_UNIT
        rate = self.hyperparameters.weight_rate(self.done)
        train_round(*arrays, self.hyperparameters, self.eta, rate, self.done, trace)
        self.done += steps
        return trace


def _network(critic: Singles, row_length: int) -> Network:
    rows, width = critic.shape
    first = width + FIRST_BIAS
    state = aligned_zeros(4, first + padded(rows - first, TILE_ROWS), row_length)
    parameters, gradient = state[:2]
    parameters[:rows, :width] = critic

    def layers(packed: Singles) -> Layers:
        return Layers(packed[:width], packed[width + HIDDEN_BIAS], packed[width + OUTPUT], packed[first:])

    return Network(parameters, gradient, state[2:], layers(parameters[:rows]), layers(gradient))
