"""A fitted panel: the treated unit beside its counterfactual, period by period."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..problem import Panel, Problem
from ..sample import Floats, Sample
from ..solver import Device
from .effects import Functionals, Pair
from .estimator import Estimate, Estimator, Fitted, predicted


@dataclass(frozen=True, eq=False)
class Comparison:
    """Everything is worked out when it is first asked for.

    The panel's `post` holds every period after the fitted ones. Its first `untreated` come before treatment,
    and are left out of averages and tests. Effects are for `periods`, and then for the treated ones' average.
    """

    estimator: Estimator
    panel: Panel
    estimate: Estimate
    functionals: Functionals = field(default_factory=Functionals)
    device: Device = "cpu"
    untreated: int = 0
    with_fitted: bool = False  # whether effects are wanted in the fitted periods too

    @property
    def problems(self) -> tuple[Problem, ...]:
        return (*self.panel.pre, *self.panel.post)

    @property
    def fitted(self) -> Fitted:
        return dict(enumerate(self.panel.pre))

    @property
    def periods(self) -> range:
        return range(0 if self.with_fitted else len(self.panel.pre), len(self.problems))

    @property
    def treated_periods(self) -> int:
        return len(self.panel.post) - self.untreated

    @cached_property
    def counterfactuals(self) -> dict[int, Sample]:
        """By the numbers of `periods`."""
        problems = self.problems
        donors = {period: problems[period].donors for period in self.periods}
        return dict(predicted(self.estimator, self.estimate, self.fitted, donors).counterfactuals)

    @property
    def pairs(self) -> list[Pair]:
        problems = self.problems
        return [(problems[period].treated, law) for period, law in self.counterfactuals.items()]

    @cached_property
    def points(self) -> Floats:
        """(periods + 1, outcomes, levels): where the CDFs are read."""
        return self.functionals.points(self.pairs, self.treated_periods)

    @cached_property
    def features(self) -> Floats:
        """(2, periods + 1, outcomes, features): the treated unit's, and its counterfactual's."""
        return self.features_of(self.pairs)

    @property
    def effects(self) -> Floats:
        """(periods + 1, outcomes, features)."""
        return np.asarray(self.features[0] - self.features[1])

    def of(self, panel: Panel, estimate: Estimate) -> "Comparison":
        """The same comparison, for a refit."""
        return replace(self, panel=panel, estimate=estimate)

    def features_of(self, pairs: list[Pair]) -> Floats:
        """Of other laws in the same periods, such as resampled or true ones, at the same points."""
        return self.functionals.compare(pairs, self.points, self.treated_periods)
