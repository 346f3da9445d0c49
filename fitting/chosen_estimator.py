"""The estimator of a fit: what the user asked for, completed with the defaults that suit the data."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from ..common.errors import InputError, RunError, SettingError
from ..common.settings import Settings
from ..experiments.plugins.code import Code
from ..experiments.plugins.finding import find_estimator, find_solver
from ..experiments.plugins.importing import blaming
from ..solvers import Estimator, Solver
from ..solvers.estimators.synthetic import SyntheticControl
from ..solvers.estimators.traits import Traits
from ..solvers.least_squares import Quantile
from ..solvers.registry import solver_class
from .options import FitOptions

Kind = TypeVar("Kind", bound=Settings)


@dataclass(frozen=True)
class NamedEstimator:
    """What the user asked for, before the data are read.

    Attributes:
        estimator: None for a synthetic control, which is built once the data are known.
        solver: The synthetic control's. None leaves it to the data.
        settings: The solver's.
        code: The text of a plug-in.
        auto_eta: Whether `eta` follows the data.
    """

    estimator: Estimator | None = None
    solver: Solver | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    code: Code | None = None
    auto_eta: bool = False


@dataclass(frozen=True)
class ChosenEstimator:
    """`code` is the text of a plug-in. `notes` say which defaults the data changed."""

    estimator: Estimator
    code: Code | None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def solver(self) -> Solver | None:
        return self.estimator.weight_solver()

    @property
    def settings(self) -> dict[str, Any]:
        """As a fit records them."""
        estimator, solver = self.estimator, self.solver
        named = estimator if solver is None else solver
        name = self.code.name if self.code else getattr(named, "name", type(named).__name__)
        own = named.model_dump(mode="json")
        if solver is None:
            return {"estimator": name, "solver": None, "solver_options": own}
        shared = estimator.model_dump(mode="json", include={"aggregation", "correct"})
        return {"estimator": SyntheticControl.name, "solver": name, "solver_options": own} | shared

    def blamed(self) -> contextlib.AbstractContextManager[None]:
        """Within this, a fault in a plug-in is reported with its line."""
        return blaming(passing=(InputError, RunError)) if self.code else contextlib.nullcontext()


def name_estimator(
    estimator: object, solver: object, settings: Mapping[str, Any], eta: object, options: FitOptions
) -> NamedEstimator:
    """Refuses what is wrong whatever the data, so that no one waits for a large file first."""
    if eta is not None and "eta" in settings:
        raise SettingError("eta", "it is given twice, here and among the solver's options. Give it once.")
    settings = dict(settings) if eta is None else {**settings, "eta": eta}
    found, code = (estimator, None) if isinstance(estimator, Estimator) else find_estimator(estimator, Path())
    may_give_intervals = options.placebo or options.bootstrap or code or isinstance(found, Estimator)
    if options.is_changed("level") and not may_give_intervals:
        raise SettingError("level", "there are no intervals to give it to. Add `placebo=True`.")
    if found is not SyntheticControl:
        given = {"solver": solver, "aggregation": options.aggregation, "correct": options.correct or None}
        for key, value in given.items():
            if value is not None:
                problem = "it belongs to the default estimator, 'synthetic'. Leave it out, or `estimator`."
                raise SettingError(key, problem)
        return NamedEstimator(_built(found, settings), code=code)
    named: type[Solver] | Solver | None = None
    if solver is not None:
        named, code = (solver, None) if isinstance(solver, Solver) else find_solver(solver, Path())
    # A finished solver keeps its eta, and so does a plug-in, whose setting may mean anything.
    auto_eta = "eta" not in settings and code is None and not isinstance(solver, Solver)
    if code is None and settings.get("eta") == "auto":
        del settings["eta"]
        auto_eta = True
    built = None if named is None else _built(named, settings)
    return NamedEstimator(solver=built, settings=settings, code=code, auto_eta=auto_eta)


def choose_estimator(named: NamedEstimator, options: FitOptions, traits: Traits) -> ChosenEstimator:
    """One estimator for all the treated units."""
    estimator = named.estimator
    if estimator is None:
        solver = named.solver or _built(_default_solver(traits, named.settings), named.settings)
        estimator = SyntheticControl.build(
            {
                "solver": solver,
                "aggregation": options.aggregation or "auto",
                "correct": options.correct,
                "auto_eta": named.auto_eta and "eta" in type(solver).model_fields,
            }
        )
    suited = estimator.suited_to(traits)
    return ChosenEstimator(suited.estimator, named.code, suited.notes, suited.warnings)


def _default_solver(traits: Traits, settings: Mapping[str, Any]) -> type[Solver]:
    if traits.outcomes > 1:
        return solver_class("wgan")
    is_classic = traits.one_row and settings.keys() <= Quantile.model_fields.keys()
    return solver_class("quantile" if is_classic else "exact")


def _built(named: type[Kind] | Kind, settings: Mapping[str, Any]) -> Kind:
    if not isinstance(named, type) and not settings:
        return named
    kind, own = (named, {}) if isinstance(named, type) else (type(named), dict(named))
    if "eta" in settings and "eta" not in kind.model_fields:
        role = "solver" if issubclass(kind, Solver) else "estimator"
        raise SettingError("eta", f"this {role} has no entropy term. Leave `eta` out.")
    return kind.build(own | {key: _as_typed(kind, key, value) for key, value in settings.items()})


def _as_typed(kind: type[Settings], key: str, value: Any) -> Any:
    """Text such as "1,2" or "[1, 2]" is a list where the setting takes one. pydantic reads the rest."""
    if not isinstance(value, str) or key not in kind.model_fields:
        return value
    annotation = kind.model_fields[key].annotation
    types = [get_origin(each) or each for each in (annotation, *get_args(annotation))]
    if type(None) in types and value.lower() in ("none", "null"):
        return None
    lists = (list, tuple, set, frozenset, Sequence)
    if types[0] in lists or (any(each in lists for each in types) and {",", "["} & set(value)):
        parts = value.strip().removeprefix("[").removesuffix("]").split(",")
        return [part.strip() for part in parts if part.strip()]
    return value
