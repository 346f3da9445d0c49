"""Which treated units are pooled, and how much each counts."""

import math
from collections.abc import Sequence

from ...common.errors import SettingError
from ...microdata import Case
from ...solvers.effects.comparison import Comparison
from ...solvers.effects.event_study import EventStudy, Member
from ..options import FitOptions


def pooled_cases(cases: Sequence[Case], options: FitOptions) -> list[Case]:
    """Those that have every event time of the window."""
    if options.window is None:
        return list(cases)
    first, last = options.window
    complete = [case for case in cases if set(case.event_times) >= set(range(first, last + 1))]
    if not complete:
        earliest = max(case.event_times[0] for case in cases)
        latest = min(case.event_times[-1] for case in cases)
        raise SettingError(
            "window",
            f"no treated unit has every event time from {first} to {last}. All of them have those from "
            f"{earliest} to {latest}, but for any period that is skipped.",
        )
    return complete


def event_study(
    cases: Sequence[Case], comparisons: Sequence[Comparison], options: FitOptions, *, with_parts: bool = False
) -> EventStudy:
    pooled = pooled_cases(cases, options)

    def population(case: Case, period: int) -> float:
        first, last = options.window or (-math.inf, math.inf)
        if case not in pooled or not first <= case.event_times[period] <= last:
            return 0.0
        return case.treated_totals[period] if options.pool == "weights" else 1.0

    members = []
    for case, comparison in zip(cases, comparisons, strict=True):
        times = [case.event_times[period] for period in comparison.periods]
        populations = [population(case, period) for period in comparison.periods]
        members.append(Member(comparison, times, populations, names=(case.treated, *case.donors)))
    return EventStudy(tuple(members), options.average, with_parts=with_parts)
