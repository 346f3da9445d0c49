"""Effects with named axes, and their intervals by method. One unit and a pool of units both give one."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..sample import Floats
from .functionals import Functionals


@dataclass(frozen=True, eq=False)
class Bounds:
    """One method's intervals. Each array has the effects' shape, with NaN where it has nothing to say.

    The fields' names, after the method's prefix, are those of the columns in tidy tables.

    Attributes:
        lower: Of each effect by itself.
        upper: Likewise.
        band_lower: Of a whole curve at once.
        band_upper: Likewise.
        level: The true confidence level, if it can differ from the one asked for.
        p_value: For an effect of zero.
        band_p_value: For a whole curve of zeros.
        standard_error: Of the effect.
    """

    lower: Floats
    upper: Floats
    band_lower: Floats | None = None
    band_upper: Floats | None = None
    level: Floats | None = None
    p_value: Floats | None = None
    band_p_value: Floats | None = None
    standard_error: Floats | None = None

    @property
    def columns(self) -> dict[str, Floats]:
        return {name: values for name, values in vars(self).items() if values is not None}


@dataclass(frozen=True, eq=False)
class Effects:
    """Arrays are (periods + 1, outcomes, features).

    Attributes:
        functionals: Names the features.
        periods: The periods' numbers or event times. After them comes the average over the treated ones.
        observed: The treated population's features.
        counterfactual: Those that it would have had without treatment.
        points: (periods + 1, outcomes, grid): where the CDFs are read.
        intervals: By the name of the method of inference.
    """

    functionals: Functionals
    periods: tuple[int, ...]
    observed: Floats
    counterfactual: Floats
    points: Floats
    intervals: Mapping[str, Bounds] = field(default_factory=dict)

    @property
    def values(self) -> Floats:
        return np.asarray(self.observed - self.counterfactual)

    def place(self, statistic: str, period: int | None = None, outcome: int = 0) -> tuple[int, int, int]:
        """The index of one effect in any of the arrays. By default it is the average's."""
        row = -1 if period is None else self.periods.index(period)
        return row, outcome, self.functionals.place(statistic)
