"""Several treated units, pooled by the time since each one's treatment began.

At each event time the units' observed laws are mixed, and so are their counterfactuals. Only then are
quantiles taken, so an effect is one on the treated population, and not a mean of the units' effects.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ..sample import Floats, mixture
from .comparison import Compared, Comparison
from .functionals import Functionals, Laws

Average = Literal["event-times", "units", "unit-periods"]


class Member(NamedTuple):
    """A treated unit in a pool.

    Attributes:
        comparison: Its periods are numbered as those of the other members are.
        event_times: Of each of the comparison's `periods`.
        populations: In each of those it counts in proportion to this, and not at all where it is zero.
        names: Its own name and then its donors'. By default, all members have the same donors.
    """

    comparison: Comparison
    event_times: Sequence[int]
    populations: Sequence[float]
    names: Sequence[Hashable] = ()


@dataclass(frozen=True, eq=False)
class EventStudy(Compared):
    """Its `periods` are event times. In a fitted period, a counterfactual is learnt without that period.

    Attributes:
        average: What counts equally in the average after treatment.
        with_parts: Whether each unit, and the units of each start date, get effects of their own.
    """

    members: tuple[Member, ...]
    average: Average = "event-times"
    with_parts: bool = False

    @property
    def functionals(self) -> Functionals:  # type: ignore[override]
        return self.members[0].comparison.functionals

    @property
    def comparisons(self) -> tuple[Comparison, ...]:
        return tuple(member.comparison for member in self.members)

    @cached_property
    def rosters(self) -> list[list[int]]:
        """The treated units have the first numbers."""
        named = [
            member.names or [("treated", place), *range(len(member.comparison.panel.pre[0].donors))]
            for place, member in enumerate(self.members)
        ]
        everyone = dict.fromkeys(
            [*(names[0] for names in named), *(name for names in named for name in names)]
        )
        numbers = {name: number for number, name in enumerate(everyone)}
        return [[numbers[name] for name in names] for names in named]

    @cached_property
    def periods(self) -> list[int]:
        return sorted({time for counted in self._populations for time in counted})

    @property
    def treated_periods(self) -> int:
        return sum(time >= 0 for time in self.periods)

    @cached_property
    def shares(self) -> Floats:
        """(periods, members): how much each unit counts at each event time."""
        return np.asarray(self._counts / self._counts.sum(axis=1, keepdims=True))

    @cached_property
    def average_shares(self) -> Floats:
        """(treated periods, members): how much each unit at each event time counts in the average."""
        treated = slice(-self.treated_periods, None)
        counts = self.shares[treated] if self.average == "event-times" else self._counts[treated]
        if self.average == "units":
            counts = counts / np.maximum(np.count_nonzero(counts, axis=0), 1)
        return np.asarray(counts / counts.sum())

    @cached_property
    def cohorts(self) -> dict[int, "EventStudy"]:
        """The units of each start date after treatment, by the number of their first treated period."""
        starts = [len(each.problems) - each.treated_periods for each in self.comparisons]
        pooled = {
            start for start, share in zip(starts, self.average_shares.sum(axis=0), strict=True) if share
        }

        def cohort(start: int) -> EventStudy:
            members = (
                member._replace(
                    populations=[
                        population if own == start and time >= 0 else 0.0
                        for time, population in zip(member.event_times, member.populations, strict=True)
                    ]
                )
                for member, own in zip(self.members, starts, strict=True)
            )
            return replace(self, members=tuple(members), with_parts=False)

        return {start: cohort(start) for start in sorted(pooled)}

    @property
    def parts(self) -> tuple[Compared, ...]:
        if not self.with_parts:
            return ()
        cohorts = self.cohorts.values() if len(self.cohorts) > 1 else ()
        return (*self.comparisons, *cohorts)

    @property
    def has_held_out_leads(self) -> bool:
        """Whether some counterfactual before treatment was learnt without its own period."""
        return self.periods[0] < 0 and any(
            len(each.panel.pre) > 1 or each.untreated for each in self.comparisons
        )

    @cached_property
    def laws(self) -> list[Laws]:
        return self.pooled([self.laws_of(each) for each in self.comparisons])

    def laws_of(self, comparison: Comparison) -> list[Laws]:
        held_out = comparison.held_out if comparison.with_fitted else {}
        return comparison.beside(comparison.counterfactuals | held_out)

    def pooled(self, by_unit: Sequence[Sequence[Laws]]) -> list[Laws]:
        """The laws at each event time, from those of each unit and period."""
        return self._mixed(by_unit, self.shares)

    def features_of(self, by_unit: Sequence[Sequence[Laws]], pooled: Sequence[Laws] = ()) -> Floats:
        """`pooled` saves mixing the laws again."""
        time_shares = self.average_shares.sum(axis=1)
        if self.average == "event-times":
            time_shares = np.ones(self.treated_periods)  # the same, without rounding
        features = self.functionals.compare(pooled or self.pooled(by_unit), self.points, time_shares)
        if self.average == "units":  # a unit with few treated periods counts for more in each
            laws, points = self._mixed(by_unit, self.average_shares), self.points[-1 - self.treated_periods :]
            features[:, -1] = self.functionals.compare(laws, points, time_shares)[:, -1]
        return features

    @cached_property
    def _populations(self) -> list[dict[int, float]]:
        """Each member's, at the event times at which it counts."""
        return [
            {
                time: size
                for time, size in zip(member.event_times, member.populations, strict=True)
                if size > 0
            }
            for member in self.members
        ]

    @cached_property
    def _counts(self) -> Floats:
        return np.array([[each.get(time, 0.0) for each in self._populations] for time in self.periods], float)

    def _mixed(self, by_unit: Sequence[Sequence[Laws]], shares: Floats) -> list[Laws]:
        """At the last event times, one for each row of `shares`."""
        mixed = []
        for time, row in zip(self.periods[-len(shares) :], shares, strict=True):
            units = np.flatnonzero(row).tolist()
            own = (by_unit[unit][self.members[unit].event_times.index(time)] for unit in units)
            observed, counterfactual = zip(*own, strict=True)
            mixed.append(Laws(mixture(row[units], observed), mixture(row[units], counterfactual)))
        return mixed
