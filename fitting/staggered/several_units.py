"""Several treated units' own fits and their pooled effects, gathered into a `PooledResult`."""

import statistics
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from ...common.text import counted, listed, quoted
from ...common.warnings import Remark, kind_of
from ...microdata import Case
from ...solvers.effects.event_study import EventStudy
from ...solvers.estimators.status import worst_status
from ...solvers.inference.method import Finding
from .. import tidy
from ..balance import BALANCE, balance_warnings
from ..diagnostics import PoorFit
from ..estimation import Findings, of_part
from ..one_unit import in_own_units, notes_of, unit_fit, with_intervals
from ..plan import FitPlan
from ..processes.cores import Cores
from ..result import AVERAGE, POOR_FIT, FitResult
from .result import PooledResult

FEW_DONORS = 10
LEADS = "leads"  # the kind of the warning that they are not zero
LEADS_ALPHA = 0.05
_TAIL = 0.01  # the placebos' laws are thinned for pooling, which smooths their quantiles beyond this
_MOST_REMARKS = 5  # that concern single units


def pooled_fit(
    plan: FitPlan, cases: Sequence[Case], study: EventStudy, findings: Findings, cores: Cores
) -> PooledResult:
    units = {
        case.treated: unit_fit(
            plan, case, comparison, of_part(findings, study, comparison), cores, is_pooled=True
        )
        for case, comparison in zip(cases, study.comparisons, strict=True)
    }
    shares = study.average_shares.sum(axis=0)
    pooled = tuple(name for name, share in zip(units, shares, strict=True) if share)
    tables = (
        tidy.effect_tables(plan, cases[0], study, findings)
        | {
            "start_effects": _by_start(plan, cases, study, findings),
            "pool_shares": pl.DataFrame({"treated": list(units), "share": shares}),
        }
        | {f"event_{name}": table for name, table in tidy.detectable_table(cases[0], findings).items()}
        | tidy.stacked("treated", {name: unit.tables for name, unit in units.items()})
    )
    laws = in_own_units(plan, [each.counterfactual for each in study.laws])
    leads_p_value = tidy.first_column(findings, "p_value_leads")
    return PooledResult(
        settings=plan.settings,
        status=worst_status([Finding(status=unit.status) for unit in units.values()], list(units))[0],
        p_value=tidy.first_column(findings, "p_value"),
        p_value_ratio=None,
        notes=(*_notes(study, units, pooled), *notes_of(findings)),
        warnings=(*_warnings(plan, units, leads_p_value), *balance_warnings(tables)),
        tables=tables,
        counterfactuals=dict(zip(map(str, study.periods), laws, strict=True)),
        case=cases[0],
        units=units,
        pooled=pooled,
        leads_p_value=leads_p_value,
        inference=tuple(
            method
            for method in findings
            if method in with_intervals(findings) or any(method in unit.inference for unit in units.values())
        ),
        statistics=plan.statistics,
    )


def _by_start(plan: FitPlan, cases: Sequence[Case], study: EventStudy, findings: Findings) -> pl.DataFrame:
    """The average effects of the units that start together."""
    periods, by_start = max((case.periods for case in cases), key=len), {}
    for start, cohort in study.cohorts.items():
        subject = cohort if cohort in study.parts else study  # one start date is the whole pool
        tables = tidy.effect_tables(plan, cases[0], subject, of_part(findings, study, subject))
        average = tables["event_effects"].filter(period=AVERAGE).drop("event_time", "period", "phase")
        by_start[periods[start]] = {"effects": average}
    return tidy.stacked("start", by_start)["effects"]


def _notes(study: EventStudy, units: Mapping[str, FitResult], pooled: Sequence[str]) -> Iterator[str]:
    yield from _gathered({name: unit.notes for name, unit in units.items()})
    if left_out := [name for name in units if name not in pooled]:
        yield (
            f"The pooled effects leave out {counted(len(left_out), 'unit')} that the `window` does not fit: "
            f"{listed(left_out)}."
        )
    counts = np.count_nonzero(study.shares, axis=1)[-study.treated_periods :]
    if counts.min() < counts.max():
        yield (
            f"From {counts.min()} to {counts.max()} units stand behind an event time after treatment, so a "
            "trend in the pooled effect may be a change in who is pooled. `window` keeps the same units."
        )
    if in_sample := [name for name in pooled if len(units[name].case.pre_periods) == 1]:
        yield (
            f"With a single period to fit on, {listed(in_sample)} cannot have it held out, so it shows no "
            "trend before treatment."
        )


def _warnings(plan: FitPlan, units: Mapping[str, FitResult], leads_p_value: float | None) -> Iterator[str]:
    if leads_p_value is not None and leads_p_value <= LEADS_ALPHA:
        yield Remark(
            f"The treated units had left their counterfactuals before treatment: the held-out leads have a "
            f"joint p-value of {leads_p_value:.3f}. The effects may be a trend that was already there. See "
            "whether `backdate` finds an effect too, and try other estimators with `compare=True`.",
            LEADS,
        )
    if poor := [name for name, unit in units.items() if unit.fits_poorly]:
        advice = [each.advice for name in poor for each in units[name].warnings if isinstance(each, PoorFit)]
        usual = statistics.mode(advice)
        which = "" if len(set(advice)) == 1 else f"For {advice.count(usual)} of them: "
        yield Remark(
            f"The pre-treatment fit is poor for {len(poor)} of the {len(units)} treated units: "
            f"{listed(poor)}. Their later gaps may be misfit and not effects. {which}{usual}",
            POOR_FIT,
        )
    summed_up = (POOR_FIT, BALANCE)
    yield from _gathered(
        {
            name: [each for each in unit.warnings if kind_of(each) not in summed_up]
            for name, unit in units.items()
        }
    )
    donors = min(len(unit.case.donors) for unit in units.values())
    if plan.options.placebo and donors < FEW_DONORS:
        yield f"The pooled placebo intervals rest on as few as {counted(donors, 'donor')}, so they are rough."
    extreme = [f"{level:g}" for level in plan.functionals.grid if not _TAIL <= level <= 1 - _TAIL]
    if plan.options.placebo and extreme:
        yield (
            "Pooled placebo intervals cannot resolve the outer hundredth of a large sample, so those at the "
            f"levels {', '.join(extreme)} may be too narrow. Each unit's own intervals have no such limit."
        )


def _gathered(remarks: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """Those that all units share, once. Then a few of the others, each with the units that have it."""
    owners: dict[str, list[str]] = {}
    for name, own in remarks.items():
        for remark in dict.fromkeys(own):
            owners.setdefault(remark, []).append(name)
    yield from (remark for remark, names in owners.items() if len(names) == len(remarks))
    others = [(remark, names) for remark, names in owners.items() if len(names) < len(remarks)]
    for remark, names in others[:_MOST_REMARKS]:
        is_named = len(names) == 1 and quoted(names[0]) in remark
        yield remark if is_named else Remark(f"For {listed(names)}: {remark}", kind_of(remark))
    if rest := list(dict.fromkeys(name for _, names in others[_MOST_REMARKS:] for name in names)):
        yield f"There is more of this kind for {listed(rest)}. In Python, each of `fit.units` has its own."
