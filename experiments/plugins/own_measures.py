"""A user's own functions: a measure of a replication's draw and result, and a statistic of a law."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from ...common.warnings import warn
from ...solvers import Placebo, Sample
from ...solvers.effects.statistics import Statistic
from ...solvers.sample import Floats
from ..designs.design import Draw
from ..measures.entries import OWN_MEASURES, Entry
from .code import Code
from .importing import describe, execute, is_fault_of_code


@dataclass(frozen=True, eq=False)
class Result:
    """What one method made of one draw. A measure of your own is a function of `(draw, result)`.

    It returns a number, a dictionary of named numbers, or None.

    Attributes:
        counterfactuals: The treated unit's estimated law without treatment, for each treated period.
            Periods count from 0, as in `Draw.untreated_law`. Several treated units are pooled by event time.
        weights: The donors' weights (J,), or None for an estimator without any and for several units.
        effects: The estimated effects on each statistic that is scored, such as "mean" and "q0.1". They are
            of the first outcome, averaged over the treated periods. NaN where undefined.
        true_effects: The same for the truth, or None if the design does not know it.
        placebo: The placebo test, with its `p_value`, or None if the method has none or it failed.
        method: The method's name, as in the tables.
        settings: The method's settings, defaults included.
        values: The named values of the estimator's `Prediction`.
    """

    counterfactuals: Mapping[int, Sample]
    weights: Floats | None
    effects: Mapping[str, float]
    true_effects: Mapping[str, float] | None
    placebo: Placebo | None
    method: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)
    values: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class _OwnFunction:
    """A fault in it is a warning and a missing number, since the estimate is still good."""

    noun: ClassVar[str]

    name: str
    code: Code

    def _call(self, *arguments: object) -> Any:
        try:
            return getattr(execute(self.code), self.code.member)(*arguments)
        except (Exception, SystemExit) as error:
            if not is_fault_of_code(error):
                raise
            self._missing(f"it raised {describe(error)}")
            return None

    def _number(self, value: Any, which: str = "") -> float:
        if isinstance(value, np.generic | np.ndarray) and value.size == 1:
            value = value.item()
        if value is None:
            return math.nan
        if not isinstance(value, Real):
            return self._missing(f"it must return one number or None{which}, not a {type(value).__name__}")
        if math.isnan(value):
            return self._missing(f"it returned NaN{which}. Return None where it does not apply")
        return self._missing(f"it returned an infinite number{which}") if math.isinf(value) else float(value)

    def _missing(self, why: str) -> float:
        warn(f"the {self.noun} {self.name!r} is left out of some replications: {why}")
        return math.nan


class OwnMeasure(_OwnFunction):
    noun = "measure"

    def of(self, draw: Draw, result: Result) -> dict[Entry, float]:
        """Its one number, or its named ones."""
        entry = Entry(OWN_MEASURES, self.name)
        found = self._call(*copy.deepcopy((draw, result)))  # the next measure sees the same
        if not isinstance(found, Mapping):
            return {entry: self._number(found)}
        if not all(isinstance(key, str) and key for key in found):
            return {entry: self._missing("the keys of its dictionary must be names, given as text")}
        return {entry.at(key): self._number(value, f" for {key!r}") for key, value in found.items()}


class OwnStatistic(_OwnFunction):
    noun = "statistic"

    @property
    def statistic(self) -> Statistic:
        return Statistic(self.name, self.name, self.of)

    def of(self, law: Sample) -> float:
        own = copy.copy(law)  # the next statistic sees the same
        own.points, own.mass = law.points.copy(), law.mass.copy()
        return self._number(self._call(own))
