"""One treated unit against its donors, ready to be fitted."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..solvers import Panel, Problem


@dataclass(frozen=True, eq=False)
class Case:
    """One treated unit against its donors.

    Attributes:
        logged: Whether the outcomes are in logs, whoever took them.
        panel: A problem for each of `pre_periods` and `post_periods`, with donors in the order of `donors`.
        gap: A problem for each of `gap_periods`, which lie between the fitting window and treatment.
        notes: What was dropped or assumed.
        positions: Where each of `periods` stands among all the periods of the data, skipped ones included.
        event_times: The time since the first treated period. Periods that are skipped or absent count too.
        times: Each period as a number on an axis: a year with its fraction, its own number, or its position.
        treated_totals: The treated unit's sum of survey weights times counts in each period.
        value_labels: For each logical, ordered or wholly labelled outcome, the name of each value.
        already_logged: Whether the columns came in logs, so that their names need no "log" before them.
        covariates: The names of those that the samples are balanced on, with one for each category.
        warnings: Reasons to distrust the data.
    """

    treated: str
    donors: tuple[str, ...]
    outcomes: tuple[str, ...]
    logged: bool
    pre_periods: tuple[str, ...]
    gap_periods: tuple[str, ...]
    post_periods: tuple[str, ...]
    panel: Panel
    gap: tuple[Problem, ...]
    weighted: bool
    notes: tuple[str, ...]
    positions: tuple[int, ...]
    event_times: tuple[int, ...]
    times: tuple[float, ...]
    treated_totals: tuple[float, ...]
    value_labels: Mapping[str, Mapping[float, str]]
    already_logged: bool = False
    covariates: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def periods(self) -> tuple[str, ...]:
        """All periods in use, in time order."""
        return (*self.pre_periods, *self.gap_periods, *self.post_periods)

    @property
    def problems(self) -> tuple[Problem, ...]:
        """One for each of `periods`."""
        return (*self.panel.pre, *self.gap, *self.panel.post)
