"""What an estimator may return in place of bare counterfactuals, and the checks that both must pass."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.text import counted
from ..problem import Problem
from ..sample import Floats, Sample

Fitted = Mapping[int, Problem]  # the periods to learn from, by number
Donors = Mapping[int, Sequence[Sample]]  # the donors' samples in the periods wanted, by number


@dataclass(frozen=True, eq=False)
class Prediction:
    """Counterfactuals, with whatever else the estimator has to say about them.

    All but the counterfactuals is read from the call that asks for the treated periods. Statistics are named
    as in the tables, such as "mean" or "q0.1", and are of the first outcome.

    Args:
        counterfactuals: For each period wanted, a `Sample` or an array of observations.
        values: Numbers to report by name, such as a tuning parameter.
        standard_errors: By statistic, the standard error of the effect's average over the periods wanted.
        intervals: By statistic, a lower and an upper bound on its average without treatment. An estimator
            never sees the treated outcomes, so wdsc subtracts these from them to bound the effect.
        weights: The donors' weights (J,), if they were chosen for the periods wanted.
        time_weights: Likewise, a weight for each fitted period.
    """

    counterfactuals: Mapping[int, Any]
    values: Mapping[str, float] = field(default_factory=dict)
    standard_errors: Mapping[str, float] = field(default_factory=dict)
    intervals: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    weights: Floats | None = None
    time_weights: Floats | None = None


def checked_prediction(found: object, name: str, fitted: Fitted, donors: Donors) -> Prediction:
    """What the estimator of this name returned, with samples for laws and floats for numbers."""
    given = found if isinstance(found, Prediction) else None
    laws = given.counterfactuals if given else found
    if not isinstance(laws, Mapping) or not laws.keys() >= donors.keys():
        raise InputError(f"{name}.counterfactuals must return a dict with each period of `donors`")
    try:
        samples = {period: Problem(laws[period], each[:1]).treated for period, each in donors.items()}
    except InputError as error:
        raise InputError(f"{name} returned a counterfactual that cannot stand for {error}") from None
    if given is None:
        return Prediction(samples)
    try:
        return _with_checked_numbers(replace(given, counterfactuals=samples), fitted)
    except InputError as error:
        raise InputError(f"in the Prediction of {name}, {error}") from None


def _with_checked_numbers(given: Prediction, fitted: Fitted) -> Prediction:
    values = {key: float(each) for key, each in _by_name(given.values, "values", ()).items()}
    errors = {
        key: float(each) for key, each in _by_name(given.standard_errors, "standard_errors", ()).items()
    }
    ends = _by_name(given.intervals, "intervals", (2,))
    if any(error < 0 for error in errors.values()):
        raise InputError("`standard_errors` must be zero or more")
    if any(lower > upper for lower, upper in ends.values()):
        raise InputError("each of `intervals` must give its lower bound first")
    donors = len(next(iter(fitted.values())).donors)
    return replace(
        given,
        values=values,
        standard_errors=errors,
        intervals={key: (float(lower), float(upper)) for key, (lower, upper) in ends.items()},
        weights=_weights(given.weights, "weights", donors),
        time_weights=_weights(given.time_weights, "time_weights", len(fitted)),
    )


def _by_name(given: object, key: str, shape: tuple[int, ...]) -> dict[str, Floats]:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given):
        raise InputError(f"`{key}` must be a dict whose keys are names")
    return {name: _numbers(value, f"`{key}`[{name!r}]", shape) for name, value in given.items()}


def _weights(given: object, key: str, count: int) -> Floats | None:
    if given is None:
        return None
    weights = _numbers(given, f"`{key}`", (count,))
    if not np.isfinite(weights).all():
        raise InputError(f"`{key}` must be finite")
    return weights


def _numbers(given: object, what: str, shape: tuple[int, ...]) -> Floats:
    """None is NaN, which stands for a number that could not be had."""
    try:
        return np.asarray(given, np.float64).reshape(shape)
    except (TypeError, ValueError):
        wanted = counted(shape[0], "number") if shape else "one number"
        raise InputError(f"{what} must be {wanted}") from None
