"""A checked spec, with its grids expanded into cells and methods."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...solvers.distances.reported import Distances
from ..designs.design import Design
from ..measures.precision import Precision
from ..plugins.code import Code
from ..plugins.own_measures import OwnMeasure
from .method import Method
from .scored import Scored

__all__ = [
    "DESIGN",
    "NO_GRID",
    "Cell",
    "Method",
    "Spec",
    "label",
    "measure_part",
    "method_part",
    "statistic_part",
]

NO_GRID = "base"
DESIGN = "design"


@dataclass(frozen=True)
class Cell:
    name: str
    design: Design
    code: Code | None = None

    @property
    def settings(self) -> dict[str, Any]:
        """Everything that decides this cell's data, defaults included."""
        return {
            "name": self.code.name if self.code else self.design.name,
            **self.design.model_dump(mode="json"),
        }

    @property
    def written(self) -> dict[str, Any]:
        """The settings as a spec gives them: a file is its path."""
        paths = {key: str(file.path) for key, file in self.design.data_files.items()}
        return self.settings | paths | ({"name": self.code.reference} if self.code else {})


@dataclass(frozen=True)
class Spec:
    """A checked study, as `load_spec` returns it.

    Attributes:
        name: Its label in tables and reports.
        description: Shown in the report.
        seed: With a replication's number, it decides every random draw.
        replications: For each cell and method. With `precision`, the greatest number.
        axes: The design's settings that the grid varies.
        cells: One for each point of the grid, with its `name` and `design`.
        methods: Each with its `name` and `estimator`, and its `solver` if it is a synthetic control.
        resolved: The spec as a dictionary with defaults filled in. Loading it gives this spec again.
        precision: The Monte Carlo error at which cells stop, if there is one.
        distances: How `objective`, `w1`, `w2` and `post_w1` are measured: "exact", "sliced" or "none".
    """

    name: str
    description: str
    seed: int
    replications: int
    axes: tuple[str, ...]
    cells: tuple[Cell, ...]
    methods: tuple[Method, ...]
    resolved: Mapping[str, Any]
    precision: Precision | None = None
    distances: Distances = "exact"

    @property
    def measures(self) -> tuple[OwnMeasure, ...]:
        """The user's own, which every method has."""
        return self.methods[0].measures

    @property
    def scored(self) -> Scored:
        """The statistics whose effects are scored, which are the same for every method."""
        return self.methods[0].scored

    @property
    def code(self) -> dict[str, Code]:
        """The plug-ins, by the part of the spec that names them."""
        parts = {DESIGN: self.cells[0].code} | {method_part(each.family): each.code for each in self.methods}
        parts |= {measure_part(each.name): each.code for each in self.measures}
        parts |= {statistic_part(each.name): each.code for each in self.scored.own}
        return {part: code for part, code in parts.items() if code}


def method_part(family: str) -> str:
    return f"methods.{family}"


def measure_part(name: str) -> str:
    return f"measures.{name}"


def statistic_part(name: str) -> str:
    return f"effects.statistics.{name}"


def label(values: Mapping[str, Any]) -> str:
    """A point of a grid as text, such as "epsilon=0.01,n=300"."""
    return ",".join(f"{key}={_value_label(value)}" for key, value in values.items())


def _value_label(value: Any) -> str:
    if isinstance(value, list):
        return "/".join(map(_value_label, value))
    return str(value).lower().removesuffix(".0")
