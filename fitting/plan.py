"""How cases are to be fitted. All that can be refused is refused here, before any time is spent."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..common.errors import InputError, SettingError
from ..common.text import rounded
from ..engine.worker.devices import local_device
from ..engine.worker.payoff import Workload, workload
from ..engine.worker.provenance import code_version
from ..experiments.plugins.importing import execute
from ..microdata import Case
from ..solvers import Estimator, Panel, Problem
from ..solvers.distances.transport import has_distance, warm_up_distances
from ..solvers.effects.functionals import Functionals
from ..solvers.effects.statistics import MEAN, STATISTICS, Statistic, below, between
from ..solvers.estimators.traits import Traits
from ..solvers.inference.distance import Distance, chosen_distance
from ..solvers.inference.method import Inference, InferenceOptions
from ..solvers.inference.registry import requested
from ..solvers.problem import Shape
from ..solvers.solver import Device
from .chosen_estimator import ChosenEstimator, NamedEstimator, choose_estimator
from .options import FitOptions


@dataclass(frozen=True)
class FitPlan:
    """One plan serves all the treated units of a fit. `source` says where the data came from.

    With `one_row` a cell there are no distributions, so only the mean is reported.
    """

    chosen: ChosenEstimator
    options: FitOptions
    functionals: Functionals
    one_row: bool
    distance: Distance
    device: Device
    shape: Shape
    source: Mapping[str, Any]
    threshold_notes: tuple[str, ...] = ()

    @property
    def estimator(self) -> Estimator:
        return self.chosen.estimator

    @property
    def statistics(self) -> dict[str, Statistic]:
        return {each.name: each for each in self.functionals.statistics}

    @property
    def draws(self) -> int:
        """Of the bootstrap."""
        return 0 if self.one_row else self.options.bootstrap

    @property
    def inferences(self) -> tuple[Inference, ...]:
        options = InferenceOptions(
            level=self.options.level,
            placebo=self.options.placebo,
            treated_in_pool=self.options.treated_in_pool,
            distance=self.distance,
            weight_draws=self.draws,
            effect_draws=self.draws,
        )
        return requested(options)

    @property
    def preparations(self) -> list[Callable[[], object]]:
        """What a process does, in this order, before it works. A plug-in's class exists only once run."""
        return [
            *([functools.partial(execute, self.chosen.code)] if self.chosen.code else []),
            functools.partial(warm_up_distances, self.shape.dimension),
            functools.partial(self.estimator.warm_up, self.shape, self.device),
        ]

    @property
    def settings(self) -> dict[str, Any]:
        options = self.options.model_dump(mode="json", exclude={"workers", "aggregation", "correct"})
        used = {"distance": self.distance, "device": self.device, "wdsc": code_version(Path(__file__).parent)}
        return {**self.source, **self.chosen.settings, **options, **used}

    @property
    def notes(self) -> Iterator[str]:
        yield from self.chosen.notes
        yield from self.threshold_notes
        if self.one_row:
            yield "One row a cell shows no distribution, so only the effect on the mean is reported."
        if self.options.standardize:
            yield "W1 and `eta` are in standard deviations within a cell. Effects are in the data's units."
        if self.distance == "sliced":
            note = "Distances are sliced W1, the mean of W1 over many directions"
            if self.options.distance == "auto":
                note += ", as exact W1 is out of reach or mostly noise here"
            yield f"{note}."

    @property
    def warnings(self) -> Iterator[str]:
        yield from self.chosen.warnings
        if self.chosen.solver is not None:
            yield from self.chosen.solver.doubts_about(self.shape)
        if self.options.bootstrap and self.one_row:
            yield (
                "One row a cell leaves nothing to resample, so there are no bootstrap intervals. Those of "
                "`placebo=True` need no resampling."
            )

    def panel(self, case: Case) -> Panel:
        """As it is fitted. Its `post` holds every period after the fitted ones."""
        return _panel(case, self.functionals.scales)


def make_plan(
    cases: Sequence[Case], named: NamedEstimator, options: FitOptions, source: Mapping[str, Any]
) -> FitPlan:
    fitted = [problem for case in cases for problem in case.panel.pre]
    scales = _standard_deviations(fitted) if options.standardize else None
    unscaled = Traits([_panel(case, None) for case in cases])
    panels = [_panel(case, scales) for case in cases]
    chosen = choose_estimator(named, options, unscaled if scales is None else Traits(panels))
    sliced = any(chosen_distance(panel, options.distance) == "sliced" for panel in panels)
    shape, statistics = panels[0].pre[0].shape, _statistics(options.below, one_row=unscaled.one_row)
    with chosen.blamed():
        plan = FitPlan(
            chosen=chosen,
            options=options,
            functionals=Functionals(options.quantiles, cases[0].logged, scales, unscaled.values, statistics),
            one_row=unscaled.one_row,
            distance="sliced" if sliced else "exact",
            device="cpu",
            shape=shape,
            source=source,
            threshold_notes=tuple(_threshold_notes(cases, options.below)),
        )
        _check(plan, cases, panels)
        device = local_device(plan.estimator, shape, options.device, _workload(plan, panels))
    return replace(plan, device=device)


def _workload(plan: FitPlan, panels: Sequence[Panel]) -> Workload | None:
    problems = 0
    for panel in panels:
        refits = sum(method.refits(len(panel.pre[0].donors)) for method in plan.inferences)
        problems += len(panel.pre) * (1 + refits)
    return workload(plan.estimator, plan.shape, problems, exact_distances=problems)


def _statistics(thresholds: Sequence[float], *, one_row: bool) -> tuple[Statistic, ...]:
    if not one_row:
        bins = itertools.starmap(between, itertools.pairwise(thresholds))
        return (*STATISTICS.values(), *map(below, thresholds), *bins)
    if thresholds:
        raise SettingError("below", "one row a cell shows no distribution, and so no shares. Leave it out.")
    return (STATISTICS[MEAN],)


def _threshold_notes(cases: Sequence[Case], thresholds: Sequence[float]) -> Iterator[str]:
    """A threshold beyond all the data is probably in the wrong units."""
    if not thresholds:
        return
    cells = [cell.points for case in cases for problem in case.problems for cell in problem.units]
    ends = np.array([min(each.min() for each in cells), max(each.max() for each in cells)])
    with np.errstate(over="ignore"):
        low, high = np.exp(ends) if cases[0].logged else ends
    for threshold in thresholds:
        if not low < threshold <= high:
            units = ", before any logarithm," if cases[0].logged else ""
            yield (
                f"`below={threshold:.15g}` parts no rows, since the outcome{units} runs from "
                f"{rounded(low)} to {rounded(high)}."
            )


def _check(plan: FitPlan, cases: Sequence[Case], panels: Sequence[Panel]) -> None:
    for case, panel in zip(cases, panels, strict=True):
        for problem in panel.pre:
            plan.estimator.check(problem.shape, len(panel.pre))
        if plan.options.placebo and len(cases) > 1 and len(case.donors) == 1:
            raise InputError(
                f"placebos need at least two donors for each treated unit, and {case.treated!r} has one. "
                "Leave out `placebo`, or end earlier with `last` or `window`, so that more units are donors."
            )
    for method in plan.inferences:
        method.check(plan.estimator, panels)
    if plan.options.distance == "sliced" and plan.shape.dimension == 1:
        raise SettingError("distance", "for one outcome, sliced W1 is W1 itself. Leave it out.")
    problems = (problem for panel in panels for problem in (*panel.pre, *panel.post))
    if plan.distance == "exact" and not all(has_distance(each.shape) for each in problems):
        raise InputError("these samples are too large for exact W1. Use `distance='sliced'`.")


def _panel(case: Case, scales: Sequence[float] | None) -> Panel:
    raw = Panel(case.panel.pre, (*case.gap, *case.panel.post))
    return raw if scales is None else raw.with_samples(lambda sample: sample.scaled(1 / np.array(scales)))


def _standard_deviations(fitted: Sequence[Problem]) -> tuple[float, ...]:
    """Each outcome's, within a unit and period, averaged over the fitted periods and all units alike."""
    variances = []
    for cell in (unit for problem in fitted for unit in problem.units):
        deviations = cell.points - np.average(cell.points, axis=0, weights=cell.mass)
        variances.append(np.average(deviations**2, axis=0, weights=cell.mass))
    mean = np.mean(variances, axis=0)
    return tuple(np.where(mean > 0, np.sqrt(mean), 1.0).tolist())
