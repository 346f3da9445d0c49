"""What to run: data-generating designs and the specs that cross them with methods."""

from ..solvers import PeriodSolver
from .data_file import DataFile
from .design import Design, Draw, Streams
from .designs import make_design
from .loading import bundled_specs, load_spec
from .spec import Spec
from .starter import init

__all__ = [
    "DataFile",
    "Design",
    "Draw",
    "PeriodSolver",
    "Spec",
    "Streams",
    "bundled_specs",
    "init",
    "load_spec",
    "make_design",
]
