"""What to run: data-generating designs and the specs that cross them with methods."""

import importlib
from types import ModuleType

from ..solvers import Estimator, PeriodSolver
from ..solvers.estimators.prediction import Prediction
from .designs.data_file import DataFile
from .designs.design import Design, Draw, Streams
from .designs.registry import make_design
from .plugins.own_measures import Result
from .spec.checked import Spec
from .spec.loading import bundled_specs, load_spec
from .spec.starter import init

__all__ = [
    "DataFile",
    "Design",
    "Draw",
    "Estimator",
    "PeriodSolver",
    "Prediction",
    "Result",
    "Spec",
    "Streams",
    "bundled_specs",
    "init",
    "load_spec",
    "make_design",
]


def __getattr__(name: str) -> ModuleType:
    if name == "microdata":  # it loads polars, which actors do without
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
