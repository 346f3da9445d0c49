"""The tests and intervals that a method asks for."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, field_validator

from ..common.settings import Settings
from . import limits

LEVEL = 0.95  # of every interval in a study


def level_of(settings: Mapping[str, Any]) -> float:
    """The nominal level of a stored method's intervals."""
    return LEVEL


class Procedure(Settings):
    """`bootstrap` and `bands` count draws: for the weights' intervals, and for the effects'."""

    placebo: bool = False
    distance: Literal["auto", "exact", "sliced"] = "auto"
    bootstrap: int = Field(0, ge=0, le=limits.BOOTSTRAP)
    bands: int = Field(0, ge=0, le=limits.BOOTSTRAP)

    @field_validator("bootstrap")
    @classmethod
    def _none_or_several(cls, draws: int) -> int:
        if draws == 1:
            raise ValueError("the bootstrap needs at least 2 draws, or give 0 for none")
        return draws

    @field_validator("bands")
    @classmethod
    def _none_or_enough(cls, draws: int) -> int:
        if 0 < draws < limits.FEWEST_BAND_DRAWS:
            raise ValueError(f"95% bands need at least {limits.FEWEST_BAND_DRAWS} draws, or give 0 for none")
        return draws
