"""The difference in differences that leans on similar donors and recent periods."""

import numpy as np

from ...sample import Floats
from .reweighted import Evidence, Reweighted, Weights

REACHES = (0.0, 1.0, 2.0, 4.0, 8.0)  # how fast a donor's weight falls with its distance
DECAYS = (0.0, 0.15, 0.3, 0.6, 1.2, 2.4, 8.0)  # how fast a period's falls with its lag

_ROUNDING = 1e-12  # an error below this share of the curves' size is none


class WeightedDid(Reweighted):
    r"""Donors weigh $e^{-a d}$ at a distance $d$ from the treated unit, and periods $e^{-b l}$ at a lag $l$.

    It is the triply robust panel estimator of Athey, Imbens, Qu and Viviano (2025) without its low-rank term,
    for quantile functions. It picks no one pair $(a, b)$, but averages over pairs by how well each predicts
    the donors from one another in the periods wanted.
    """

    name = "weighted-did"

    def weigh(self, evidence: Evidence) -> Weights:
        distances = _distances(evidence)
        by_decay = [_falling(evidence.lags, decay) for decay in DECAYS]
        shares = _shares(evidence, distances[1:, 1:], by_decay)
        by_reach = [_falling(distances[0, 1:], reach) for reach in REACHES]
        return Weights(
            donors=np.average(by_reach, axis=0, weights=shares.sum(axis=1)),
            periods=np.average(by_decay, axis=0, weights=shares.sum(axis=0)),
        )


def _distances(evidence: Evidence) -> Floats:
    """Root mean squared differences between units, the treated one first, over the donors' median."""
    from scipy.spatial.distance import pdist, squareform  # SciPy is slow to import

    curves = np.concatenate((evidence.treated[:, None], evidence.donors), axis=1).swapaxes(0, 1)
    pairs = pdist(curves.reshape(len(curves), -1))
    among_donors = pairs[len(curves) - 1 :]
    if not among_donors.any():
        return np.zeros((len(curves), len(curves)))
    return np.asarray(squareform(pairs / (np.median(among_donors) or among_donors.mean())))


def _falling(distances: Floats, rate: float) -> Floats:
    """Weights in proportion to exp(-rate * distance), which sum to one along the last axis."""
    weights = np.exp(-rate * (distances - distances.min(axis=-1, keepdims=True)))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def _shares(evidence: Evidence, distances: Floats, by_decay: list[Floats]) -> Floats:
    """(reaches, decays): in proportion to loss^(-J/2), the likelihood of J donors' normal errors."""
    count = len(distances)
    if count == 1:  # no other donor can predict it
        return np.ones((len(REACHES), len(DECAYS)))
    # (donors, decays, periods wanted x probes): each donor's change since its own weighted past.
    changes = np.array([evidence.wanted - np.tensordot(each, evidence.donors, 1) for each in by_decay])
    changes = np.moveaxis(changes, 2, 0).reshape(count, -1)
    is_other = ~np.eye(count, dtype=bool)
    to_others, weights = distances[is_other].reshape(count, -1), np.zeros((count, count))
    losses = []
    for reach in REACHES:
        weights[is_other] = _falling(to_others, reach).ravel()
        errors = (changes - weights @ changes).reshape(count, len(DECAYS), -1)
        losses.append((errors**2).mean(axis=(0, 2)))
    # With this floor, the pairs that predict perfectly share all the weight equally.
    floor = max((_ROUNDING * np.abs(evidence.wanted).max()) ** 2, np.finfo(float).tiny)
    floored = np.maximum(losses, floor)
    return np.asarray((floored.min() / floored) ** (count / 2))
