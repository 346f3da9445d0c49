"""How the fitted periods decide one set of weights."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from ...common.errors import SettingError, suggest
from ..sample import Floats

Rule = Literal["equal", "inverse-loss", "joint", "auto"]
Aggregation = Rule | Sequence[float]

RULES: tuple[Rule, ...] = ("equal", "inverse-loss", "joint", "auto")


def as_aggregation(value: Any) -> Rule | tuple[float, ...]:
    """A rule's name, or the periods' shares. Anything else raises a `SettingError`."""
    if isinstance(value, str):
        for rule in RULES:
            if value == rule:
                return rule
    elif isinstance(value, Sequence | np.ndarray):
        try:
            shares = np.array(value, dtype=np.float64)
        except (TypeError, ValueError, OverflowError):
            shares = np.empty(0)
        if shares.ndim != 1 or not len(shares) or any(isinstance(share, bool) for share in value):
            raise SettingError("aggregation", f"period weights must be a list of numbers, not {value!r}")
        if not np.isfinite(shares).all() or shares.min() < 0 or shares.max() == 0:
            raise SettingError(
                "aggregation",
                "period weights must be finite and zero or more, and at least one must be positive",
            )
        return tuple(shares.tolist())
    hint = f"{suggest(value, RULES)} Or give a list with a weight for each period."
    raise SettingError("aggregation", f"{value!r} is not a choice. {hint}")


def inverse_shares(losses: Floats) -> Floats:
    """In proportion to 1 / loss. In the limit, perfect fits share all the weight."""
    return np.asarray(losses == 0 if losses.min() == 0 else losses.min() / losses, np.float64)
