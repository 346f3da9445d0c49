"""The tests and intervals that a method asks for, and how it pools several treated units."""

import math
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ..common.errors import SettingError
from ..common.settings import Settings
from ..solvers.effects.event_study import Average
from ..solvers.inference.method import InferenceOptions
from . import limits

LEVEL = 0.95
INTERVAL_LEVEL = "interval_level"  # the key of `level` in a method whose plug-in has a `level` of its own


def level_of(settings: Mapping[str, Any]) -> float:
    """The level of a stored method's intervals."""
    if "not_yet_treated" not in settings:  # it predates `level`, so any such key is its plug-in's
        return LEVEL
    return float(settings[INTERVAL_LEVEL] if INTERVAL_LEVEL in settings else settings["level"])


class Procedure(Settings):
    """`bootstrap` and `bands` count draws: for the weights' intervals, and for the effects'."""

    placebo: bool = False
    distance: Literal["auto", "exact", "sliced"] = "auto"
    bootstrap: int = Field(0, ge=0, le=limits.BOOTSTRAP)
    bands: int = Field(0, ge=0, le=limits.BOOTSTRAP)
    level: float = LEVEL

    average: Average = "event-times"
    last_event_time: int | None = Field(None, ge=0, le=limits.PERIODS)
    not_yet_treated: bool = False

    @property
    def options(self) -> InferenceOptions:
        return InferenceOptions(
            level=self.level,
            placebo=self.placebo,
            distance=self.distance,
            weight_draws=self.bootstrap,
            effect_draws=self.bands,
        )

    @field_validator("bootstrap")
    @classmethod
    def _none_or_several(cls, draws: int) -> int:
        if draws == 1:
            raise ValueError("the bootstrap needs at least 2 draws, or give 0 for none")
        return draws

    @field_validator("level")
    @classmethod
    def _is_a_confidence_level(cls, level: float) -> float:
        if not 0.5 <= level < 1:
            raise ValueError("a confidence level is at least 0.5 and below 1, as in 0.9 for 90%")
        return level

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        fewest = max(limits.FEWEST_BAND_DRAWS, math.ceil(round(1 / (1 - self.level), 6)))
        if 0 < self.bands < fewest:
            problem = f"{100 * self.level:g}% bands need at least {fewest} draws, or give 0 for none."
            raise SettingError("bands", f"{self.bands} is not valid: {problem}")
        if self.not_yet_treated and self.last_event_time is None:
            problem = "a donor must stay untreated until the last event time, so give `last_event_time` too."
            raise SettingError("not_yet_treated", problem)
        return self
