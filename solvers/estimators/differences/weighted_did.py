"""The difference in differences that leans on similar donors and recent periods."""

import math

import numpy as np

from ...sample import Floats
from .reweighted import DidWeights, Evidence, Reweighted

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

    def weigh(self, evidence: Evidence) -> DidWeights:
        curves = np.concatenate((evidence.treated[:, None], evidence.donors), axis=1)
        rounding = _ROUNDING * np.abs(evidence.donors).max()
        levels, movements = _distances(curves, rounding), _distances(curves - curves.mean(axis=0), rounding)
        distances = (levels, (levels + movements) / 2, movements)
        by_donor = np.concatenate([_falling(each[0, 1:], REACHES) for each in distances])
        by_period = _falling(evidence.lags, DECAYS)

        count = evidence.donors.shape[1]
        losses = np.ones((len(by_donor), len(DECAYS)))  # a single donor has no other to predict it
        if count > 1:
            # (donors, decays, periods wanted, probes): each donor's change since its own weighted past.
            pasts = np.tensordot(by_period, evidence.donors, axes=1)
            changes = np.moveaxis(evidence.wanted - pasts, 2, 0).copy()
            losses = np.concatenate([_losses(changes, each[1:, 1:]) for each in distances])
        # With this floor, the candidates that predict perfectly share all the weight equally.
        losses = np.maximum(losses, max(rounding**2, np.finfo(float).tiny))
        shares = (losses.min() / losses) ** (count / 2)  # the likelihood of that many normal errors
        return DidWeights(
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


def _falling(distances: Floats, rates: tuple[float, ...]) -> Floats:
    """For each rate, weights in proportion to exp(-rate * distance) that sum to one along the last axis."""
    weights = np.exp(np.multiply.outer(rates, distances.min(axis=-1, keepdims=True) - distances))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def _losses(changes: Floats, distances: Floats) -> Floats:
    """(reaches, decays): the mean squared error of predicting each donor's change by the others'."""
    count = len(distances)
    to_others = distances.copy()
    np.fill_diagonal(to_others, np.inf)
    beyond_nearest = distances - to_others.min(axis=1, keepdims=True)
    np.fill_diagonal(beyond_nearest, 0)
    flat, losses = changes.reshape(count, -1), []
    for reach in REACHES:
        weights = np.exp(-reach * beyond_nearest)
        np.fill_diagonal(weights, 0)
        errors = flat - (weights / weights.sum(axis=1, keepdims=True)) @ flat
        losses.append(np.einsum("ik,ik->k", errors, errors))
    return np.asarray(np.reshape(losses, (len(REACHES), len(DECAYS), -1)).mean(axis=2) / count)
