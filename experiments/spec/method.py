"""One way of estimating in a study: an estimator, and the tests and intervals around it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ...solvers import Estimator, Solver
from ...solvers.distances.reported import Distances
from ...solvers.estimators.synthetic import SyntheticControl
from ...solvers.inference.method import Inference
from ...solvers.inference.registry import INFERENCES
from ...solvers.registry import SOLVERS
from ..plugins.code import Code
from ..plugins.own_measures import OwnMeasure
from ..procedure import INTERVAL_LEVEL, LEVEL, Procedure
from .scored import Scored

Kind = type[Solver] | type[Estimator]  # what a method names. A solver stands for its synthetic control

SYNTHETIC_KEYS = ("aggregation", "correct")


@dataclass(frozen=True)
class Method:
    """`family` is the name in the spec, and `varied` holds this method's values from the family's grid.

    `code` is that of a user's own solver or estimator. `kinds_of_inference` are those registered where the
    spec was loaded, since a worker's registry may lack an addition.
    """

    name: str
    family: str
    varied: Mapping[str, Any]
    estimator: Estimator
    procedure: Procedure
    code: Code | None = None
    measures: tuple[OwnMeasure, ...] = ()
    distances: Distances = "exact"
    scored: Scored = field(default_factory=Scored)
    kinds_of_inference: tuple[type[Inference], ...] = field(default_factory=lambda: tuple(INFERENCES))

    @property
    def solver(self) -> Solver | None:
        return self.estimator.weight_solver()

    @property
    def key(self) -> str:
        """The one of "solver" and "estimator" under which its settings name it."""
        return "estimator" if self.solver is None else "solver"

    @property
    def named(self) -> Solver | Estimator:
        return self.estimator if self.solver is None else self.solver

    @property
    def codes(self) -> tuple[Code, ...]:
        """All of the user's code that its rows need, but for the design's."""
        functions = tuple(each.code for each in (*self.measures, *self.scored.own))
        return (self.code, *functions) if self.code else functions

    @property
    def inferences(self) -> tuple[Inference, ...]:
        asked = (kind.requested(self.procedure.options) for kind in self.kinds_of_inference)
        return tuple(inference for inference in asked if inference is not None)

    @property
    def offers(self) -> set[str]:
        """What measures may need of it. A plug-in may or may not give weights, so it is let do both."""
        procedure, weights = self.procedure, self.estimator.gives_weights
        has = {
            "weights": weights is not False,
            "placebo": procedure.placebo,
            "bootstrap": procedure.bootstrap and weights is not False,
            "bands": procedure.bands or (procedure.bootstrap and weights is not True),
        }
        return {name for name, found in has.items() if found}

    def refits(self, donors: int) -> int:
        """How many more panels than the drawn one a replication fits."""
        return sum(inference.refits(donors) for inference in self.inferences)

    @property
    def has_refits(self) -> bool:
        """Whether it has a placebo test or a bootstrap."""
        return self.refits(donors=1) > 0

    @property
    def settings(self) -> dict[str, Any]:
        """Everything that decides this method's estimates, defaults included."""
        own, shared = self.named.model_dump(mode="json"), self.procedure.model_dump(mode="json")
        if self.solver is not None:
            shared = self.estimator.model_dump(mode="json", include=set(SYNTHETIC_KEYS)) | shared
            if dict(self.estimator)["auto_eta"]:
                own["eta"] = "auto"
        if "level" in own:
            shared[INTERVAL_LEVEL] = shared["level"]
        name = self.code.name if self.code else self.named.name
        return {self.key: name} | own | {key: value for key, value in shared.items() if key not in own}

    @property
    def written(self) -> dict[str, Any]:
        return self.settings | ({self.key: self.code.reference} if self.code else {})


def keys_of(kind: Kind) -> set[str]:
    """The settings that a method with this solver or estimator takes."""
    synthetic = SYNTHETIC_KEYS if issubclass(kind, Solver) else ()
    level = (INTERVAL_LEVEL,) if "level" in kind.model_fields else ()
    return {*kind.model_fields, *Procedure.model_fields, *synthetic, *level}


def build_parts(kind: Kind, options: Mapping[str, Any]) -> tuple[Estimator, Procedure]:
    """A plug-in's own setting keeps its meaning, even where specs have a key of that name."""
    own = dict(options)

    def take(keys: tuple[str, ...]) -> dict[str, Any]:
        return {key: own.pop(key) for key in keys if key in own and key not in kind.model_fields}

    shared = take(tuple(Procedure.model_fields))
    if "level" in kind.model_fields:
        shared["level"] = own.pop(INTERVAL_LEVEL, LEVEL)
    procedure = Procedure.build(shared)
    if issubclass(kind, Estimator):
        return kind.build(own), procedure
    synthetic = take(SYNTHETIC_KEYS)
    if own.get("eta") == "auto" and kind in SOLVERS.values():
        del own["eta"]
        synthetic["auto_eta"] = True
    return SyntheticControl.build(synthetic | {"solver": kind.build(own)}), procedure
