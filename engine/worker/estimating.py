"""A method's fits to some draws, with all the refits that its tests and intervals need."""

import itertools
import re
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ...common.warnings import warn
from ...experiments.designs.design import Draw
from ...experiments.plugins.importing import describe, is_fault_of_code
from ...experiments.spec.method import Method
from ...solvers import Estimator, Panel, Problem
from ...solvers.effects.comparison import Compared, Comparison
from ...solvers.effects.event_study import EventStudy, Member
from ...solvers.effects.functionals import Functionals
from ...solvers.estimators.traits import Traits
from ...solvers.inference.method import Finding, Inference
from ...solvers.solver import Device


class FittedDraw(NamedTuple):
    """`findings` is empty if an estimate failed. A finding that failed leaves the estimates standing."""

    subject: Compared
    findings: dict[Inference, Finding]
    seconds: float


class _Setup(NamedTuple):
    """What a draw is fitted with: a panel for each treated unit, and numbers for each panel's units."""

    estimator: Estimator
    panels: list[Panel]
    rosters: list[list[int]]
    functionals: Functionals
    seed: int


def fit_draws(
    method: Method, draws: Sequence[Draw], seeds: Sequence[int], device: Device
) -> list[FittedDraw]:
    started = time.perf_counter()
    setups = [_set_up(method, draw, seed) for draw, seed in zip(draws, seeds, strict=True)]
    subjects = _compare(method, setups, device)
    sound = [each for each in subjects if all(unit.estimate.status != "failed" for unit in each.comparisons)]
    for subject in sound:
        _ = subject.laws  # now, so that a fault in them is not taken for one of a refit
    findings: dict[Compared, dict[Inference, Finding]] = {each: {} for each in subjects}
    for inference in method.inferences:
        for subject, finding in zip(sound, _infer(inference, sound), strict=True):
            findings[subject][inference] = finding
    seconds = (time.perf_counter() - started) / len(draws)
    return [FittedDraw(each, findings[each], seconds) for each in subjects]


def _set_up(method: Method, draw: Draw, seed: int) -> _Setup:
    """Settings that follow the data are filled in for each draw, as a fit to that draw would fill them."""
    panels, rosters = _panels(method, draw)
    traits = Traits(panels)
    suited = method.estimator.suited_to(traits)
    for warning in suited.warnings:
        as_in_specs = re.sub(r"`(\w+)='?([^`']+)'?`", r"`\1: \2`", warning)
        warn(f"method {method.family!r}: {as_in_specs}")
    functionals = Functionals(logged=draw.logged, values=traits.values, statistics=method.scored.statistics)
    return _Setup(suited.estimator, panels, rosters, functionals, seed)


def _panels(method: Method, draw: Draw) -> tuple[list[Panel], list[list[int]]]:
    """Each treated unit's, up to its last event time. Units that are untreated until then may be donors."""
    drawn, last = [unit.panel for unit in draw.units], method.procedure.last_event_time
    never_treated = range(len(drawn), len(drawn) + len(draw.panel.pre[0].donors))
    panels, rosters = [], []
    for unit, panel in enumerate(drawn):
        start = len(panel.pre)
        problems = (*panel.pre, *panel.post)[: None if last is None else start + last + 1]
        later = []
        if method.procedure.not_yet_treated:
            later = [other for other, each in enumerate(drawn) if len(each.pre) >= len(problems)]
            problems = tuple(
                Problem(each.treated, [*each.donors, *(drawn[other].pre[period].treated for other in later)])
                for period, each in enumerate(problems)
            )
        panels.append(Panel(problems[:start], problems[start:]))
        rosters.append([unit, *never_treated, *later])
    return panels, rosters


def _compare(method: Method, setups: Sequence[_Setup], device: Device) -> list[Compared]:
    """Draws that have one estimator share its batches."""
    subjects: list[Compared] = []
    for estimator, group in itertools.groupby(setups, lambda setup: setup.estimator):
        alike = list(group)
        fitted = [Panel(panel.pre) for setup in alike for panel in setup.panels]
        seeds = [setup.seed for setup in alike for _ in setup.panels]
        estimates = iter(estimator.fit(fitted, seeds, device))
        for setup in alike:
            units = [
                Comparison(estimator, panel, next(estimates), setup.functionals, device)
                for panel in setup.panels
            ]
            subjects.append(units[0] if len(units) == 1 else _pooled(method, units, setup.rosters))
    return subjects


def _pooled(method: Method, units: Sequence[Comparison], rosters: Sequence[Sequence[int]]) -> EventStudy:
    """Only tests use the held-out leads, which take refits."""
    members = []
    for unit, roster in zip(units, rosters, strict=True):
        comparison = replace(unit, with_fitted=method.has_refits)
        times = [period - len(unit.panel.pre) for period in comparison.periods]
        members.append(Member(comparison, times, populations=[1.0] * len(times), names=roster))
    return EventStudy(tuple(members), method.procedure.average)


def _infer(inference: Inference, subjects: Sequence[Compared]) -> list[Finding]:
    """If the batch raises, each is tried alone."""
    try:
        return inference.run(subjects)
    except (Exception, SystemExit) as error:
        if not is_fault_of_code(error):
            raise
        if len(subjects) == 1:
            return [Finding(status="failed", message=describe(error))]
        return [found for each in subjects for found in _infer(inference, [each])]
