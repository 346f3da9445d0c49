"""How a case is fitted and tested."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ..common.errors import SettingError
from ..common.settings import Settings
from ..experiments import limits
from ..microdata.options import as_text
from ..solvers.effects.event_study import Average
from ..solvers.effects.functionals import LEVELS
from ..solvers.estimators.aggregation import Rule, as_aggregation
from ..solvers.inference.distance import DistanceChoice

_Share = Annotated[float, Field(gt=0, lt=1)]


class FitOptions(Settings):
    """The descriptions are the command line's help."""

    aggregation: Rule | tuple[float, ...] | None = Field(
        default=None,
        description="Average the periods' own weights (equal, inverse-loss), or find one set for all periods "
        "(joint). Default: auto, which is joint where one period cannot identify the weights, else equal.",
    )
    correct: bool = Field(
        default=False,
        description="Add the treated unit's mean gap before treatment to its synthetic control.",
    )
    standardize: bool = Field(
        default=False, description="Divide each outcome by its standard deviation for the fit and for W1."
    )
    placebo: bool = Field(
        default=False, description="Refit with each donor as treated, for p-values and placebo intervals."
    )
    treated_in_pool: bool = Field(
        default=True,
        description="Whether the treated unit is a donor to the placebos, as an exact test needs.",
    )
    bootstrap: int = Field(
        default=0,
        ge=0,
        le=limits.BOOTSTRAP,
        description="Give intervals for sampling error alone, from this many draws.",
    )
    level: _Share = Field(default=0.95, description="The intervals' confidence level. Default: 0.95.")
    quantiles: tuple[_Share, ...] = Field(
        default=LEVELS,
        min_length=1,
        max_length=1000,
        description="A level for quantile effects. Default: 0.05, 0.06, ..., 0.95.",
    )
    below: tuple[float, ...] = Field(
        default=(),
        max_length=50,
        description="Also give the effects on the shares below this value and in the bins between such "
        "values. It is in the outcome's units before any logarithm.",
    )
    distance: DistanceChoice = Field(
        default="auto", description="For several outcomes: W1 itself, or its mean over many directions."
    )
    backdate: str | None = Field(
        default=None,
        description="Also fit as if treatment had begun in this earlier period. Several treated units all "
        "move back as far as the first does, or give an event time such as -2.",
    )
    leave_one_out: bool = Field(default=False, description="Also fit without each main donor in turn.")
    compare: bool = Field(
        default=False,
        description="Also fit every estimator that suits the data, with placebos, and rank them by their "
        "error on the donors.",
    )
    pool: Literal["equal", "weights"] = Field(
        default="equal",
        description="Whether several treated units count equally, or by their survey weights.",
    )
    average: Average = Field(
        default="event-times", description="What counts equally in several treated units' average effect."
    )
    window: tuple[int, int] | None = Field(
        default=None, description="Pool these event times, over the treated units that have all of them."
    )
    seed: int = Field(default=0, ge=0, description="Decides the bootstrap's and wgan's draws. Default: 0.")
    workers: int | None = Field(
        default=None, ge=0, le=1024, description="How many cores long work may use. Default: all."
    )
    device: Literal["auto", "cpu", "cuda"] = Field(default="auto", description="Where wgan trains.")

    @model_validator(mode="before")
    @classmethod
    def _comparing_takes_placebos(cls, given: Any) -> Any:
        return given | {"placebo": True} if given.get("compare") else given

    @field_validator("aggregation", mode="before")
    @classmethod
    def _a_rule_or_shares(cls, value: Any) -> Any:
        return None if value is None else as_aggregation(value)

    @field_validator("backdate", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        return as_text(value)

    @field_validator("quantiles", "below")
    @classmethod
    def _in_order(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(values)))

    @model_validator(mode="after")
    def _all_are_used(self) -> Self:
        if self.bootstrap == 1:
            raise SettingError("bootstrap", "it takes at least 2 draws; 199 or more are usual.")
        if not (self.treated_in_pool or self.placebo):
            raise SettingError("treated_in_pool", "it concerns the placebos' donors. Add `placebo=True`.")
        if self.window and not self.window[0] <= 0 <= self.window[1]:
            raise SettingError("window", "it must hold the first treated period, 0, as -3 to 2 does.")
        return self

    def is_changed(self, name: str) -> bool:
        """Whether the option differs from its default."""
        return bool(getattr(self, name) != type(self).model_fields[name].default)
