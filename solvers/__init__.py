"""The mathematics: problems, solvers and the estimators built on them. No files, no Ray."""

from ..common.errors import InputError
from .distances.transport import wasserstein
from .estimators.estimator import Estimate, Estimator
from .estimators.registry import make_estimator
from .estimators.synthetic import estimate
from .inference.bootstrap import Intervals, bootstrap_intervals
from .inference.permutation import Placebo
from .inference.placebo import placebo_tests
from .period_solver import PeriodSolver
from .problem import Panel, Problem, Solution
from .registry import make_solver
from .sample import Sample
from .solver import Solver

__all__ = [
    "Estimate",
    "Estimator",
    "InputError",
    "Intervals",
    "Panel",
    "PeriodSolver",
    "Placebo",
    "Problem",
    "Sample",
    "Solution",
    "Solver",
    "bootstrap_intervals",
    "estimate",
    "make_estimator",
    "make_solver",
    "placebo_tests",
    "wasserstein",
]
