"""Two checks that referees ask for: a backdated start, and leaving out each main donor in turn."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..common.errors import RunError, SettingError
from ..common.text import counted, listed, quoted
from ..microdata import Case
from ..solvers import Panel, Problem
from ..solvers.covariates import balanced
from ..solvers.effects.comparison import Compared, Comparison
from ..solvers.estimators.seeds import derive_seed
from ..solvers.estimators.status import HasStatus, worst_status
from ..solvers.inference.method import Finding
from ..solvers.inference.refits import run_refits
from ..solvers.problem import SolveStatus
from ..solvers.sample import Floats
from . import tidy
from .estimation import estimate_cases, failure, infer
from .one_unit import titled, troubles
from .plan import FitPlan
from .processes.cores import Cores
from .result import FitResult
from .staggered.pooling import event_study, pooled_cases

MAIN_WEIGHT = 0.05
MOST_LEFT_OUT = 10


class Backdating(NamedTuple):
    """The cases as if treatment had begun earlier, and had ended when it really began."""

    cases: list[Case]
    is_pool: bool
    notes: tuple[str, ...] = ()


def backdating(plan: FitPlan, cases: Sequence[Case]) -> Backdating:
    """Every start moves back by the same time."""
    first, written = cases[0], str(plan.options.backdate)
    periods = (*first.pre_periods, *first.gap_periods)
    if written in periods[1:]:
        event_time = first.event_times[periods.index(written)]
    elif re.fullmatch(r"-[1-9]\d*", written) and written not in first.periods:
        event_time = int(written)
    else:
        event_time = 0
    wanted = pooled_cases(cases, plan.options)
    moved = {case.treated: _moved(case, event_time) for case in wanted}
    kept = [case for case in moved.values() if case]
    if not kept:
        remedies = [f"one of {listed(periods[1:])}"] if periods[1:] else []
        if len(cases) > 1:
            remedies.append("an event time such as -1")
        remedy = f"Give {', or '.join(remedies)}." if remedies else "These data have no such period."
        problem = f"{quoted(written)} must come before the start, and leave a period to fit on."
        raise SettingError("backdate", f"{problem} {remedy}")
    if len(cases) == 1:
        return Backdating(kept, is_pool=False)
    note = f"The backdated fit starts each unit {counted(-event_time, 'period')} early."
    if left_out := [name for name, case in moved.items() if case is None]:
        note += f" It leaves out {listed(left_out)}, for want of an earlier period to fit on."
    return Backdating(kept, is_pool=True, notes=(note,))


def with_backdating(fit: FitResult, plan: FitPlan, earlier: Backdating, cores: Cores) -> FitResult:
    cases, name = earlier.cases, "The backdated fit"
    estimator = plan.estimator.on_first_periods(len(cases[0].pre_periods))
    plan = replace(plan, chosen=replace(plan.chosen, estimator=estimator))
    try:
        with plan.chosen.blamed():
            comparisons = estimate_cases(plan, cases, cores)
    except Exception as error:
        return _extended(fit, {}, {name: failure(error)})
    subject: Compared = comparisons[0]
    if earlier.is_pool:
        subject = event_study(cases, comparisons, plan.options.model_copy(update={"window": None}))
    # Intervals that allow for less than every error would call a sound backdated fit significant.
    leading = [method for method in fit.inference[:1] if not method.covers]
    findings = infer(plan, leading, subject, cores)
    tables = tidy.effect_tables(plan, cases[0], subject, findings)
    steps = {name: _worst(comparisons)} | titled(findings, "backdated")
    return _extended(replace(fit, notes=(*fit.notes, *earlier.notes)), _named("backdated", tables), steps)


def check_leaving_out(plan: FitPlan, cases: Sequence[Case]) -> None:
    if plan.estimator.gives_weights is False:
        raise _no_weights()
    if min(len(case.donors) for case in cases) == 1:
        raise SettingError("leave_one_out", "it needs two or more donors.")


def with_donors_left_out(
    fit: FitResult, plan: FitPlan, cases: Sequence[Case], subject: Compared, cores: Cores
) -> FitResult:
    name = "The check that leaves out donors"
    try:
        donors = _main_donors(cases, subject.comparisons)
        refits = [
            _Without(subject, number, [_place(donor, case) for case in cases])
            for number, donor in enumerate(donors)
        ]
        with plan.chosen.blamed():
            found = run_refits("fits without a donor", refits, cores.map)
    except Exception as error:
        return _extended(fit, {}, {name: failure(error)})
    status, message = worst_status(found, [f"the fit without {quoted(donor)}" for donor in donors])
    by_donor = {}
    if status != "failed":
        for donor, (_, _, (observed, counterfactual)) in zip(donors, found, strict=True):
            effects = replace(subject.effects(), observed=observed, counterfactual=counterfactual)
            by_donor[donor] = tidy.effect_tables(plan, cases[0], subject, {}, effects)
    tables = _named("leave_one_out", tidy.stacked("left_out", by_donor))
    return _extended(fit, tables, {name: Finding(status=status, message=message)})


def _moved(case: Case, event_time: int) -> Case | None:
    """The case with its start at that event time. None if that leaves no period to fit on, or none after."""
    untreated = len(case.periods) - len(case.post_periods)
    first = sum(time < event_time for time in case.event_times)
    if not 0 < first < untreated:
        return None
    fitted, periods = min(first, len(case.pre_periods)), case.periods
    panel = balanced(Panel(case.problems[:fitted], case.problems[fitted:untreated]))
    return replace(
        case,
        pre_periods=periods[:fitted],
        gap_periods=periods[fitted:first],
        post_periods=periods[first:untreated],
        panel=Panel(panel.pre, panel.post[first - fitted :]),
        gap=panel.post[: first - fitted],
        positions=case.positions[:untreated],
        event_times=tuple(time - event_time for time in case.event_times[:untreated]),
        times=case.times[:untreated],
        treated_totals=case.treated_totals[:untreated],
    )


class _Refitted(NamedTuple):
    status: SolveStatus
    message: str
    features: Floats


@dataclass(frozen=True)
class _Without:
    """The fit without one donor. `places` are its place among each treated unit's donors, if it has one."""

    subject: Compared
    number: int
    places: Sequence[int | None]

    @property
    def originals(self) -> Sequence[Comparison]:
        return self.subject.comparisons

    def panels(self) -> list[tuple[Panel, int]]:
        def without(problems: Sequence[Problem], place: int | None) -> tuple[Problem, ...]:
            return tuple(
                Problem(each.treated, [donor for at, donor in enumerate(each.donors) if at != place])
                for each in problems
            )

        seed = derive_seed(self.originals[0].estimate.seed, "left out", self.number)
        return [
            (Panel(without(each.panel.pre, place), without(each.panel.post, place)), seed)
            for each, place in zip(self.originals, self.places, strict=True)
        ]

    def measure(self, refitted: Sequence[Comparison]) -> _Refitted:
        worst, subject = _worst(refitted), self.subject
        if worst.status == "failed":
            return _Refitted(worst.status, worst.message, subject.features * np.nan)
        features = subject.features_of([subject.laws_of(each) for each in refitted])
        return _Refitted(worst.status, worst.message, features)


def _main_donors(cases: Sequence[Case], comparisons: Sequence[Comparison]) -> list[str]:
    """Those whose mean weight is `MAIN_WEIGHT` or more, or else the largest. The largest comes first."""
    sizes: dict[str, float] = {}
    for case, comparison in zip(cases, comparisons, strict=True):
        if comparison.weights is None:
            raise RunError(_no_weights().problem)
        for donor, weight in zip(case.donors, comparison.weights, strict=True):
            sizes[donor] = sizes.get(donor, 0) + abs(weight) / len(cases)
    largest = sorted(sizes, key=lambda donor: -sizes[donor])[:MOST_LEFT_OUT]
    return [donor for donor in largest if sizes[donor] >= MAIN_WEIGHT] or largest[:1]


def _no_weights() -> SettingError:
    return SettingError("leave_one_out", "this estimator has no weights, and so no main donors.")


def _place(donor: str, case: Case) -> int | None:
    return case.donors.index(donor) if donor in case.donors else None


def _worst(comparisons: Sequence[Comparison]) -> HasStatus:
    """The first of the estimates whose status is the worst."""
    estimates = [each.estimate for each in comparisons]
    status, _ = worst_status(estimates, [""] * len(estimates))
    return next(each for each in estimates if each.status == status)


def _named(check: str, tables: tidy.Tables) -> tidy.Tables:
    return {f"{check}_{name}": table for name, table in tables.items() if name != "cdfs"}


def _extended(fit: FitResult, tables: tidy.Tables, steps: Mapping[str, HasStatus]) -> FitResult:
    status, _ = worst_status([Finding(status=fit.status), *steps.values()], ["", *steps])
    return replace(
        fit, tables={**fit.tables, **tables}, status=status, warnings=(*fit.warnings, *troubles(steps))
    )
