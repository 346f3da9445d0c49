"""How cases are to be fitted. All that can be refused is refused here, before any time is spent."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..common.errors import InputError, SettingError
from ..engine.worker.devices import local_device
from ..engine.worker.provenance import code_version
from ..experiments.plugins.importing import execute
from ..microdata import Case
from ..solvers import Estimator, Panel, Problem
from ..solvers.distances.transport import has_distance, warm_up_distances
from ..solvers.estimators.effects import Functionals, few_values
from ..solvers.inference.bootstrap import Bootstrap
from ..solvers.inference.misfit import Distance, chosen_distance
from ..solvers.inference.placebo import Placebos
from ..solvers.problem import Shape
from ..solvers.solver import Device
from .choice import Choice, Request, choose
from .options import FitOptions


@dataclass(frozen=True)
class Plan:
    """One plan serves all the treated units of a fit. `source` says where the data came from.

    With `one_row` a cell there are no distributions, so only the mean is reported.
    """

    choice: Choice
    options: FitOptions
    functionals: Functionals
    one_row: bool
    distance: Distance
    device: Device
    shape: Shape
    source: Mapping[str, Any]

    @property
    def estimator(self) -> Estimator:
        return self.choice.estimator

    @property
    def placebos(self) -> Placebos | None:
        options = self.options
        return Placebos(options.level, options.treated_in_pool, self.distance) if options.placebo else None

    @property
    def bootstrap(self) -> Bootstrap | None:
        draws = 0 if self.one_row else self.options.bootstrap
        return Bootstrap(draws, draws, self.options.level) if draws else None

    @property
    def preparations(self) -> list[Callable[[], object]]:
        """What a process does, in this order, before it works. A plug-in's class exists only once run."""
        return [
            *([functools.partial(execute, self.choice.code)] if self.choice.code else []),
            functools.partial(warm_up_distances, self.shape.dimension),
            functools.partial(self.estimator.warm_up, self.shape, self.device),
        ]

    @property
    def settings(self) -> dict[str, Any]:
        left_out = {"workers", "device", "quantiles", "aggregation", "correct"}
        options = self.options.model_dump(mode="json", exclude=left_out)
        used = {"distance": self.distance, "device": self.device, "wdsc": code_version(Path(__file__).parent)}
        return {**self.source, **self.choice.settings, **options, **used}

    @property
    def notes(self) -> Iterator[str]:
        yield from self.choice.notes
        if self.one_row:
            yield "One row a cell shows no distribution, so only the effect on the mean is reported."
        if self.options.standardize:
            yield "W1 and `eta` are in standard deviations within a cell. Effects are in the data's units."
        if self.distance == "sliced":
            why = ", as exact W1 is out of reach or mostly noise here" * (self.options.distance == "auto")
            yield f"Distances are sliced W1, the mean of W1 over many directions{why}."

    @property
    def warnings(self) -> Iterator[str]:
        yield from self.choice.warnings
        if self.choice.solver is not None:
            yield from self.choice.solver.doubts_about(self.shape)
        if self.options.bootstrap and self.one_row:
            yield (
                "One row a cell leaves nothing to resample, so there are no bootstrap intervals. Those of "
                "`placebo=True` need no resampling."
            )

    def panel(self, case: Case) -> Panel:
        """As it is fitted. Its `post` holds every period after the fitted ones."""
        return _panel(case, self.functionals.scales)


def make_plan(
    cases: Sequence[Case], request: Request, options: FitOptions, source: Mapping[str, Any]
) -> Plan:
    problems = [problem for case in cases for problem in (*case.panel.pre, *case.gap, *case.panel.post)]
    one_row = _has_one_row_a_cell(problems)
    values = () if one_row else few_values(problems)
    scales = (
        _standard_deviations([p for case in cases for p in case.panel.pre]) if options.standardize else None
    )
    panels = [_panel(case, scales) for case in cases]
    choice = choose(request, options, panels, len(values), one_row=one_row)
    sliced = any(chosen_distance(panel, options.distance) == "sliced" for panel in panels)
    shape = panels[0].pre[0].shape
    with choice.blamed():
        plan = Plan(
            choice=choice,
            options=options,
            functionals=Functionals(options.quantiles, cases[0].logged, scales, values),
            one_row=one_row,
            distance="sliced" if sliced else "exact",
            device=local_device([choice.estimator], [shape], options.device),
            shape=shape,
            source=source,
        )
        for panel in panels:
            _check(plan, panel)
    return plan


def _check(plan: Plan, panel: Panel) -> None:
    for problem in panel.pre:
        plan.estimator.check(problem.shape, len(panel.pre))
    if plan.placebos:
        plan.placebos.check(plan.estimator, panel)
    if plan.options.distance == "sliced" and plan.shape.dimension == 1:
        raise SettingError("distance", "for one outcome, sliced W1 is W1 itself. Leave it out.")
    if plan.distance == "exact" and not all(has_distance(each.shape) for each in (*panel.pre, *panel.post)):
        raise InputError("these samples are too large for exact W1. Use `distance='sliced'`.")


def _panel(case: Case, scales: Sequence[float] | None) -> Panel:
    raw = Panel(case.panel.pre, (*case.gap, *case.panel.post))
    return raw if scales is None else raw.with_samples(lambda sample: sample.scaled(1 / np.array(scales)))


def _has_one_row_a_cell(problems: Sequence[Problem]) -> bool:
    """A few doubled rows do not turn aggregates into micro-data, nor does repeating each of them."""
    cells = [cell for problem in problems for cell in problem.units]
    return (
        all(len(cell.mass) == 1 for cell in cells) or sum(cell.size == 1 for cell in cells) > len(cells) / 2
    )


def _standard_deviations(fitted: Sequence[Problem]) -> tuple[float, ...]:
    """Each outcome's, within a unit and period, averaged over the fitted periods and all units alike."""
    cells = [unit for problem in fitted for unit in problem.units]
    squares = ((each.points - np.average(each.points, 0, each.mass)) ** 2 for each in cells)
    variances = np.mean(
        [np.average(part, 0, each.mass) for part, each in zip(squares, cells, strict=True)], 0
    )
    return tuple(np.where(variances > 0, np.sqrt(variances), 1.0).tolist())
