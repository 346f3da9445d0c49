"""A method's settings as a run has stored them, perhaps before some of today's existed."""

from collections.abc import Container, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...common.warnings import Note, warn
from ...solvers.estimators.differences import ChangesInChanges
from ...solvers.estimators.registry import estimator_class
from ...solvers.registry import solver_class
from ..plugins.code import Code
from ..plugins.finding import find_estimator, find_solver
from ..procedure import INTERVAL_LEVEL, Procedure
from .checked import Spec
from .checks import is_sliced
from .method import Kind, Method, build_parts, keys_of


def naming_key(settings: Mapping[str, Any]) -> str:
    """A synthetic control is named by its "solver", and any other method by its "estimator"."""
    return "solver" if "solver" in settings else "estimator"


def with_earlier_defaults(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Before `ties` was a setting, changes-in-changes gave every tie its top rank."""
    if settings.get("estimator") == ChangesInChanges.name and "solver" not in settings:
        return dict(settings) | {"ties": settings.get("ties", "top")}
    return dict(settings)


def keeping_top_ranks(spec: Spec, families: Container[str]) -> Spec:
    """The spec with `ties: top` in those of these families that leave `ties` unsaid."""
    methods, written = [], dict(spec.resolved["methods"])
    for method in spec.methods:
        estimator = method.estimator
        is_unsaid = isinstance(estimator, ChangesInChanges) and "ties" not in estimator.model_fields_set
        if not is_unsaid or method.family not in families:
            methods.append(method)
            continue
        methods.append(replace(method, estimator=estimator.model_copy(update={"ties": "top"})))
        written[method.family] = written[method.family] | {"ties": "top"}
        warn(
            f"{method.family!r} keeps `ties: top`, as its stored rows have. Where people share a value, that "
            "gives a bound. For the default, `ties: spread`, give the method a new name.",
            Note,
        )
    return replace(spec, methods=tuple(methods), resolved={**spec.resolved, "methods": written})


def method_from(settings: Mapping[str, Any], code: Code | None = None) -> Method:
    """The method with these settings. Only `code` is executed, whatever they name."""
    key, settings = naming_key(settings), with_earlier_defaults(settings)
    kind: Kind
    if code:
        kind, code = (find_solver if key == "solver" else find_estimator)(code, Path())
    else:
        kind = (solver_class if key == "solver" else estimator_class)(settings[key])
    # An earlier version of a plug-in lacks the settings that a later edit added.
    options = {name: value for name, value in settings.items() if name != key and name in keys_of(kind)}
    if "distance" not in kind.model_fields:
        options.setdefault("distance", "exact")
    return Method(settings[key], settings[key], {}, *build_parts(kind, options), code)


def with_new_keys(settings: Mapping[str, Any], family: str, spec: Spec) -> dict[str, Any]:
    """With what the keys of every method stood at before they existed, spelt as `spec` would if it agrees."""
    members = [each for each in spec.methods if each.family == family]
    own = {key for each in members for key in type(each.named).model_fields}
    added = Procedure.build({"distance": "exact"}).model_dump(mode="json")
    if "solver" in settings:
        added["correct"] = False
    if "level" in own:
        added[INTERVAL_LEVEL] = added["level"]
    # The placebo test was always exact. So is "auto", unless it slices.
    slices = settings.get("placebo") and any(is_sliced(cell.design.shape) for cell in spec.cells)
    if not slices and all(each.procedure.distance != "exact" for each in members):
        added["distance"] = "auto"
    return dict(settings) | {key: value for key, value in added.items() if key not in {*settings, *own}}
