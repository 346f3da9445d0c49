"""The setting with which a built-in design treats several units, at different dates."""

from collections.abc import Sequence
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from ...common.errors import SettingError
from ...common.settings import as_numbers
from .. import limits
from .design import Design, Streams


class WithDelays(Design):
    """`delays` has an entry for each treated unit: how many of the `post_periods` pass before it starts."""

    delays: tuple[int, ...] = Field((0,), min_length=1, max_length=limits.DONORS)

    @property
    def treated_count(self) -> int:
        return len(self.delays)

    @property
    def fitted_periods(self) -> set[int]:
        return {self.periods + delay for delay in self.delays}

    def random_units(self, streams: Streams, units: int) -> Sequence[int]:
        """One for each of `delays`."""
        rng = streams.generator("treated unit")
        if self.treated_count == 1:
            return [int(rng.integers(units))]
        return list(map(int, rng.choice(units, self.treated_count, replace=False)))

    @field_validator("delays", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        """A lone number is refused, since a grid with `delays: [0, 1]` is likely a slip for [[0, 1]]."""
        return as_numbers(value) if isinstance(value, list) else value

    @model_validator(mode="after")
    def _starts_in_time(self) -> Self:
        if min(self.delays) != 0:
            raise SettingError("delays", "the least must be 0, since the first start follows `periods`.")
        if (latest := max(self.delays)) >= self.post_periods:
            raise SettingError("delays", f"a delay of {latest} needs `post_periods` of {latest + 1} or more.")
        return self
