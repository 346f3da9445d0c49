"""Estimators by name."""

from typing import Any

from ...common.errors import SettingError, suggest
from .differences import CdfDid, ChangesInChanges, QuantileDid, SyntheticDid, WeightedDid
from .estimator import Estimator
from .synthetic import SyntheticControl

ESTIMATORS: dict[str, type[Estimator]] = {
    estimator.name: estimator
    for estimator in (SyntheticControl, ChangesInChanges, QuantileDid, CdfDid, WeightedDid, SyntheticDid)
}


def estimator_class(name: object) -> type[Estimator]:
    if not isinstance(name, str) or name not in ESTIMATORS:
        raise SettingError("estimator", f"unknown estimator {name!r}. {suggest(name, ESTIMATORS)}")
    return ESTIMATORS[name]


def make_estimator(name: str, /, **settings: Any) -> Estimator:
    """A built-in estimator.

    Args:
        name: "synthetic", "changes-in-changes", "quantile-did", "cdf-did", "weighted-did" or
            "synthetic-did".
        **settings: For "synthetic": a `solver` object, and optionally `aggregation` and `correct`. For the
            next three: `donor_weights`, and for "changes-in-changes" also `ties`.
    """
    return estimator_class(name).build(settings)
