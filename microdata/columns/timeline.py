"""How far apart periods are. One that the data lack still counts in the time since treatment."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

from .dates import Span
from .periods import NUMBER, Periods, as_number

_Clock = Callable[[datetime], float]
_INSTANT = timedelta(microseconds=1)


@dataclass(frozen=True)
class Timeline:
    """`steps` count each period from the first, in strides of equal length.

    Where no stride suits the periods, they are counted as waves, and `stride` is zero. `clock` measures the
    stride of periods that are in the calendar.
    """

    periods: Periods
    steps: tuple[int, ...]
    stride: float = 0
    clock: _Clock | None = None
    uneven: bool = False

    def step_from(self, name: str) -> int | None:
        """The first step that is not before `name`, or one past the last. None if it names no time."""
        periods, position = self.periods, self.periods.first_from(name)
        if position is None or position == len(self.steps):
            return None if position is None else self.steps[-1] + 1
        if not position or not self.stride:
            return self.steps[position]
        early = 0.0
        if self.clock and (spans := periods.readings(name)) and not periods.spells(name):
            early = self.clock(periods.spans[position].end - _INSTANT) - self.clock(spans[0].begin)
        elif NUMBER.fullmatch(name) and NUMBER.fullmatch(periods.labels[position]):
            early = float(periods.labels[position]) - float(as_number(name))
        return max(self.steps[position] - int(early // self.stride), self.steps[position - 1] + 1)


def timeline_of(periods: Periods) -> Timeline:
    waves = tuple(range(len(periods.labels)))
    scales: list[tuple[_Clock | None, list[float]]] = [
        (clock, [clock(span.begin) for span in periods.spans]) for clock in _clocks(periods.spans)
    ]
    if not scales:
        by_code = periods.aliases and all(map(NUMBER.fullmatch, periods.aliases))
        labels = periods.aliases if by_code else periods.labels
        numbers = [re.search(r"(^-)?[0-9]+(\.[0-9]+)?", label) for label in labels]
        ticks = [float(number[0]) for number in numbers if number]
        if len(ticks) < len(waves) or ticks != sorted(set(ticks)):
            return Timeline(periods, waves)
        scales = [(None, ticks)]
    for clock, ticks in scales:
        gaps = [later - earlier for earlier, later in pairwise(ticks)]
        stride = min(gaps, default=0)
        if stride and max(gaps) < 1.02 * stride:  # fractions of a year are rounded
            return Timeline(periods, waves, stride, clock)
        # 20084 and 2008.12 are a year and its part, which is no scale.
        is_scale = clock or all(tick % 0.25 == 0 and abs(tick) < 10_000 for tick in ticks)
        if stride and is_scale and 2 * gaps.count(stride) >= len(gaps) and not any(g % stride for g in gaps):
            return Timeline(periods, tuple(int((tick - ticks[0]) / stride) for tick in ticks), stride, clock)
    return Timeline(periods, waves, uneven=len(waves) > 2)


def _clocks(spans: tuple[Span, ...]) -> list[_Clock]:
    if not spans:
        return []
    if spans[0].kind == "week":
        return [_weeks]
    return [_seconds, _months] if spans[0].end - spans[0].begin <= timedelta(days=1) else [_months]


def _seconds(moment: datetime) -> float:
    return (moment - datetime.min) // timedelta(seconds=1)


def _months(moment: datetime) -> float:
    return 12 * moment.year + moment.month


def _weeks(moment: datetime) -> float:
    return 52 * moment.year + (moment.timetuple().tm_yday - 1) // 7
