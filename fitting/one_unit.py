"""One treated unit's estimate and inference, gathered into a `FitResult`."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..microdata import Case
from ..solvers import Placebo, Sample
from ..solvers.effects.comparison import Comparison
from ..solvers.estimators.status import HasStatus, worst_status
from ..solvers.inference.method import Inference
from . import tidy
from .balance import balance_table, balance_warnings
from .diagnostics import fit_warnings, inference_notes, inference_warnings
from .estimation import Findings, distance_path
from .plan import FitPlan
from .processes.cores import Cores
from .result import FitResult


def unit_fit(
    plan: FitPlan,
    case: Case,
    comparison: Comparison,
    findings: Findings,
    cores: Cores,
    *,
    is_pooled: bool = False,
) -> FitResult:
    steps = {"The fit": comparison.estimate} | titled(findings)
    test = _placebo_test(findings)
    path = test.paths[:, 0] if test else distance_path(plan, comparison, cores)
    tables = (
        tidy.estimate_tables(case, comparison, findings)
        | tidy.distance_table(case, path, test)
        | tidy.effect_tables(plan, case, comparison, findings)
        | (tidy.placebo_tables(case, test) if test else {})
        | tidy.detectable_table(case, findings)
    )
    if case.covariates:
        tables["balance"] = balance_table(case)
    laws = in_own_units(plan, list(comparison.counterfactuals.values()))
    return FitResult(
        settings=plan.settings,
        status=worst_status(list(steps.values()), list(steps))[0],
        p_value=test.p_value if test else None,
        p_value_ratio=test.p_value_ratio if test else None,
        notes=(
            *case.notes,
            *plan.notes,
            *inference_notes(plan, comparison, is_pooled=is_pooled),
            *([] if is_pooled else notes_of(findings)),
        ),
        warnings=(
            *troubles(steps),
            *case.warnings,
            *balance_warnings(tables),
            *plan.warnings,
            *plan.estimator.warnings_about(comparison.estimate, comparison.fitted, comparison.treated_donors),
            *fit_warnings(plan, case, comparison.weights, laws[: len(case.pre_periods)]),
            *inference_warnings(plan, case),
        ),
        tables=tables,
        counterfactuals=dict(zip(case.periods, laws, strict=True)),
        case=case,
        inference=with_intervals(findings),
        statistics=plan.statistics,
    )


def in_own_units(plan: FitPlan, laws: Sequence[Sample]) -> Sequence[Sample]:
    scales = plan.functionals.scales
    return laws if scales is None else [law.scaled(np.array(scales)) for law in laws]


def with_intervals(findings: Findings) -> tuple[Inference, ...]:
    return tuple(method for method, finding in findings.items() if finding.bounds)


def notes_of(findings: Findings) -> list[str]:
    return [note for finding in findings.values() for note in finding.notes]


def titled(findings: Findings, adjective: str = "") -> dict[str, HasStatus]:
    """By the names that messages give them, such as "The backdated placebo test" or "The bootstrap"."""
    opening = f"The {adjective}" if adjective else "The"
    return {f"{opening} {method.title}": finding for method, finding in findings.items()}


def troubles(steps: Mapping[str, HasStatus]) -> Iterator[str]:
    """A warning for each named step that failed or did not converge."""
    for name, step in steps.items():
        if step.status == "failed":
            yield f"{name} failed, and is left out. The estimate stands. The cause: {step.message}."
        elif step.status != "ok":
            yield f"{name} did not converge: {step.message}."


def _placebo_test(findings: Findings) -> Placebo | None:
    details = (each.detail for each in findings.values() if each.status != "failed")
    return next((each for each in details if isinstance(each, Placebo)), None)
