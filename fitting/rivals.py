"""Several estimators on one case, ranked by how well each predicts the units that were not treated."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ..common.errors import InputError, SettingError, suggest
from ..experiments.plugins.finding import names_estimator
from ..microdata import Case
from ..solvers import Estimator
from ..solvers.effects.comparison import Compared
from ..solvers.estimators.registry import ESTIMATORS
from ..solvers.inference.method import Finding
from ..solvers.inference.placebo import PlaceboInference
from ..solvers.registry import SOLVERS
from .chosen_estimator import NamedEstimator, name_estimator
from .estimation import Findings, estimate_cases, failure, infer
from .options import FitOptions
from .plan import FitPlan, make_plan
from .processes.cores import Cores
from .result import FitResult
from .staggered.pooling import event_study

CORRECTED = "-corrected"  # after a solver's name, for `correct`

_REWEIGHTED = ("weighted-did", "synthetic-did")
_FOR_ONE_ROW = ("quantile", f"quantile{CORRECTED}", "quantile-did", *_REWEIGHTED)
_FOR_FEW_VALUES = ("exact", f"exact{CORRECTED}", "changes-in-changes", "cdf-did", *_REWEIGHTED)
_FOR_ONE_OUTCOME = (*_FOR_FEW_VALUES, "quantile", "quantile-did")
_FOR_SEVERAL_OUTCOMES = ("sliced", "wgan")

Rival = tuple[NamedEstimator, FitOptions]


def name_rivals(written: object, options: FitOptions) -> list[Rival]:
    """From estimators' or solvers' names, classes or objects."""
    plain, rivals = options.model_copy(update={"aggregation": None, "correct": False}), []
    for each in written if isinstance(written, list | tuple) else [written]:
        own_options = plain
        if isinstance(each, str) and each.endswith(CORRECTED):
            each, own_options = each.removesuffix(CORRECTED), plain.model_copy(update={"correct": True})
        if isinstance(each, str) and ":" not in each and each not in (*ESTIMATORS, *SOLVERS):
            choices = [*ESTIMATORS, *SOLVERS, f"exact{CORRECTED}"]
            raise SettingError("estimators", f"{each!r} is not a choice. {suggest(each, choices)}")
        try:
            is_estimator = isinstance(each, Estimator) or names_estimator(each, Path())
            estimator, solver = (each, None) if is_estimator else ("synthetic", each)
            rivals.append((name_estimator(estimator, solver, {}, None, own_options), own_options))
        except SettingError as error:
            raise SettingError("estimators", error.problem) from None
    return rivals


def rival_plans(plan: FitPlan, cases: Sequence[Case], rivals: Sequence[Rival]) -> dict[str, FitPlan]:
    """By the names of their rows. Without `rivals`: the fit's own estimator, and all that suit the data."""
    if len(cases[0].donors) == 1:
        problem = "it ranks estimators by how well they predict each donor from the others, and there is one."
        raise SettingError("compare", f"{problem} Leave it out, or add donors.")
    if not rivals:
        others = [name for name in _suitable(plan) if name != _row_name(plan)]
        return {_row_name(plan): plan} | _plans(plan, cases, name_rivals(others, plan.options))
    return _plans(plan, cases, rivals)


def with_rivals(
    fit: FitResult,
    plans: Mapping[str, FitPlan],
    cases: Sequence[Case],
    own: tuple[Compared, Findings],
    cores: Cores,
) -> FitResult:
    """The fit with the table "comparison". `own` is what the fit itself found, which need not be repeated."""
    rows: list[dict[str, Any]] = []
    warnings: list[str] = []
    rounded: list[str] = []
    for name, plan in plans.items():
        try:
            is_own = plan.estimator == own[0].comparisons[0].estimator
            subject, findings = own if is_own else _fit_rival(plan, cases, cores)
            (placebos,) = (each for method, each in findings.items() if method.name == PlaceboInference.name)
        except Exception as error:
            placebos = failure(error)
        if placebos.status == "failed":
            warnings.append(f"The comparison leaves out {name!r}, which failed: {placebos.message}.")
            continue
        if placebos.status != "ok" and not is_own:
            warnings.append(f"In the comparison, {name!r} did not converge: {placebos.message}.")
        rows += _rows(name, cases[0].outcomes, subject, placebos)
        if not is_own and any(each.rounding_estimator is not each.estimator for each in subject.comparisons):
            rounded.append(name)
    if not rows:
        return replace(fit, warnings=(*fit.warnings, *warnings))
    table = pl.DataFrame(rows).sort(pl.col("outcome").cast(pl.Enum(cases[0].outcomes)), "prediction_error")
    if len(cases[0].outcomes) == 1:
        table = table.drop("outcome")
    notes = list(fit.notes)
    if rounded:
        notes.append(
            f"To save time, the comparison's placebos for {', '.join(rounded)} use outcomes rounded by under "
            "0.5% of a cell's spread, on average. The effects are exact. For an exact interval, fit that "
            "estimator alone."
        )
    tables = {**fit.tables, "comparison": table}
    return replace(fit, tables=tables, notes=tuple(notes), warnings=(*fit.warnings, *warnings))


def _suitable(plan: FitPlan) -> Sequence[str]:
    if plan.shape.dimension > 1:
        return _FOR_SEVERAL_OUTCOMES
    if plan.one_row:
        return _FOR_ONE_ROW
    return _FOR_FEW_VALUES if plan.functionals.values else _FOR_ONE_OUTCOME


def _plans(plan: FitPlan, cases: Sequence[Case], rivals: Sequence[Rival]) -> dict[str, FitPlan]:
    plans: dict[str, FitPlan] = {}
    for named, options in rivals:
        try:
            rival = make_plan(cases, named, options, plan.source)
        except InputError as error:
            raise SettingError("estimators", f"one of them does not suit these data: {error}") from None
        name, copies = _row_name(rival), 1
        while name in plans:  # the same class with other settings
            copies += 1
            name = f"{_row_name(rival)} ({copies})"
        plans[name] = rival
    return plans


def _row_name(plan: FitPlan) -> str:
    settings = plan.chosen.settings
    name = str(settings["solver"] or settings["estimator"])
    return name + CORRECTED if settings.get("correct") else name


def _fit_rival(plan: FitPlan, cases: Sequence[Case], cores: Cores) -> tuple[Compared, Findings]:
    with plan.chosen.blamed():
        comparisons = estimate_cases(plan, cases, cores, with_fitted=False)
    subject = comparisons[0] if len(cases) == 1 else event_study(cases, comparisons, plan.options)
    (placebos,) = (method for method in plan.inferences if method.name == PlaceboInference.name)
    quick = replace(placebos, options=replace(placebos.options, placebo_test=False, rounded_placebos=True))
    return subject, infer(plan, [quick], subject, cores)


def _rows(name: str, outcomes: Sequence[str], subject: Compared, placebos: Finding) -> list[dict[str, Any]]:
    bounds, average = placebos.bounds, (-1, slice(None), subject.functionals.mean)
    assert bounds is not None and bounds.level is not None
    columns = {
        "estimator": np.full(len(outcomes), name),
        "prediction_error": placebos.columns["prediction_error"],
        "effect": subject.gaps[average],
        "placebo_lower": bounds.lower[average],
        "placebo_upper": bounds.upper[average],
        "detectable": placebos.columns["detectable"],
        "placebo_level": bounds.level[average],
        "outcome": np.array(outcomes),
    }
    return pl.DataFrame(columns).to_dicts()
