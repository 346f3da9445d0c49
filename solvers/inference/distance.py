"""How far units lie from their counterfactuals: by W1, or by sliced W1."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np

from ...common.errors import SettingError, suggest
from ..distances.sliced import needs_slicing, sliced_wasserstein
from ..distances.transport import wasserstein
from ..effects.functionals import Laws
from ..estimators.laws import without_rounding
from ..problem import Panel, Shape
from ..sample import Floats

Distance = Literal["exact", "sliced"]
DistanceChoice = Literal["auto", "exact", "sliced"]


def chosen_distance(panel: Panel, choice: DistanceChoice) -> Distance:
    """One for all units and periods, since they are compared. For one outcome the two are the same."""
    if choice not in get_args(DistanceChoice):
        raise SettingError(
            "distance", f"{choice!r} is not a choice. {suggest(choice, get_args(DistanceChoice))}"
        )
    dimension = panel.pre[0].treated.dimension
    if dimension == 1 or choice == "exact":
        return "exact"
    for problem in (*panel.pre, *panel.post):
        sizes = [len(unit.mass) for unit in problem.units]
        hardest = Shape(dimension, len(problem.donors), max(sizes), sum(sizes) - max(sizes))
        if choice == "sliced" or needs_slicing(hardest):
            return "sliced"
    return "exact"


def distances(laws: Sequence[Laws], distance: Distance) -> Floats:
    """One for each period. A perfect fit's rounding is set to zero."""
    between = wasserstein if distance == "exact" else sliced_wasserstein
    return np.array([without_rounding(between(synthetic, unit), unit) for unit, synthetic in laws])
