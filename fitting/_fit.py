"""Fitting real micro-data: from a file or a frame to a `Fit`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from ..common.errors import SettingError, suggest
from ..common.settings import Settings
from ..common.warnings import Note, warn
from ..engine.worker.devices import require_cuda
from ..engine.worker.memory import within_memory
from ..microdata import Case, Microdata, Reading, Selection, select_cases
from ..microdata.cases.kansas import KansasOptions, kansas_case
from ..microdata.loading import load_microdata
from ..solvers import Estimator, Solver
from ..solvers.effects.comparison import Compared
from .chosen_estimator import NamedEstimator, name_estimator
from .display.labels import Labels
from .display.render import Fit, shown
from .estimation import cores_for, estimate_cases, infer
from .one_unit import unit_fit
from .options import FitOptions
from .plan import make_plan
from .rivals import Rival, name_rivals, rival_plans, with_rivals
from .robustness import backdating, check_leaving_out, with_backdating, with_donors_left_out
from .staggered.pooling import event_study, pooled_cases
from .staggered.several_units import pooled_fit


@within_memory()
def fit(
    data: Any,
    *,
    unit: str,
    time: str | Sequence[str],
    outcome: str | Sequence[str],
    weight: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    covariates: str | Sequence[str] = (),
    treatment: str | None = None,
    estimator: str | type[Estimator] | Estimator = "synthetic",
    solver: str | type[Solver] | Solver | None = None,
    solver_options: Mapping[str, Any] | None = None,
    eta: float | str | None = None,
    estimators: Sequence[Any] = (),
    progress: bool = True,
    **options: Any,
) -> Fit:
    """Fit a long table of micro-data. `wdsc.fit` is the same, and describes every keyword."""
    outcomes = [outcome] if isinstance(outcome, str) else list(outcome)
    given = _share_out(options, Reading, Selection, FitOptions, Labels)
    reading, selection = Reading.build(given[Reading]), Selection.build(given[Selection])
    fitting = _fit_options(given[FitOptions], estimators)
    named = name_estimator(estimator, solver, solver_options or {}, eta, fitting)
    rivals, labels = name_rivals(estimators, fitting), Labels.build(given[Labels])
    columns: dict[str, Any] = {
        "weight": weight,
        "counts": counts,
        "cluster": cluster,
        "strata": strata,
        "covariates": [covariates] if isinstance(covariates, str) else list(covariates or ()),
        "treatment": treatment,
    }
    microdata = load_microdata(
        data,
        unit=unit,
        time=time,
        outcomes=outcomes,
        named_units=selection.named_units,
        reading=reading,
        **columns,
    )
    cases = select_cases(microdata, selection, fitting.window[1] if fitting.window else None)
    if selection.not_yet_treated and len(cases) == 1:  # the window chose its donors, and has nothing to pool
        fitting = fitting.model_copy(update={"window": None})
    if fitting.backdate is not None:
        fitting = fitting.model_copy(update={"backdate": _as_labelled(fitting.backdate, microdata, cases[0])})
    source = _source(data, reading) | {"unit": unit, "time": time, "outcome": outcomes} | columns
    source |= selection.model_dump(mode="json")
    return _fit_cases(cases, named, rivals, fitting, source, labels, progress=progress)


@within_memory()
def fit_kansas(
    extract: str | os.PathLike[str],
    *,
    estimator: str | type[Estimator] | Estimator = "synthetic",
    solver: str | type[Solver] | Solver | None = None,
    solver_options: Mapping[str, Any] | None = None,
    eta: float | str | None = None,
    estimators: Sequence[Any] = (),
    progress: bool = True,
    **options: Any,
) -> Fit:
    """The application of Liu (2026), from an IPUMS CPS extract. `options` are the flags of `wdsc kansas`."""
    given = _share_out(options, Reading, KansasOptions, FitOptions, Labels)
    reading, choices = Reading.build(given[Reading]), KansasOptions.build(given[KansasOptions])
    fitting = _fit_options(given[FitOptions], estimators)
    named = name_estimator(estimator, solver, solver_options or {}, eta, fitting)
    rivals, labels = name_rivals(estimators, fitting), Labels.build(given[Labels])
    case = kansas_case(extract, reading=reading, options=choices)
    source = _source(extract, reading) | choices.model_dump()
    return _fit_cases([case], named, rivals, fitting, source, labels, progress=progress)


def _fit_cases(
    cases: Sequence[Case],
    named: NamedEstimator,
    rivals: Sequence[Rival],
    options: FitOptions,
    source: Mapping[str, Any],
    labels: Labels,
    *,
    progress: bool,
) -> Fit:
    names = labels.for_cases(cases)
    plan = make_plan(cases, named, _for_these_cases(options, cases), source)
    plans = rival_plans(plan, cases, rivals) if options.compare else {}
    earlier = None if options.backdate is None else backdating(plan, cases)
    if options.leave_one_out:
        check_leaving_out(plan, cases)

    with plan.chosen.blamed(), cores_for([plan, *plans.values()], progress=progress) as cores:
        comparisons = estimate_cases(plan, cases, cores)
        subject: Compared
        if len(cases) == 1:
            subject = comparisons[0]
            findings = infer(plan, plan.inferences, subject, cores)
            found = unit_fit(plan, cases[0], comparisons[0], findings, cores)
        else:
            subject = study = event_study(cases, comparisons, options, with_parts=True)
            findings = infer(plan, plan.inferences, study, cores)
            found = pooled_fit(plan, cases, study, findings, cores)
        if earlier is not None:
            found = with_backdating(found, plan, earlier, cores)
        if options.leave_one_out:
            found = with_donors_left_out(found, plan, cases, subject, cores)
        if plans:
            found = with_rivals(found, plans, cases, (subject, findings), cores)
    for note in found.notes:
        warn(note, Note)
    for warning in found.warnings:
        warn(warning)
    return shown(found, names)


def _for_these_cases(options: FitOptions, cases: Sequence[Case]) -> FitOptions:
    if len(cases) > 1:
        pooled_cases(cases, options)  # refuses a window that no unit fits
        return options.model_copy(update={"treated_in_pool": not options.placebo})
    for name in ("pool", "average", "window"):
        if options.is_changed(name):
            problem = "it concerns several treated units, and here there is one. Leave it out."
            raise SettingError(name, problem)
    return options


def _as_labelled(period: str, microdata: Microdata, case: Case) -> str:
    """A period as the case spells it. A negative number may be an event time, and is left as it is."""
    if period.startswith("-"):
        return period
    labels = dict(zip(case.positions, case.periods, strict=True))
    meant = (labels[each] for each in microdata.periods.find(period, "backdate") if each in labels)
    return next(meant, period)


def _share_out(options: Mapping[str, Any], *kinds: type[Settings]) -> dict[type[Settings], dict[str, Any]]:
    owners = {key: kind for kind in kinds for key in kind.model_fields}
    if unknown := [key for key in options if key not in owners]:
        raise SettingError(unknown[0], f"unknown option. {suggest(unknown[0], owners)}")
    return {kind: {key: value for key, value in options.items() if owners[key] is kind} for kind in kinds}


def _fit_options(given: Mapping[str, Any], estimators: Sequence[Any]) -> FitOptions:
    options = FitOptions.build({**given, "compare": True} if estimators else given)
    if options.device == "cuda":
        require_cuda()
    return options


def _source(data: Any, reading: Reading) -> dict[str, Any]:
    parts = data if isinstance(data, list | tuple) else [data]
    names = [
        os.path.basename(os.path.normpath(each)) for each in parts if isinstance(each, str | os.PathLike)
    ]
    return {"data": ", ".join(names) or None, **reading.model_dump(mode="json", exclude_defaults=True)}
