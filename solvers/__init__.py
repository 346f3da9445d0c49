"""The mathematics: problems, solvers and the estimators built on them. No files, no Ray."""

from .errors import InputError
from .problem import Panel, Problem, Solution
from .registry import make_solver
from .sample import Sample
from .solver import Solver

__all__ = ["InputError", "Panel", "Problem", "Sample", "Solution", "Solver", "make_solver"]
