"""One problem's training record: when to stop, and what the answer is."""

from dataclasses import dataclass, field

import numpy as np

from ..sample import Floats
from .hyperparameters import SCORES, WEIGHTS

ROUND = 25  # weight steps between two checks of convergence
LEAST_ROUNDS = 16  # a critic needs about this long to find the data's finer features
TRACE_POINTS = 50


def round_lengths(steps: int) -> list[int]:
    """Split the steps into nearly equal rounds."""
    rounds = -(-steps // ROUND)
    return [(steps + index) // rounds for index in range(rounds)]


@dataclass
class Convergence:
    """All in the units of the data that the critic sees."""

    eta: float
    radius: float  # the data's scale
    tolerance: float
    losses: list[float] = field(default_factory=list)  # the critic's estimate of the objective, by round
    latest: Floats = field(default_factory=lambda: np.empty(0))
    _scores: list[Floats] = field(default_factory=list)  # of a few critics, from the first round on
    _sums: list[Floats] = field(default_factory=list)  # running sums of the rounds' mean traces

    def clear(self) -> None:
        self.losses.clear()
        self._sums.clear()
        self._scores.clear()

    def record(self, trace: Floats) -> bool:
        """Add a round, and say whether to go on."""
        means = trace.sum(axis=0) / len(trace)
        self._sums.append(means + (self._sums[-1] if self._sums else 0))
        if len(self._sums).bit_count() == 1:
            self._scores.append(means[SCORES])
        self.latest = trace[-1, WEIGHTS]
        self.losses.append(self._value(means))
        return not self.diverged and not (self.tolerance > 0 and self.residual() <= self.tolerance)

    @property
    def diverged(self) -> bool:
        return not np.isfinite(self.losses[-1])

    def average(self) -> Floats:
        """The mean over the last half of the rounds. The weights circle the minimum; their mean nears it."""
        return np.array(self._mean(len(self._sums) // 2, len(self._sums))[WEIGHTS])

    def residual(self) -> float:
        """How far the fit is from having settled: the larger of two distances, over the data's scale.

        The drift is how far the mixture moved between the last two quarters of the rounds: the largest
        change in the mean of any recorded critic. Tiny steps would hide it, but not the regret: what the best
        weights would gain against the critics of those quarters.
        """
        rounds = len(self._sums)
        if rounds < LEAST_ROUNDS:
            return np.inf
        quarter = rounds // 4
        third = self._mean(rounds - 2 * quarter, rounds - quarter)
        fourth = self._mean(rounds - quarter, rounds)
        drift = np.abs((np.array(self._scores) * (third[WEIGHTS] - fourth[WEIGHTS])).sum(axis=1)).max()
        means = (third + fourth) / 2
        regret = self._value(means) - self._best_value(means[SCORES])
        return float(max(drift, regret) / self.radius)

    def thinned_losses(self) -> Floats:
        picks = np.linspace(0, len(self.losses) - 1, min(len(self.losses), TRACE_POINTS))
        return np.array(self.losses)[np.rint(picks).astype(np.intp)]

    def _mean(self, start: int, stop: int) -> Floats:
        return (self._sums[stop - 1] - (self._sums[start - 1] if start else 0)) / (stop - start)

    def _value(self, means: Floats) -> float:
        return float((means[WEIGHTS] * (means[SCORES] + self.eta * np.log(means[WEIGHTS]))).sum())

    def _best_value(self, scores: Floats) -> float:
        lowest = float(scores.min())
        if self.eta == 0:
            return lowest
        return lowest - self.eta * float(np.log(np.exp((lowest - scores) / self.eta).sum()))
