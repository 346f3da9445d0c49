"""A method's fits to some draws, with all the refits that its tests and intervals need."""

import itertools
import re
import time
from collections.abc import Sequence
from typing import NamedTuple

from ...common.warnings import warn
from ...experiments.designs.design import Draw
from ...experiments.plugins.importing import describe, is_fault_of_code
from ...experiments.spec.method import Method
from ...solvers import Estimate, Estimator, Panel
from ...solvers.effects.comparison import Comparison
from ...solvers.effects.functionals import Functionals
from ...solvers.estimators.traits import Traits
from ...solvers.inference.method import Finding, Inference
from ...solvers.solver import Device


class FittedDraw(NamedTuple):
    """`findings` is empty if the estimate failed. A finding that failed leaves the estimate standing."""

    comparison: Comparison
    findings: dict[Inference, Finding]
    seconds: float

    @property
    def estimate(self) -> Estimate:
        return self.comparison.estimate


def fit_draws(
    method: Method, draws: Sequence[Draw], seeds: Sequence[int], device: Device
) -> list[FittedDraw]:
    started = time.perf_counter()
    comparisons = _compare(method, draws, seeds, device)
    sound = [each for each in comparisons if each.estimate.status != "failed"]
    findings: dict[Comparison, dict[Inference, Finding]] = {each: {} for each in comparisons}
    for inference in method.inferences:
        for comparison, finding in zip(sound, _infer(inference, sound), strict=True):
            findings[comparison][inference] = finding
    seconds = (time.perf_counter() - started) / len(draws)
    return [FittedDraw(each, findings[each], seconds) for each in comparisons]


def _compare(method: Method, draws: Sequence[Draw], seeds: Sequence[int], device: Device) -> list[Comparison]:
    """Settings that follow the data are filled in for each draw, as a fit to that draw would fill them."""
    traits = [Traits([draw.panel]) for draw in draws]
    estimators = [_suited(method, each) for each in traits]
    comparisons = []
    for estimator, group in itertools.groupby(range(len(draws)), estimators.__getitem__):
        alike = list(group)
        panels = [Panel(draws[each].panel.pre) for each in alike]
        estimates = estimator.fit(panels, [seeds[each] for each in alike], device)
        for each, estimate in zip(alike, estimates, strict=True):
            functionals = Functionals(logged=draws[each].logged, values=traits[each].values)
            comparisons.append(Comparison(estimator, draws[each].panel, estimate, functionals, device))
    return comparisons


def _suited(method: Method, traits: Traits) -> Estimator:
    suited = method.estimator.suited_to(traits)
    for warning in suited.warnings:
        as_in_specs = re.sub(r"`(\w+)='?([^`']+)'?`", r"`\1: \2`", warning)
        warn(f"method {method.family!r}: {as_in_specs}")
    return suited.estimator


def _infer(inference: Inference, comparisons: Sequence[Comparison]) -> list[Finding]:
    """If the batch raises, each is tried alone."""
    try:
        return inference.run(comparisons)
    except (Exception, SystemExit) as error:
        if not is_fault_of_code(error):
            raise
        if len(comparisons) == 1:
            return [Finding(status="failed", message=describe(error))]
        return [found for each in comparisons for found in _infer(inference, [each])]
