"""A spec's request to stop each cell at a Monte Carlo error."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from pydantic import Field

from ...common.errors import SettingError, suggest
from ...common.settings import Settings
from .. import limits
from . import registry
from .entries import ALL, MEAN, OWN_MEASURES, QUANTILES
from .intervals import registered_kinds
from .measure import Measure, Place, each_weight
from .summaries import SAMPLE_SIZE

# A rate of 0 or 1 has an estimated error of 0. This is about the error after four events.
_RATE_FLOOR = 2.0
_NEEDS = {None: "", "weights": " with weights"}


class Offer(NamedTuple):
    """What a study gives, against which a target is checked.

    Attributes:
        methods: For each method, what it has of the things that measures need.
        own_measures: The names of the spec's own measures.
        statistics: The names of those that are scored.
        periods: The treated periods or event times that every cell scores singly.
        axes: The settings that the cells vary.
        donors: The fewest that a cell has.
    """

    methods: Mapping[str, Collection[str]]
    own_measures: Collection[str]
    statistics: Collection[str]
    periods: Collection[int]
    axes: Collection[str]
    donors: int


class Precision(Settings):
    """The spec's `replications` is then the greatest number. `versus` and `alpha` are as in `wdsc table`."""

    measure: str
    mcse: float = Field(gt=0)
    min_replications: int = Field(100, ge=10, le=limits.REPLICATIONS)
    versus: str | None = None
    alpha: float = Field(0.05, gt=0, lt=1)
    parameter: str | None = None
    period: int | None = None

    @property
    def target(self) -> Measure:
        return registry.find_measure(self.measure)

    def check(self, offer: Offer) -> None:
        """Raise a `SettingError` unless the study can give the measure."""
        measure, versus, methods = self.target, self.versus, offer.methods
        known = [*registry.our_measures(registered_kinds().values()), *offer.own_measures]
        if self.measure not in known:
            raise SettingError("measure", f"{self.measure!r} is not a choice. {suggest(self.measure, known)}")
        self._check_place(offer)
        if versus is not None and versus not in methods:
            raise SettingError("versus", f"there is no method {versus!r}. {suggest(versus, methods)}")
        if versus is not None and measure.summary == "normal variance":
            raise SettingError("versus", f"{self.measure} has no paired difference. Use empirical_se.")
        if measure.summary == "slope" and SAMPLE_SIZE not in offer.axes:
            raise SettingError("measure", f"a slope needs a grid of several values of {SAMPLE_SIZE}.")
        having = {name for name, has in methods.items() if measure.needs in (None, *has)}
        if not having or (versus is not None and not {versus} < having):
            who = "some method" if versus is None else f"{versus} and another method"
            what = _NEEDS.get(measure.needs, f" with `{measure.needs}`")
            raise SettingError("measure", f"this needs {who}{what}.")

    def _check_place(self, offer: Offer) -> None:
        measure = self.target
        if measure.is_by_statistic:
            parameters, periods = [*offer.statistics, QUANTILES], offer.periods
        else:
            parameters, periods = [name for name in measure.parameters(offer.donors) if name], []
        # Only its rows tell which numbers a user's measure returns.
        if self.parameter not in (None, *parameters) and measure.source != OWN_MEASURES:
            remedy = suggest(self.parameter, parameters) if parameters else "It has none, so drop this key."
            raise SettingError("parameter", f"{self.parameter!r} is not one of {self.measure}'s. {remedy}")
        if self.period is not None and self.period not in periods:
            remedy = "It needs a measure of the effects, and `by_period: true` under `effects`."
            if periods:
                remedy = f"Every cell has those from {min(periods)} to {max(periods)}."
            raise SettingError("period", f"period {self.period} is not scored. {remedy}")

    def judges(self, place: Place) -> bool:
        """By default those that the summary shows; or each weight, if their average is a constant."""
        period = None if place.period == ALL else int(place.period)
        if period != self.period:
            return False
        if self.parameter is not None:
            return place.parameter == self.parameter
        if self.measure == "bias" or self.target.parameters is each_weight:
            return place.parameter != MEAN
        return self.target.source == OWN_MEASURES or place.parameter in (None, MEAN, QUANTILES)

    def is_met(self, error: float, n: int) -> bool:
        return max(error, _RATE_FLOOR / n if self.target.is_rate else 0) <= self.mcse

    def checkpoint_after(self, replications: int, most: int) -> int:
        """Checkpoints are a quarter apart, so few looks are taken and little is computed in excess."""
        return min(max(self.min_replications, replications + (replications + 3) // 4), most)

    def __str__(self) -> str:
        parameter = f" ({self.parameter})" if self.parameter else ""
        period = "" if self.period is None else f" in period {self.period}"
        difference = f"'s difference from {self.versus}" if self.versus else ""
        return f"a Monte Carlo error of {self.mcse:g} on {self.measure}{parameter}{period}{difference}"
