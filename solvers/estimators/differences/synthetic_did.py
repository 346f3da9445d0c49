"""The synthetic difference in differences, for a whole curve."""

import math

import numpy as np

from ...convex import MAX_ITERATIONS
from ...sample import Floats
from .reweighted import DidWeights, Evidence, Reweighted

_TIME_RIDGE = 1e-12  # times the noise. It only breaks ties


class SyntheticDid(Reweighted):
    """Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2021), with an intercept for each decile.

    The donors' weights make their past parallel to the treated unit's. The periods' weights make the donors'
    past parallel to their mean in the periods wanted. With one row a cell, it is the published estimator.
    """

    name = "synthetic-did"

    def weigh(self, evidence: Evidence) -> DidWeights:
        (fitted, count, _), wanted = evidence.donors.shape, len(evidence.wanted)
        noise = _noise(evidence.donors)
        donors = _parallel(
            evidence.donors.swapaxes(0, 1), evidence.treated, math.sqrt(wanted) * noise * fitted
        )
        periods = _parallel(evidence.donors, evidence.wanted.mean(axis=0), _TIME_RIDGE * noise * count)
        return DidWeights(donors, np.tile(periods, (wanted, 1)))


def _noise(donors: Floats) -> float:
    """The variance of the donors' changes from one period to the next, summed over the probes."""
    changes = np.diff(donors, axis=0).reshape(-1, donors.shape[-1])
    return float(changes.var(axis=0, ddof=1).sum()) if len(changes) > 1 else 0.0


def _parallel(candidates: Floats, target: Floats, ridge: float) -> Floats:
    """Weights on the simplex that bring (candidates, n, probes) nearest to (n, probes), but for intercepts.

    Of equally good weights it takes those nearest to equal.
    """
    from ...least_squares.quadratic import minimise_evenly  # Numba is slow to import

    gaps = candidates - target
    gaps = (gaps - gaps.mean(axis=1, keepdims=True)).reshape(len(gaps), -1)
    gram = gaps @ gaps.T + ridge * np.eye(len(gaps))
    return minimise_evenly(gram, np.zeros(len(gaps)), MAX_ITERATIONS).weights
