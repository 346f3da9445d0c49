"""A row's columns `objective`, `w1`, `w2` and `post_w1`, measured as the spec's `distances` says."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...experiments.spec.method import Method
from ...solvers import Panel, Sample
from ...solvers.distances.reported import reported_distance
from ...solvers.distances.transport import entropy_term
from ...solvers.effects.comparison import Comparison
from ...solvers.exact.solver import Exact
from ...solvers.uniform import Uniform
from ...solvers.wgan import Wgan
from ..store.rows import Row


def distance_columns(method: Method, comparison: Comparison, untreated_laws: Sequence[Sample]) -> Row:
    """`untreated_laws` has the truth in each treated period, or is empty if the design does not know it."""
    if method.distances == "none":
        return {}
    fitted = _fitted_laws(comparison)
    later = zip(comparison.counterfactuals.values(), untreated_laws, strict=False)
    w1 = [reported_distance(law, observed, 1, method.distances) for observed, law in fitted]
    w2 = [reported_distance(law, observed, 2, method.distances) for observed, law in fitted]
    post = [reported_distance(law, untreated, 1, method.distances) for law, untreated in later]
    return {
        "objective": _objectives(method, comparison, w1) or None,
        "w1": w1,
        "w2": w2,
        "post_w1": sum(post) / len(post) if post else None,
    }


def _fitted_laws(comparison: Comparison) -> list[tuple[Sample, Sample]]:
    """Each fitted period's observed law and its fit: by its own weights if it has some."""
    solver = comparison.estimator.weight_solver()
    solutions, pre = comparison.estimate.solutions, comparison.panel.pre
    if solver is None or len(solutions) != len(pre):
        return list(replace(comparison, panel=Panel(pre), with_fitted=True).laws)
    return [
        (problem.treated, solver.counterfactual(solution.weights, problem.donors))
        for solution, problem in zip(solutions, pre, strict=True)
    ]


def _objectives(method: Method, comparison: Comparison, w1: list[float]) -> list[float]:
    """The solvers that share Liu's objective must report it in one kind of distance, to be compared."""
    solver = comparison.estimator.weight_solver()  # not the method's, whose `eta` may yet follow the data
    solutions = comparison.estimate.solutions
    is_sliced = method.distances == "sliced" and comparison.panel.pre[0].treated.dimension > 1
    if not (is_sliced and isinstance(solver, Exact | Wgan | Uniform)):
        return [solution.objective for solution in solutions]
    by_solution = w1 if len(solutions) == len(w1) else [float(np.mean(w1))]  # a joint fit has one
    return [
        distance + entropy_term(solution.weights, solver.eta)
        for distance, solution in zip(by_solution, solutions, strict=True)
    ]


def advice_on_distances(distances: str, distance_seconds: float, seconds: float) -> str:
    """What to tell a user whose rows spent that long on distances. Empty unless it is most of their time."""
    if distance_seconds <= seconds / 2:
        return ""
    remedy = "'distances: none' leaves those columns empty"
    if distances == "exact":
        remedy = f"'distances: sliced' is far quicker, and {remedy}"
    return (
        f"{distance_seconds / seconds:.0%} of the time goes to the distances behind objective, w1, w2 and "
        f"post_w1, which change no estimate. In the spec of a new run, {remedy}."
    )
