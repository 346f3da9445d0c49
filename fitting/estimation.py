"""The computing behind a fit, spread over the cores: estimates, distances and inference."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from ..common.errors import RunError
from ..common.text import quoted, reason
from ..engine.worker.memory import out_of_memory
from ..microdata import Case
from ..solvers import Panel
from ..solvers.effects.comparison import Compared, Comparison
from ..solvers.effects.functionals import Laws
from ..solvers.inference.distance import Distance, distances
from ..solvers.inference.method import Finding, Inference
from ..solvers.sample import Floats
from .plan import FitPlan
from .processes.cores import Cores

Findings = Mapping[Inference, Finding]


def cores_for(plans: Sequence[FitPlan], *, progress: bool) -> Cores:
    """Ready for the estimators of all these plans."""
    on_gpu = [plan for plan in plans if plan.device == "cuda"]
    preparations = [each for plan in plans for each in plan.preparations]
    # Only a solver's work can be sent to the process that holds the GPU.
    workers = plans[0].options.workers if all(plan.chosen.solver for plan in on_gpu) else 1
    return Cores(workers, preparations, progress=progress, with_gpu=bool(on_gpu))


def estimate_cases(
    plan: FitPlan, cases: Sequence[Case], cores: Cores, *, with_fitted: bool = True
) -> list[Comparison]:
    """Each case's treated unit beside its counterfactual. A failed fit is a `RunError`."""
    panels, seeds = list(map(plan.panel, cases)), [plan.options.seed] * len(cases)
    fitted = [Panel(panel.pre) for panel in panels]
    estimates = plan.estimator.fit_spread(fitted, seeds, plan.device, cores.map)
    comparisons = []
    for case, panel, estimate in zip(cases, panels, estimates, strict=True):
        if estimate.status == "failed":
            raise RunError(f"The fit of {quoted(case.treated)} failed in {estimate.message}.")
        comparison = Comparison(
            plan.estimator,
            panel,
            estimate,
            plan.functionals,
            plan.device,
            untreated=len(case.gap),
            with_fitted=with_fitted,
        )
        _ = comparison.counterfactuals  # now, so that a fault in them is not taken for one of a refit
        comparisons.append(comparison)
    return comparisons


def distance_path(plan: FitPlan, comparison: Comparison, cores: Cores) -> Floats:
    """(periods,): how far the treated unit lies from its counterfactual."""
    work = functools.partial(_distances, comparison.laws, plan.distance)
    return np.array(cores.map("distances", work, len(comparison.periods)))


def infer(plan: FitPlan, methods: Sequence[Inference], subject: Compared, cores: Cores) -> Findings:
    """What each method finds. One that raises has failed, and the estimate does not depend on it."""
    findings = {}
    for method in methods:
        try:
            with plan.chosen.blamed():
                (findings[method],) = method.run([subject], cores.map)
        except Exception as error:
            failed = failure(error)
            findings[method] = Finding(None, "failed", failed.message, parts=(failed,) * len(subject.parts))
    return findings


def of_part(findings: Findings, subject: Compared, part: Compared) -> Findings:
    if part is subject:
        return findings
    return {method: finding.parts[subject.parts.index(part)] for method, finding in findings.items()}


def failure(error: Exception) -> Finding:
    if cause := out_of_memory(error):
        return Finding(status="failed", message=cause.rstrip("."))
    kind = "" if type(error).__module__.startswith("wdsc.") else f"{type(error).__name__}: "
    return Finding(status="failed", message=kind + reason(error).rstrip("."))


def _distances(laws: Sequence[Laws], distance: Distance, numbers: range) -> list[float]:
    return list(distances(laws[numbers.start : numbers.stop], distance))
