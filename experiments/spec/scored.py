"""A spec's `effects` section: the statistics whose effects are scored, and whether for each period too."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from pydantic import Field, field_validator

from ...common.errors import InputError, SettingError
from ...common.settings import Settings, as_numbers
from ...solvers.effects import statistics
from ...solvers.effects.statistics import STATISTICS, Statistic
from .. import limits
from ..measures.entries import DECILES, QUANTILES, known_statistic
from ..plugins.own_measures import OwnStatistic

_FAMILIES: dict[str, Callable[[float], Statistic]] = {
    "quantiles": statistics.quantile,
    "below": statistics.below,
    "top": statistics.top,
}
_DECILES = tuple(map(statistics.quantile, DECILES))


class EffectsSection(Settings):
    """`statistics` names a user's own functions."""

    quantiles: tuple[float, ...] = Field((), max_length=limits.STATISTICS)
    below: tuple[float, ...] = Field((), max_length=limits.STATISTICS)
    top: tuple[float, ...] = Field((), max_length=limits.STATISTICS)
    statistics: dict[str, Any] = Field({}, max_length=limits.STATISTICS)
    by_period: bool = False

    @field_validator(*_FAMILIES, mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        return as_numbers(value)

    def built_in(self) -> Iterator[Statistic]:
        for key, family in _FAMILIES.items():
            try:
                yield from map(family, getattr(self, key))
            except InputError as error:
                raise SettingError(key, f"{error}.") from None


@dataclass(frozen=True)
class Scored:
    """`usual` is read from the registry where the spec is loaded, since a worker's may lack an addition."""

    added: tuple[Statistic, ...] = ()
    own: tuple[OwnStatistic, ...] = ()
    by_period: bool = False
    usual: tuple[Statistic, ...] = field(default_factory=lambda: (*STATISTICS.values(), *_DECILES))

    @functools.cached_property
    def statistics(self) -> tuple[Statistic, ...]:
        every = (*self.usual, *self.added, *(each.statistic for each in self.own))
        return tuple({each.name: each for each in every}.values())

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.statistics)


def check_statistic_name(name: str) -> None:
    if name == QUANTILES or known_statistic(name):
        raise SettingError(name, "wdsc's tables already use this name. Choose another for your statistic.")
