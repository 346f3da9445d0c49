"""From micro-data to cases: each a treated unit, its donors and their samples in each period."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from ..common.errors import InputError
from ..common.text import counted, listed, quoted
from ..solvers import Panel, Problem, Sample
from ..solvers.covariates import balanced_unit
from .arrays import Microdata
from .case import Case
from .cells import Cells, Rules, complete_donors, gather_cells
from .columns.periods import Periods
from .columns.units import natural
from .options import Selection
from .starts import Starts, read_starts


class _Cohort(NamedTuple):
    """What the units with one start share: their donors, and the positions of their periods."""

    donors: list[int]
    periods: list[int]


@dataclass(frozen=True)
class _Window:
    """Positions among all periods. `start` and `fit_until` are None unless the user gave them."""

    periods: list[int]
    start: int | None
    fit_until: int | None


def select_case(microdata: Microdata, selection: Selection) -> Case:
    """Like `select_cases`, where one unit is treated."""
    case, *others = select_cases(microdata, selection)
    if others:
        raise InputError(f"{len(others) + 1} units are treated, but only one can be here")
    return case


def select_cases(
    microdata: Microdata, selection: Selection, last_event_time: int | None = None
) -> tuple[Case, ...]:
    """Choose units and periods. A unit that is ever treated is no donor, unless `not_yet_treated`.

    Args:
        microdata: From `load_microdata`.
        selection: Its `treated` and `start` are needed unless the micro-data have a treatment column.
        last_event_time: With `not_yet_treated`, where each case ends. By default it is the last that every
            unit with a donor reaches.

    Returns:
        A case for each treated unit, by start and then by name. All have the same notes and first period.
        Only with `not_yet_treated` do their donors and last periods differ, by their start.
    """
    _check_selection(microdata, selection)
    data = replace(microdata, periods=microdata.periods.named_like(selection.start))
    names, notes, steps = data.units.named_like(selection.named_units), list(data.notes), data.timeline.steps
    window = _window(data.periods, selection, notes)
    starts, donors = _assignment(data, selection, window, names)
    earlier_notes = len(notes)
    notes += starts.notes
    treated = sorted(starts.steps, key=lambda unit: (starts.steps[unit], natural(names[unit])))

    def within(periods: Sequence[int]) -> list[int]:
        if data.treatment is None:
            return treated
        return _within([steps[period] for period in periods], treated, starts.steps, donors, names, notes)

    treated = within(window.periods)
    # A unit that is treated from the first period is of no use as a donor.
    donors = [unit for unit in donors if starts.steps.get(unit, math.inf) > starts.steps[treated[0]]]
    if not donors:
        raise InputError(" ".join([_no_donor(starts, treated, names, selection), *notes[earlier_notes:]]))
    rules = Rules(selection.log, selection.nonpositive, selection.floor, selection.incomplete)
    cells = gather_cells(data, [*treated, *donors], window.periods, names, rules)
    notes += cells.notes
    treated = within(cells.periods)
    treated = _complete_treated(cells, treated, notes)
    donors = complete_donors(cells, donors, rules, notes)
    cohorts = {starts.steps[unit]: _Cohort(donors, cells.periods) for unit in treated}
    if selection.not_yet_treated:
        cohorts = _with_later_donors(cells, treated, donors, starts.steps, last_event_time, notes)
    if len(treated) > 1:  # only they are lined up by event time
        notes += _spacing_notes(data, cells.periods)
    samples = {unit: [cells.sample(unit, period) for period in cells.periods] for unit in {*treated, *donors}}
    logged, warnings = selection.log or selection.logged, tuple(cells.shared_codes())
    return tuple(
        replace(case, logged=logged, already_logged=selection.logged, notes=tuple(notes), warnings=warnings)
        for start, cohort in cohorts.items()
        for case in _cases(
            cells, [unit for unit in treated if starts.steps[unit] == start], start, cohort, window, samples
        )
    )


def _check_selection(data: Microdata, selection: Selection) -> None:
    has_treated, has_start = selection.treated is not None, selection.start is not None
    if data.treatment is not None and (has_treated or has_start):
        raise InputError("`treatment` says who is treated and when, so leave out `treated` and `start`")
    if data.treatment is None and not (has_treated and has_start):
        raise InputError(
            f"`{'start' if has_treated else 'treated'}` is missing: name the treated unit with `treated` and "
            "its first treated period with `start`, or give a `treatment` column"
        )
    if data.treatment is None and selection.not_yet_treated:
        raise InputError("`not_yet_treated` needs every unit's start; give them in a `treatment` column")
    if selection.log and selection.logged:
        raise InputError("`log` takes logarithms, and `logged` says that they are taken; give only one")


def _assignment(
    data: Microdata, selection: Selection, window: _Window, names: Sequence[str]
) -> tuple[Starts, list[int]]:
    """Who is treated when, and the units that may be donors."""
    named = {data.units.find(name, "the treated unit") for name in selection.treated_units}
    chosen = {data.units.find(name, "the donor") for name in selection.donors}
    excluded = {data.units.find(name, "the excluded unit") for name in selection.exclude}
    units = set(range(len(names))) - excluded
    if data.treatment is None:
        starts = Starts(dict.fromkeys(named, data.timeline.steps[window.start or 0]), {}, set(), [])
    else:
        starts = read_starts(data, data.treatment, sorted(units), window.periods, names, chosen)
    barred = set() if selection.not_yet_treated else set(starts.steps)
    for role, both in (("a donor", barred & chosen), ("excluded", named & excluded)):
        if both:
            raise InputError(f"the treated unit {quoted(names[min(both)])} cannot also be {role}")
    donors = (chosen or units) - excluded - barred - starts.unknown
    return starts, sorted(donors, key=lambda unit: natural(names[unit]))


def _no_donor(starts: Starts, treated: Sequence[int], names: Sequence[str], selection: Selection) -> str:
    latest = max(starts.steps.values())
    last = [unit for unit, step in starts.steps.items() if step == latest]
    wanted = "starts later than" if selection.not_yet_treated else "is never treated, besides"
    problem = (
        f"no donor is left: the case needs a unit that {wanted} {listed([names[u] for u in starts.steps])}."
    )
    if not selection.not_yet_treated and starts.steps[treated[0]] < latest:
        dates = " or ".join(dict.fromkeys(starts.written[unit] for unit in last))
        problem += (
            f" The last to start, in {dates}: {listed([names[unit] for unit in last])}. "
            "`not_yet_treated=True` lets units be donors until they start."
        )
    return problem


def _window(periods: Periods, selection: Selection, notes: list[str]) -> _Window:
    labels = periods.labels

    def find(option: str, name: str | None, end: int) -> int | None:
        if name is None:
            return None
        found = periods.find(name, option)[end]
        if not periods.spells(name) and _digits(name) != _digits(labels[found]):
            notes.append(f"Took `{option}` {quoted(name)} to mean {labels[found]}.")
        return found

    start, until = find("start", selection.start, 0), find("fit_until", selection.fit_until, -1)
    first, last = find("first", selection.first, 0) or 0, find("last", selection.last, -1)
    last = len(labels) - 1 if last is None else last
    if start is not None:
        if start <= first:
            raise InputError(
                f"`start` {labels[start]} leaves no period to fit on, as the first period is "
                f"{labels[first]}; it should be the first treated period"
            )
        if last < start:
            raise InputError(
                f"`last` {labels[last]} is before `start` {labels[start]}, so no treated period is left"
            )
        if until is not None and not first <= until < start:
            raise InputError(
                f"`fit_until` {labels[until]} must be before `start`, from {labels[first]} to "
                f"{labels[start - 1]}"
            )
    skipped = sorted({period for name in selection.skip for period in periods.find(name, "skip")})
    if skipped:
        notes.append(f"Left out {counted(len(skipped), 'period')}: {listed([labels[p] for p in skipped])}.")
    if not (used := sorted(set(range(first, last + 1)).difference(skipped))):
        raise InputError("no period is left by `first`, `last` and `skip`")
    return _Window(used, start, until)


def _digits(text: str) -> set[str]:
    return {run.lstrip("0") for run in re.findall("[0-9]+", text)} - {""}


def _within(
    steps: Sequence[int],
    treated: list[int],
    starts: Mapping[int, int],
    donors: Sequence[int],
    names: Sequence[str],
    notes: list[str],
) -> list[int]:
    """The treated units that have periods both before and from their start."""
    early = [unit for unit in treated if not steps or starts[unit] <= steps[0]]
    late = [unit for unit in treated if steps and starts[unit] > steps[-1]]
    unused = [unit for unit in late if unit not in donors]
    left_out = [
        f"Left out {counted(len(units), 'unit')} treated {when}: {listed([names[u] for u in units], 60)}."
        for units, when in ((early, "from the first period"), (unused, "only after the last period"))
        if units
    ]
    if not (kept := [unit for unit in treated if unit not in early and unit not in late]):
        raise InputError(
            "no unit becomes treated within the periods in use. `treatment` should be 0 before a unit's "
            f"treatment and 1 from then on, or hold its first treated period. {' '.join(left_out)}".strip()
        )
    notes += left_out
    return kept


def _complete_treated(cells: Cells, treated: list[int], notes: list[str]) -> list[int]:
    lacking = [unit for unit, whole in zip(treated, cells.complete(treated), strict=True) if not whole]
    if not lacking:
        return treated
    others = len(lacking) < len(treated)
    if cells.rules.incomplete == "refuse" or not others:
        raise InputError(
            f"the treated unit {cells.describe_gaps(lacking[0])}; choose periods that it has, with `first`, "
            f"`last` and `skip`" + (", or leave it out with `incomplete='drop'`" if others else "")
        )
    names = [cells.names[unit] for unit in lacking]
    notes.append(
        f"Dropped {counted(len(names), 'treated unit')} with no data in some period: {listed(names, 60)}."
    )
    return [unit for unit in treated if unit not in lacking]


def _with_later_donors(
    cells: Cells,
    treated: Sequence[int],
    donors: Sequence[int],
    starts: Mapping[int, int],
    last: int | None,
    notes: list[str],
) -> dict[int, _Cohort]:
    """For each start, the periods up to the event time `last`, and the donors that are untreated in them."""
    steps = cells.microdata.timeline.steps
    begins = {donor: starts.get(donor, math.inf) for donor in donors}
    dates = sorted({starts[unit] for unit in treated})
    with_donor = [steps[period] for period in cells.periods if steps[period] < max(begins.values())]
    reached = [with_donor[-1] - date for date in dates if with_donor and with_donor[-1] >= date]
    why = ""
    if last is None:
        last = min(reached, default=0)
        why = " It is the last that every unit with a donor reaches, and `window` sets another."
    cohorts = {}
    for date in dates:
        periods = [period for period in cells.periods if steps[period] <= date + last]
        end = steps[periods[-1]]
        if end >= date and (untreated := [donor for donor in donors if begins[donor] > end]):
            cohorts[date] = _Cohort(untreated, periods)
    if not cohorts:
        remedy = f"end `window` at {max(reached)} or before" if reached else "add units that start later"
        raise InputError(f"no donor is still untreated at event time {last} of any treated unit; {remedy}")
    notes.append(f"Each treated unit's donors are the units still untreated at its event time {last}.{why}")
    if unfitted := [cells.names[unit] for unit in treated if starts[unit] not in cohorts]:
        notes.append(
            f"Did not fit {counted(len(unfitted), 'treated unit')} with no donor at that time: "
            f"{listed(unfitted, 60)}. They can still be donors to units that start earlier."
        )
    return cohorts


def _spacing_notes(data: Microdata, periods: Sequence[int]) -> list[str]:
    steps, labels = data.timeline.steps, data.periods.labels
    if data.timeline.uneven:
        return ["The periods are unevenly spaced, so event time counts waves, and not the time between them."]
    for earlier, later in pairwise(range(periods[0], periods[-1] + 1)):
        if steps[later] - steps[earlier] > 1:
            absent = steps[periods[-1]] - steps[periods[0]] - (periods[-1] - periods[0])
            return [
                f"Event time also counts {counted(absent, 'period')} that the data lack, first between "
                f"{labels[earlier]} and {labels[later]}."
            ]
    return []


def _cases(
    cells: Cells,
    treated: Sequence[int],
    start: int,
    cohort: _Cohort,
    window: _Window,
    samples: Mapping[int, Sequence[Sample]],
) -> list[Case]:
    """The cases of the units with one start. They share their donors' samples, and have no notes yet."""
    data, (donors, periods) = cells.microdata, cohort
    steps, times = data.timeline.steps, data.periods.times()
    before = sum(steps[period] < start for period in periods)
    fitted = before if window.fit_until is None else sum(p <= window.fit_until for p in periods[:before])
    if not fitted or before == len(periods):
        raise InputError(
            f"the chosen units have no rows {'from' if fitted else 'to fit on before'} "
            f"{data.periods.labels[sum(step < start for step in steps)]}, the first treated period; choose "
            "others with `first`, `last`, `skip` and `fit_until`"
        )
    own = {unit: balanced_unit(samples[unit][: len(periods)], fitted) for unit in (*treated, *donors)}
    by_period = list(zip(*(own[donor] for donor in donors), strict=True))
    labels = tuple(data.periods.labels[period] for period in periods)

    def case(unit: int) -> Case:
        problems = tuple(map(Problem, own[unit], by_period))
        return Case(
            treated=cells.names[unit],
            donors=tuple(cells.names[donor] for donor in donors),
            outcomes=data.outcomes,
            logged=cells.rules.log,
            pre_periods=labels[:fitted],
            gap_periods=labels[fitted:before],
            post_periods=labels[before:],
            panel=Panel(problems[:fitted], problems[before:]),
            gap=problems[fitted:before],
            weighted=data.weights is not None,
            notes=(),
            positions=tuple(periods),
            event_times=tuple(steps[period] - start for period in periods),
            times=tuple(times[period] for period in periods),
            treated_totals=tuple(sample.total for sample in own[unit]),
            value_labels={} if cells.rules.log else data.value_labels,
            covariates=cells.covariates,
        )

    return list(map(case, treated))
