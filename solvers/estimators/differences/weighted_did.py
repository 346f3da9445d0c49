"""The difference in differences that leans on similar donors and recent periods."""

import itertools
import math

import numpy as np

from ...sample import Floats
from .reweighted import Evidence, Reweighted, Weights

REACHES = (0.0, 1.0, 2.0, 4.0, 8.0, 16.0)  # how fast a donor's weight falls with its distance
DECAYS = (0.0, 0.15, 0.3, 0.6, 1.2, 2.4, 8.0)  # how fast a period's falls with its lag

_ROUNDING = 1e-12  # a difference below this share of the curves' size is none


class WeightedDid(Reweighted):
    r"""Donors weigh $e^{-a d}$ at a distance $d$ from the treated unit, and periods $e^{-b l}$ at a lag $l$.

    It is the triply robust panel estimator of Athey, Imbens, Qu and Viviano (2025) without its low-rank term,
    for quantile functions. A distance is between two units' levels, or their movements, or both. It picks no
    one distance, $a$ and $b$, but averages over them by how well each predicts the donors from one another
    in the periods wanted.
    """

    name = "weighted-did"

    def weigh(self, evidence: Evidence) -> Weights:
        curves = np.concatenate((evidence.treated[:, None], evidence.donors), axis=1)
        rounding = _ROUNDING * np.abs(evidence.donors).max()
        levels, movements = _distances(curves, rounding), _distances(curves - curves.mean(axis=0), rounding)
        candidates = list(itertools.product((levels, (levels + movements) / 2, movements), REACHES))
        by_donor = [_falling(distances[0, 1:], reach) for distances, reach in candidates]
        by_period = [_falling(evidence.lags, decay) for decay in DECAYS]

        count = evidence.donors.shape[1]
        losses = np.ones((len(candidates), len(DECAYS)))  # a single donor has no other to predict it
        if count > 1:
            # (donors, decays, periods wanted, probes): each donor's change since its own weighted past.
            pasts = np.array([np.tensordot(each, evidence.donors, axes=1) for each in by_period])
            changes = np.moveaxis(evidence.wanted - pasts, 2, 0).copy()
            losses = np.array([_losses(changes, each[1:, 1:], reach) for each, reach in candidates])
        # With this floor, the candidates that predict perfectly share all the weight equally.
        losses = np.maximum(losses, max(rounding**2, np.finfo(float).tiny))
        shares = (losses.min() / losses) ** (count / 2)  # the likelihood of that many normal errors
        return Weights(
            donors=np.average(by_donor, axis=0, weights=shares.sum(axis=1)),
            periods=np.average(by_period, axis=0, weights=shares.sum(axis=0)),
        )


def _distances(curves: Floats, rounding: float) -> Floats:
    """Root mean squared differences between units, over the donors' median. Units are the second axis."""
    from scipy.spatial.distance import pdist, squareform  # SciPy is slow to import

    units = curves.shape[1]
    rows = curves.swapaxes(0, 1).reshape(units, -1)
    pairs = pdist(rows) / math.sqrt(rows.shape[1])
    pairs[pairs <= rounding] = 0
    among_donors = pairs[units - 1 :]
    if not among_donors.any():
        return np.zeros((units, units))
    return np.asarray(squareform(pairs / (np.median(among_donors) or among_donors.mean())))


def _falling(distances: Floats, rate: float) -> Floats:
    """Weights in proportion to exp(-rate * distance), which sum to one along the last axis."""
    weights = np.exp(-rate * (distances - distances.min(axis=-1, keepdims=True)))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def _losses(changes: Floats, distances: Floats, reach: float) -> Floats:
    """For each decay, the mean squared error of predicting each donor's change by the others'."""
    count = len(distances)
    is_other = ~np.eye(count, dtype=bool)
    contrasts = np.eye(count)
    contrasts[is_other] = -_falling(distances[is_other].reshape(count, -1), reach).ravel()
    errors = (contrasts @ changes.reshape(count, -1)).reshape(count, len(DECAYS), -1)
    return np.asarray(np.einsum("idk,idk->d", errors, errors) / errors[:, 0].size)
