"""Intervals for pooled effects, from sets of donors that are given the treated units' start dates.

One refit for each donor and date serves every set, and also each treated unit's own placebo test. A set has
a slot for each treated unit, which it fills with one of that unit's donors. Set 0 is the treated units.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..distances.transport import wasserstein
from ..effects.event_study import EventStudy
from ..effects.functionals import Laws
from ..estimators.laws import without_rounding
from ..estimators.seeds import derive_seed
from ..estimators.spreading import Spread
from ..sample import Floats, marginal
from .calibration import TIE, Calibrated, calibrate
from .gaps import Gaps, PlaceboScheme

SETS = 399
_ROUNDING = 1e-10  # of a feature's size
_LEAST_OVERLAP = 0.01  # of a set's variance; members that are each other's only donors cancel entirely

Sets = NDArray[np.intp]  # (sets, slots): 0 for the treated unit, and from 1 on its donors


class PooledPlacebo(NamedTuple):
    """Of `p_values`, "p_value" tests for any effect on the pooled law, and "p_value_leads" for any lead."""

    effects: Calibrated
    p_values: dict[str, float]


class _SetGaps(NamedTuple):
    effects: Floats
    distances: list[list[float]]  # W1, by treated event time and outcome


def pooled_placebo(
    study: EventStudy, scheme: PlaceboScheme, gaps: Sequence[Sequence[Gaps]], level: float, spread: Spread
) -> PooledPlacebo:
    """`gaps` has, for each treated unit, its own and then those of its donors at its start date."""
    functionals, donors = study.functionals, np.array([len(units) - 1 for units in gaps])
    unit_shares = study.average_shares.sum(axis=0)
    rng = np.random.default_rng(derive_seed(study.comparisons[0].estimate.seed, "placebo sets", 0))
    # Without replacement, a set's members would be each other's donors, and their gaps would cancel.
    drawn = 1 + rng.integers(donors, size=(SETS, len(donors)))
    sets = np.vstack((np.zeros_like(donors), np.where(study.shares.any(axis=0), drawn, 1)))
    # Every set is made of the same few donors, so their spread is an estimate. This gives it Student's tails.
    freedom = round(1 / float(unit_shares @ (1 / np.maximum(donors - 1, 1))), 9)
    tails = np.append(1, np.sqrt(rng.chisquare(freedom, SETS) / freedom))[:, None, None, None]

    by_unit = list(zip(study.comparisons, gaps, strict=True))
    unit_sizes = [scheme.sizes(*each)[:, -1] for each in by_unit]
    sizes = tails * _pooled_sizes(study, scheme, gaps, unit_sizes, sets)
    distinct, places = np.unique(sets, axis=0, return_inverse=True)
    laws = [[unit.laws for unit in units] for units in gaps]
    found = spread("placebo sets", functools.partial(_pooled_gaps, study, laws, distinct), len(distinct))
    effects, distances = (np.array(each)[places.ravel()] for each in zip(*found, strict=True))
    # Thinned laws lose a share below one part in 256, which would give its interval no width.
    if shares := [functionals.place(each.name) for each in functionals.statistics if each.counts_people]:
        effects[1:, ..., shares] = _pooled_shares(study, gaps, sets[1:], shares)

    of_mean = sizes[:, -1 - study.treated_periods : -1, :, functionals.mean]
    p_values = {"p_value": _p_value((distances / of_mean).mean(axis=(1, 2)))}
    if study.has_held_out_leads:
        unit_sizes = [scheme.lead_sizes(*each) for each in by_unit]
        lead_sizes = _pooled_sizes(study, scheme, gaps, unit_sizes, sets)
        p_values["p_value_leads"] = _p_value(_lead_statistics(study, effects, lead_sizes) / tails.ravel())
    return PooledPlacebo(calibrate(effects, sizes, level, functionals), p_values)


def _p_value(statistics: Floats) -> float:
    return float((statistics >= (1 - TIE) * statistics[0]).mean())


def _lead_statistics(study: EventStudy, effects: Floats, sizes: Floats) -> Floats:
    """(sets,): how far each set's scaled leads are from zero, half by the mean and half by the curve.

    It adds their squared slope to their mean square, which alone is slow to find a steady trend.
    """
    functionals, count = study.functionals, len(study.periods) - study.treated_periods
    is_rounding = np.abs(effects) < _ROUNDING * np.abs(study.features[0]).max(axis=0)
    scaled, sizes = np.where(is_rounding, 0, effects / sizes)[:, :count], sizes[:, :count]
    squares = (scaled**2).mean(axis=1)
    if count > 1:
        squares += _standardised_slopes(scaled, sizes, study.periods[:count]) ** 2
    curve = functionals.shares if functionals.values else functionals.quantiles.usual
    pooled = (squares[..., functionals.mean] + squares[..., curve].mean(axis=-1)) / 2
    return np.asarray(np.sqrt(pooled.mean(axis=1)))


def _standardised_slopes(scaled: Floats, sizes: Floats, event_times: Sequence[int]) -> Floats:
    """(sets, outcomes, features): the leads' slope by weighted least squares, over its standard error."""
    times, precisions = np.reshape(event_times, (-1, 1, 1)), sizes**-2
    middle = (precisions * times).sum(axis=1, keepdims=True) / precisions.sum(axis=1, keepdims=True)
    direction = (times - middle) / sizes
    return np.asarray((direction * scaled).sum(axis=1) / np.linalg.norm(direction, axis=1))


def _pooled_gaps(
    study: EventStudy, laws: Sequence[Sequence[Sequence[Laws]]], sets: Sets, numbers: range
) -> list[_SetGaps]:
    found = []
    for members in sets[numbers]:
        pooled, features = study.laws, study.features
        if members.any():
            by_unit = [laws[slot][unit] for slot, unit in enumerate(members)]
            pooled = study.pooled(by_unit)
            features = study.features_of(by_unit, pooled)
        distances = list(map(_marginal_distances, pooled[-study.treated_periods :]))
        found.append(_SetGaps(features[0] - features[1], distances))
    return found


def _pooled_shares(
    study: EventStudy, gaps: Sequence[Sequence[Gaps]], sets: Sets, places: Sequence[int]
) -> Floats:
    """(sets, periods + 1, outcomes, places): a set's gap in a share of people is the mean of its members'."""
    by_slot = []
    for slot, (member, units) in enumerate(zip(study.members, gaps, strict=True)):
        features = np.array([unit.features for unit in units])[:, :, :-1]
        if member.comparison.with_fitted:
            features[:, :, : len(member.comparison.panel.pre)] = [unit.held_out for unit in units]
        is_at = np.equal.outer(study.periods, member.event_times)
        in_average = study.average_shares[:, slot] @ is_at[-study.treated_periods :]
        weights = np.vstack((study.shares[:, slot, None] * is_at, in_average))
        own = (features[:, 0] - features[:, 1])[..., places]
        by_slot.append(np.einsum("tp,upof->utof", weights, own)[sets[:, slot]])
    return np.asarray(np.sum(by_slot, axis=0))


def _pooled_sizes(
    study: EventStudy,
    scheme: PlaceboScheme,
    gaps: Sequence[Sequence[Gaps]],
    unit_sizes: Sequence[Floats],
    sets: Sets,
) -> Floats:
    """(sets, periods + 1, outcomes, features): how large each set's pooled gaps should be without an effect.

    `unit_sizes` has those of each slot's candidates. The members' variances add up, but for the donors that
    they share, whose shocks do not average out.
    """
    contrasts, variances = _contrasts(study, scheme, gaps, unit_sizes)
    shares = np.vstack((study.shares, study.average_shares.sum(axis=0)))
    found = []
    for members in sets:
        chosen = np.array([contrasts[slot][unit] for slot, unit in enumerate(members)])
        squares = np.array([unit_sizes[slot][unit] for slot, unit in enumerate(members)]) ** 2
        overlap = (shares @ chosen) ** 2 @ variances / (shares**2 @ (chosen**2 @ variances))
        found.append(np.einsum("t,ts,sof->tof", np.maximum(overlap, _LEAST_OVERLAP), shares**2, squares))
    return np.asarray(np.sqrt(found))


def _contrasts(
    study: EventStudy, scheme: PlaceboScheme, gaps: Sequence[Sequence[Gaps]], unit_sizes: Sequence[Floats]
) -> tuple[list[Floats], Floats]:
    """For each slot, each candidate's coefficients on all sources of shocks; and those sources' variances.

    The sources are the treated units and then the donors. A unit that is both counts as two, since it is
    treated in other periods than those in which it is a donor.
    """
    slots = len(gaps)
    sources = slots + 1 + max(map(max, study.rosters))
    contrasts, totals, counts = [], np.zeros(sources), np.zeros(sources)
    for slot, (units, sizes, (_, *donors)) in enumerate(zip(gaps, unit_sizes, study.rosters, strict=True)):
        own, columns = scheme.contrasts(units), [slot, *(slots + donor for donor in donors)]
        contrasts.append(np.zeros((len(units), sources)))
        contrasts[-1][:, columns] = own
        totals[columns] += sizes[:, 0, study.functionals.mean] ** 2 / (own**2).sum(axis=-1)
        counts[columns] += 1
    return contrasts, totals / np.maximum(counts, 1)


def _marginal_distances(laws: Laws) -> list[float]:
    one, other = laws
    margins = [(marginal(one, each), marginal(other, each)) for each in range(one.dimension)]
    return [without_rounding(wasserstein(*both), both[0]) for both in margins]
