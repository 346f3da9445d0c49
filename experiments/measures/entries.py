"""The labels under which a row stores its effects, intervals and other named numbers."""

import re
from typing import NamedTuple

from ...common.errors import InputError
from ...solvers.effects.statistics import Statistic, find_statistic

# Where a number comes from. Any other source is the name of a kind of interval.
EFFECTS, VALUES, OWN_MEASURES = "effects", "values", "measures"

ALL = "all"  # the period of an average
MEAN = "mean"  # of weights, the average over donors; of effects, that on the mean
QUANTILES = "quantiles"  # the deciles, pooled

DECILES = tuple(tenth / 10 for tenth in range(1, 10))
DECILE_EFFECTS = tuple(f"q{level:g}" for level in DECILES)


class Entry(NamedTuple):
    """What one stored number is.

    Attributes:
        source: `EFFECTS`, an estimator's `VALUES`, a user's `OWN_MEASURES`, or a kind of interval.
        name: Such as "effect", "lower", or the name of a value or a measure.
        parameter: The statistic, or the key under which a user's measure returned the number.
        period: As in the tidy table: `ALL`, a period's number, or an event time such as "+1".
    """

    source: str
    name: str
    parameter: str | None = None
    period: str = ALL

    def at(self, parameter: str | None, period: str = ALL) -> "Entry":
        return Entry(self.source, self.name, parameter, period)


EFFECT, TRUE_EFFECT = Entry(EFFECTS, "effect"), Entry(EFFECTS, "true_effect")


def event_time_label(time: int) -> str:
    """Its sign tells it from a period's number."""
    return f"+{time}"


def period_order(period: str) -> int:
    return -1 if period == ALL else int(period)


def natural_order(name: str) -> list[str | float]:
    """A key that sorts "below:2" before "below:10"."""
    parts = re.split(r"(\d+\.?\d*)", name)
    return [float(part) if position % 2 else part for position, part in enumerate(parts)]


def statistic_label(name: str) -> str:
    """A user's own statistic is shown by its name."""
    statistic = known_statistic(name)
    return statistic.label if statistic else name


def known_statistic(name: str) -> Statistic | None:
    try:
        return find_statistic(name)
    except InputError:
        return None
