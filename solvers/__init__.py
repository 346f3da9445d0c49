"""The mathematics: problems, solvers and the estimators built on them. No files, no Ray."""

from .distances import wasserstein
from .errors import InputError
from .estimator import Estimate, estimate
from .problem import Panel, Problem, Solution
from .registry import make_solver
from .sample import Sample
from .solver import Solver

__all__ = [
    "Estimate",
    "InputError",
    "Panel",
    "Problem",
    "Sample",
    "Solution",
    "Solver",
    "estimate",
    "make_solver",
    "wasserstein",
]
