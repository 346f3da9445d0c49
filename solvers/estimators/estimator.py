"""What every estimator offers: a counterfactual for each period, and weights if it has any."""

import copy
import functools
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ...common.errors import RunError
from ...common.settings import Settings
from ..problem import Panel, Shape, Solution, SolveStatus
from ..sample import Floats, Sample
from ..solver import Device, Solver
from .prediction import Donors, Fitted, Prediction, checked_prediction
from .seeds import derive_seed
from .spreading import Spread
from .traits import Traits

__all__ = ["Donors", "Estimate", "Estimator", "Fitted", "Suited", "folds", "predicted"]

_FOLDS = 5


@dataclass(frozen=True, eq=False)
class Estimate:
    """What an estimator learnt from the periods before treatment.

    Attributes:
        weights: The donors' weights (J,), or None for an estimator that has none.
        solutions: Each fitted period's solution, or the one solution of a joint fit.
        status: The worst of the solutions' statuses.
        message: Why the status is not "ok".
        seed: The seed that it was fitted with.
        joint: Whether one solution serves all the fitted periods.
        learnt: Whatever else the estimator's `fit` keeps for its `predict`. Nothing else looks inside.
    """

    weights: Floats | None = None
    solutions: tuple[Solution, ...] = ()
    status: SolveStatus = "ok"
    message: str = ""
    seed: int = 0
    joint: bool = False
    learnt: Any = None

    @property
    def period_weights(self) -> Floats:
        """(T, J): the weights of each solution."""
        return np.array([solution.weights for solution in self.solutions])


class Suited(NamedTuple):
    """An estimator whose automatic settings are filled in. `notes` say which of them the data changed."""

    estimator: "Estimator"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Estimator(Settings):
    """A frozen bundle of settings that predicts the treated unit's law without treatment.

    To write one, subclass this and define `counterfactuals`. Annotated attributes are its settings::

        class LastPeriod(Estimator):
            def counterfactuals(self, fitted, donors, rng):
                return {period: fitted[max(fitted)].treated for period in donors}

    It is never shown the treated unit's outcomes after treatment.
    """

    name: ClassVar[str]
    gives_weights: ClassVar[bool | None] = None  # None if only its estimates can tell

    @abstractmethod
    def counterfactuals(
        self, fitted: Fitted, donors: Donors, rng: np.random.Generator
    ) -> Mapping[int, Sample | ArrayLike] | Prediction:
        """The treated unit's untreated law in each period of `donors`.

        Args:
            fitted: The periods to learn from, by their number from 0. Each has `treated` and `donors`.
            donors: The donors' samples in each period wanted. The treated periods are asked for
                together. To judge the fit, other calls ask for periods in `fitted` or held out of it.
            rng: The source of any randomness.

        Returns:
            For each period wanted, a `Sample` or an array of observations. Or a `Prediction` of them.
        """

    def check(self, shape: Shape, periods: int) -> None:
        """Raise an `InputError` if this estimator is undefined for that many fitted periods of such data."""

    def suited_to(self, traits: Traits) -> Suited:
        """The estimator that a fit or a replication uses for such data, and for all their refits."""
        return Suited(self)

    def on_first_periods(self, count: int) -> Self:
        """The estimator for a fit to only that many of the fitted periods."""
        return self

    def with_rounding(self, panel: Panel) -> Self:
        """One that rounds this panel's outcomes to predict much sooner. Itself, if there is none such."""
        return self

    def weight_solver(self) -> Solver | None:
        """The solver that finds its weights, if it has one."""
        return None

    def fit(self, panels: Sequence[Panel], seeds: Sequence[int], device: Device) -> list[Estimate]:
        """An estimate from each panel's `pre`, which depends on those periods and its seed alone."""
        return [Estimate(seed=seed) for seed in seeds]

    def fit_spread(
        self, panels: Sequence[Panel], seeds: Sequence[int], device: Device, spread: Spread
    ) -> list[Estimate]:
        """`fit`, with the work shared out."""
        return spread("fits", functools.partial(_fit_some, self, panels, seeds, device), len(panels))

    def predict(self, estimate: Estimate, fitted: Fitted, donors: Donors) -> dict[int, Sample] | Prediction:
        """The counterfactuals of an estimate."""
        rng = np.random.default_rng(derive_seed(estimate.seed, "counterfactuals", 0))
        # A user's estimator gets copies, since the caller goes on to score these samples.
        found = self.counterfactuals(*copy.deepcopy((dict(fitted), dict(donors))), rng)
        prediction = checked_prediction(found, type(self).__name__, fitted, donors)
        return prediction if isinstance(found, Prediction) else dict(prediction.counterfactuals)

    def held_out(self, estimate: Estimate, fitted: Fitted, device: Device) -> dict[int, Sample]:
        """Each fitted period's counterfactual, learnt without it. There must be two or more."""
        return self._refitted(estimate, folds(fitted), device)

    def warnings_about(self, estimate: Estimate, fitted: Fitted, donors: Donors) -> list[str]:
        """Reasons to distrust its counterfactuals for these treated periods. Refits are not asked."""
        return []

    def _refitted(
        self, estimate: Estimate, parts: Iterator[tuple[Fitted, Donors]], device: Device
    ) -> dict[int, Sample]:
        found: dict[int, Sample] = {}
        for kept, donors in parts:
            (without,) = self.fit([Panel(tuple(kept.values()))], [estimate.seed], device)
            if without.status == "failed":
                raise RunError(f"a fit that holds out some periods failed: {without.message}")
            found |= predicted(self, without, kept, donors).counterfactuals
        return found

    def batch_problems(self, periods: int) -> int:
        """How many places in a batch one panel takes."""
        return 1

    def runs_on(self, shape: Shape, device: Device) -> Device:
        """Where the work is done when `device` is on offer."""
        return "cpu"

    def prefers_gpu(self, shape: Shape) -> bool:
        """Whether a GPU is used when the choice is left open."""
        return False

    def batch_capacity(self, shape: Shape, device: Device) -> int:
        """How many problems cost the same time as one."""
        return 1

    def warm_up(self, shape: Shape, device: Device) -> None:
        """Pay for imports and compilation now."""


def predicted(estimator: Estimator, estimate: Estimate, fitted: Fitted, donors: Donors) -> Prediction:
    """What `predict` returns, checked, and always as a `Prediction`."""
    found = estimator.predict(estimate, fitted, donors)
    return checked_prediction(found, type(estimator).__name__, fitted, donors)


def _fit_some(
    estimator: Estimator, panels: Sequence[Panel], seeds: Sequence[int], device: Device, numbers: range
) -> list[Estimate]:
    part = slice(numbers.start, numbers.stop)
    return estimator.fit(panels[part], seeds[part], device)


def folds(fitted: Fitted, most: int = _FOLDS) -> Iterator[tuple[Fitted, Donors]]:
    """For each of a few runs of neighbouring periods: the other periods, and the donors in the run."""
    for run in np.array_split(list(fitted), min(len(fitted), most)):
        donors = {period: fitted[period].donors for period in run.tolist()}
        yield {period: problem for period, problem in fitted.items() if period not in donors}, donors
