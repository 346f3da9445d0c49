"""A treated population beside its counterfactual, period by period."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property

import numpy as np

from ..estimators.estimator import Estimate, Estimator, predicted
from ..estimators.prediction import Donors, Fitted, Prediction
from ..problem import Panel, Problem
from ..sample import Floats, Sample
from ..solver import Device
from .effects import Bounds, Effects
from .functionals import Functionals, Laws


class Compared(ABC):
    """One treated unit, or a pool of them. Everything is worked out when it is first asked for.

    Arrays run over `periods`, and then over the average of the last `treated_periods` of them.
    """

    functionals: Functionals

    @property
    @abstractmethod
    def comparisons(self) -> tuple["Comparison", ...]:
        """One for each treated unit."""

    @property
    @abstractmethod
    def rosters(self) -> Sequence[Sequence[int]]:
        """For each comparison, numbers for its treated unit and its donors that mean the same in all."""

    @property
    @abstractmethod
    def periods(self) -> Sequence[int]: ...

    @property
    @abstractmethod
    def treated_periods(self) -> int: ...

    @property
    @abstractmethod
    def laws(self) -> list[Laws]: ...

    @abstractmethod
    def features_of(self, by_unit: Sequence[Sequence[Laws]]) -> Floats:
        """`features`, had each comparison these other laws, such as resampled or true ones."""

    @abstractmethod
    def laws_of(self, comparison: "Comparison") -> list[Laws]:
        """What `features_of` takes from one of the comparisons, or from a refit of it."""

    @property
    def parts(self) -> tuple["Compared", ...]:
        """What gets effects and intervals of its own beside the whole."""
        return ()

    @cached_property
    def points(self) -> Floats:
        """(periods + 1, outcomes, grid): where the CDFs are read."""
        return self.functionals.points(self.laws, self.treated_periods)

    @cached_property
    def features(self) -> Floats:
        """(2, periods + 1, outcomes, features): the treated population's, and its counterfactual's."""
        return self.features_of([self.laws_of(each) for each in self.comparisons])

    @property
    def gaps(self) -> Floats:
        """(periods + 1, outcomes, features): the estimated effects."""
        return np.asarray(self.features[0] - self.features[1])

    def effects(self, intervals: Mapping[str, Bounds] | None = None) -> Effects:
        observed, counterfactual = self.features
        periods = tuple(self.periods)
        return Effects(self.functionals, periods, observed, counterfactual, self.points, intervals or {})


@dataclass(frozen=True, eq=False)
class Comparison(Compared):
    """One treated unit.

    Attributes:
        panel: Its `post` holds every period after the fitted ones.
        untreated: How many of those come before treatment. They are left out of averages and tests.
        with_fitted: Whether effects are wanted in the fitted periods too.
    """

    estimator: Estimator
    panel: Panel
    estimate: Estimate
    functionals: Functionals = field(default_factory=Functionals)
    device: Device = "cpu"
    _: KW_ONLY
    untreated: int = 0
    with_fitted: bool = False

    @property
    def comparisons(self) -> tuple["Comparison", ...]:
        return (self,)

    @property
    def rosters(self) -> Sequence[Sequence[int]]:
        return [range(len(self.panel.pre[0].units))]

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

    @property
    def treated_donors(self) -> Donors:
        """The donors' samples in the treated periods."""
        return self._donors(self.periods[len(self.periods) - self.treated_periods :])

    @cached_property
    def prediction(self) -> Prediction:
        """For the treated periods. They are asked for alone, so that no other period bears on them."""
        return self.predict(self.treated_donors)

    @property
    def weights(self) -> Floats | None:
        """The donors', whether they were learnt before treatment or chosen for the treated periods."""
        if self.estimate.weights is not None or self.estimator.gives_weights is False:
            return self.estimate.weights
        return self.prediction.weights

    @cached_property
    def counterfactuals(self) -> dict[int, Sample]:
        """By the numbers of `periods`."""
        earlier = self._donors(self.periods[: len(self.periods) - self.treated_periods])
        return {**self.predict(earlier).counterfactuals, **self.prediction.counterfactuals}

    @cached_property
    def held_out(self) -> dict[int, Sample]:
        """Each fitted period's counterfactual, learnt without it. A lone one cannot be held out."""
        if len(self.panel.pre) == 1:
            return dict(self.predict(self._donors(range(1))).counterfactuals)
        return self.estimator.held_out(self.estimate, self.fitted, self.device)

    @cached_property
    def rounding_estimator(self) -> Estimator:
        return self.estimator.with_rounding(self.panel)

    @property
    def laws(self) -> list[Laws]:
        return self.beside(self.counterfactuals)

    def beside(self, counterfactuals: Mapping[int, Sample]) -> list[Laws]:
        """These counterfactuals in order of period, each with the observed law."""
        problems = self.problems
        return [Laws(problems[period].treated, counterfactuals[period]) for period in sorted(counterfactuals)]

    def predict(self, donors: Donors) -> Prediction:
        if not donors:
            return Prediction({})
        return predicted(self.estimator, self.estimate, self.fitted, donors)

    def refitted(self, panel: Panel, estimate: Estimate) -> "Comparison":
        return replace(self, panel=panel, estimate=estimate)

    def laws_of(self, comparison: "Comparison") -> list[Laws]:
        return comparison.laws

    def features_of(self, by_unit: Sequence[Sequence[Laws]]) -> Floats:
        (laws,) = by_unit
        return self.functionals.compare(laws, self.points, np.ones(self.treated_periods))

    def _donors(self, periods: range) -> Donors:
        problems = self.problems
        return {period: problems[period].donors for period in periods}
