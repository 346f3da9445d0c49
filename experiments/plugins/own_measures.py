"""A user's own measure: a function of a replication's draw and a method's result."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from ...common.warnings import warn
from ...solvers import Placebo, Sample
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
            Periods count from 0, as in `Draw.untreated_law`.
        weights: The donors' weights (J,), or None for an estimator that has none.
        effects: The estimated effects on "mean", "gini", "p90_p10" and "q0.1" to "q0.9" of the first
            outcome, averaged over the treated periods. NaN where undefined.
        true_effects: The same for the truth, or None if the design does not know it.
        placebo: The placebo test, with its `p_value`, or None if the method has none or it failed.
        method: The method's name, as in the tables.
        settings: The method's settings, defaults included.
    """

    counterfactuals: Mapping[int, Sample]
    weights: Floats | None
    effects: Mapping[str, float]
    true_effects: Mapping[str, float] | None
    placebo: Placebo | None
    method: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class OwnMeasure:
    name: str
    code: Code

    def of(self, draw: Draw, result: Result) -> dict[Entry, float]:
        """Its one number, or its named ones. A fault in it is a warning, since the estimate is still good."""
        entry = Entry(OWN_MEASURES, self.name)
        try:
            function = getattr(execute(self.code), self.code.member)
            found = function(*copy.deepcopy((draw, result)))  # the next measure sees the same
        except (Exception, SystemExit) as error:
            if not is_fault_of_code(error):
                raise
            return {entry: self._missing(f"it raised {describe(error)}")}
        if not isinstance(found, Mapping):
            return {entry: self._number(found, "")}
        if not all(isinstance(key, str) and key for key in found):
            return {entry: self._missing("the keys of its dictionary must be names, given as text")}
        return {entry.at(key): self._number(value, f" for {key!r}") for key, value in found.items()}

    def _number(self, value: Any, which: str) -> float:
        if isinstance(value, np.generic | np.ndarray) and value.size == 1:
            value = value.item()
        if value is None:
            return math.nan
        if not isinstance(value, Real):
            wanted = f"one number or None{which or ', or a dictionary of those'}"
            return self._missing(f"it must return {wanted}, not a {type(value).__name__}")
        if math.isnan(value):
            return self._missing(f"it returned NaN{which}. Return None where it does not apply")
        return self._missing(f"it returned an infinite number{which}") if math.isinf(value) else float(value)

    def _missing(self, why: str) -> float:
        warn(f"the measure {self.name!r} is left out of some replications: {why}")
        return math.nan
