"""A spec's `methods` section. Each entry is a family: one method, or several if it has a grid."""

from collections.abc import Container
from typing import Any

from ...common.errors import SettingError
from ...common.settings import Settings
from ...solvers.estimators.synthetic import SyntheticControl
from ...solvers.registry import SOLVERS
from .. import limits
from ..plugins.code import Code
from ..plugins.finding import find_estimator, find_solver, names_estimator
from ..plugins.own_measures import OwnMeasure
from .checked import label
from .checks import check_name, check_stored_form
from .method import SYNTHETIC_KEYS, Kind, Method, build_parts, keys_of
from .sections import build_points, grid_points, read_grid, read_mapping, refuse_unknown, within
from .yaml_file import Document, Keys

_NAMING = ("solver", "estimator")


def read_methods(
    document: Document, written: Any, measures: tuple[OwnMeasure, ...], outcomes: int
) -> tuple[Method, ...]:
    families = read_mapping(document, ("methods",), written)
    if not families:
        raise document.error(("methods",), "name at least one method, as in `exact: {solver: exact}`.")
    methods: dict[str, Method] = {}
    for family, options in families.items():
        for method in _family(document, family, options, measures, outcomes):
            if methods.setdefault(method.name, method) is not method:
                raise document.error(("methods", family), f"{method.name!r} occurs twice. Rename one.")
        if len(methods) > limits.METHODS:
            raise document.error(("methods",), f"a spec may have at most {limits.METHODS} methods.")
    return tuple(methods.values())


def _family(
    document: Document, family: str, written: Any, measures: tuple[OwnMeasure, ...], outcomes: int
) -> tuple[Method, ...]:
    keys = ("methods", family)
    check_name(document, keys, family)
    fixed = _spelt_out(document, keys, written)
    grid = read_grid(document, (*keys, "grid"), fixed.pop("grid", None), limits.METHODS, "methods")
    if not fixed.keys() & _NAMING and ":" not in family:  # before the family's name is taken for one
        refuse_unknown(document, keys, fixed, {*_NAMING, "grid"}.union(*map(keys_of, SOLVERS.values())))
        _refuse_naming(document, keys, grid)
    with within(document, keys):
        kind, code = _take_kind(document, family, fixed, outcomes)
    _refuse_naming(document, keys, grid.keys() - kind.model_fields.keys())
    for place, given in ((keys, fixed), ((*keys, "grid"), grid)):
        for key in SYNTHETIC_KEYS:
            if key in given and key not in keys_of(kind):
                raise document.error((*place, key), _synthetic_only(code.name if code else kind.name))
    refuse_unknown(document, keys, fixed, {*_NAMING, "grid", *keys_of(kind)})
    refuse_unknown(document, (*keys, "grid"), grid, keys_of(kind))

    def build(point: dict[str, Any]) -> Method:
        parts = build_parts(kind, fixed | point)
        plain = Method(family, family, {}, *parts, code)
        if code:
            check_stored_form(plain.named)
        varied = {key: plain.settings[key] for key in point}
        name = f"{family}[{label(varied)}]" if varied else family
        return Method(name, family, varied, *parts, code, measures)

    methods = build_points(document, keys, grid_points(grid, (*keys, "grid")), build)
    procedures = [method.procedure for method in methods]
    if any(each.distance == "sliced" for each in procedures) and not any(each.placebo for each in procedures):
        raise document.error((*keys, "distance"), "this is the placebo test's, so add `placebo: true`.")
    return methods


def _spelt_out(document: Document, keys: Keys, written: Any) -> dict[str, Any]:
    """A name alone stands for the defaults. From Python, so does a class, and an instance for its own."""
    if isinstance(written, SyntheticControl):
        own = {key: value for key, value in written if key != "auto_eta"}
        own |= _spelt_out(document, keys, written.solver)
        if written.auto_eta:
            own["eta"] = "auto"
        return own
    if not isinstance(written, Settings | str | type):
        return read_mapping(document, keys, written)
    named, settings = (type(written), dict(written)) if isinstance(written, Settings) else (written, {})
    return {"estimator" if names_estimator(named, document.folder) else "solver": named} | settings


def _take_kind(
    document: Document, family: str, fixed: dict[str, Any], outcomes: int
) -> tuple[Kind, Code | None]:
    """Removes the keys that name it. Where they do not, the family's own name does."""
    folder = document.folder
    if "solver" not in fixed:
        if isinstance(fixed.get("estimator"), Code):  # recorded with a run, so no file is looked for
            return find_estimator(fixed.pop("estimator"), folder)
        if not names_estimator(family, folder) and (
            ":" in family or family in SOLVERS or "estimator" not in fixed
        ):
            fixed["solver"] = family
        else:
            estimator, code = find_estimator(fixed.pop("estimator", family), folder)
            if estimator is not SyntheticControl:
                return estimator, code
            fixed["solver"] = "exact" if outcomes == 1 else "wgan"
    solver, code = find_solver(fixed.pop("solver"), folder)
    if "estimator" in fixed and "estimator" not in solver.model_fields:
        estimator, own = find_estimator(fixed.pop("estimator"), folder)
        if estimator is not SyntheticControl:
            name = own.name if own else estimator.name
            problem = f"{name} takes no solver. Drop `solver`, or rename a method that is called after one."
            raise SettingError("estimator", problem)
    return solver, code


def _refuse_naming(document: Document, keys: Keys, varied: Container[str]) -> None:
    for key in _NAMING:
        if key in varied:
            problem = f"a grid cannot vary this. Give each {key} its own method."
            raise document.error((*keys, "grid", key), problem)


def _synthetic_only(name: str) -> str:
    return (
        f"only a synthetic control has this, and {name} is none. Drop this key, or name a `solver` instead."
    )
