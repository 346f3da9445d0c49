"""From what a spec names to its class or function. This is the only way in for a user's code."""

import contextlib
import inspect
import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType
from typing import Any, Generic, TypeVar

from ...common.errors import InputError, SettingError, suggest
from ...solvers import Estimator, Solver
from ...solvers.estimators.registry import ESTIMATORS, estimator_class
from ...solvers.registry import SOLVERS, solver_class
from ..designs.design import Design
from ..designs.registry import DESIGNS, design_class
from .code import SESSION, Code, read_source, with_siblings
from .importing import blaming, execute, import_installed, installed_code
from .session import session_source

Kind = TypeVar("Kind", bound=Design | Solver | Estimator)

_METHOD_KEYS = ("solver", "grid", "placebo", "bootstrap", "bands")
_OUR_MODULES = ("wdsc.experiments.", "wdsc.solvers.")


@dataclass(frozen=True)
class _Role(Generic[Kind]):
    key: str  # where a spec names the class
    base: type[Kind]
    built_in: Mapping[str, type[Kind]]
    look_up: Callable[[object], type[Kind]]
    reserved: tuple[str, ...]  # keys that mean something else beside the class's settings


def find_design(written: object, folder: Path) -> tuple[type[Design], Code | None]:
    """`written` is a built-in's name, "file.py:Name", "module:Name", a class, or recorded `Code`."""
    return _find(_Role[Any]("name", Design, DESIGNS, design_class, ("name",)), written, folder)


def find_solver(written: object, folder: Path) -> tuple[type[Solver], Code | None]:
    if isinstance(written, str) and written in ESTIMATORS:
        raise SettingError("solver", f"{written} is an estimator, so give it as `estimator`.")
    reserved = (*_METHOD_KEYS, "aggregation")
    return _find(_Role[Any]("solver", Solver, SOLVERS, solver_class, reserved), written, folder)


def find_estimator(written: object, folder: Path) -> tuple[type[Estimator], Code | None]:
    if isinstance(written, str) and written in SOLVERS:
        raise SettingError("estimator", f"{written} is a synthetic control's solver, so give it as `solver`.")
    reserved = (*_METHOD_KEYS, "estimator")
    return _find(_Role[Any]("estimator", Estimator, ESTIMATORS, estimator_class, reserved), written, folder)


def names_estimator(written: object, folder: Path) -> bool:
    """Of a name that may be a solver's too. What is wrong with it is left for `find_solver` to say."""
    if isinstance(written, str) and ":" in written:
        with contextlib.suppress(InputError), blaming():
            code = _code(written, folder)
            written = getattr(execute(code), code.member, None)
    return issubclass(written, Estimator) if isinstance(written, type) else written in list(ESTIMATORS)


def find_measure(name: str, written: object, folder: Path) -> Code:
    return _find_function(name, written, folder, ("draw", "result"))


def find_statistic_code(name: str, written: object, folder: Path) -> Code:
    return _find_function(name, written, folder, ("law",))


def _find_function(name: str, written: object, folder: Path, arguments: tuple[str, ...]) -> Code:
    """`written` is "file.py:function", "module:function", a function, or recorded `Code`."""
    takes = " and ".join(f"the {each}" for each in arguments)
    if not (isinstance(written, Code | FunctionType) or (isinstance(written, str) and ":" in written)):
        raise SettingError(name, f"name a function of {takes}, as in my_study.py:my_function.")
    try:
        with blaming(passing=(InputError,)):
            code = written if isinstance(written, Code) else _code(written, folder)
        module = execute(code)
    except InputError as error:
        raise SettingError(name, str(error)) from None
    function = getattr(module, code.member, None)
    if not callable(function) or isinstance(function, type):
        usable = (key for key, each in vars(module).items() if isinstance(each, FunctionType))
        problem = f"{code.origin} has no function called {code.member!r}. {suggest(code.member, usable)}"
        raise SettingError(name, problem)
    try:
        inspect.signature(function).bind(*arguments)
    except (TypeError, ValueError):
        count = "one argument" if len(arguments) == 1 else "two arguments"
        raise SettingError(name, f"{code.name} must take {count}: {takes}.") from None
    return code


def _find(role: _Role[Kind], written: object, folder: Path) -> tuple[type[Kind], Code | None]:
    if isinstance(written, type) and written in role.built_in.values():
        return written, None
    if isinstance(written, str) and written.startswith(
        _OUR_MODULES
    ):  # wherever it lay when the spec was written
        for kind in (each for each in role.built_in.values() if written.endswith(f":{each.__name__}")):
            return kind, None
    if isinstance(written, str) and written.endswith(".py"):
        raise SettingError(role.key, f"name the class too, as in {written}:My{role.base.__name__}.")
    if not isinstance(written, type | Code) and not (isinstance(written, str) and ":" in written):
        return role.look_up(written), None
    try:
        with blaming(passing=(InputError,)):
            code = written if isinstance(written, Code) else _code(written, folder)
        kind = _checked_class(role, code)
        if isinstance(written, type) and code.origin == SESSION and _defaults(written) != _defaults(kind):
            raise InputError(
                f"a global that {code.member} was defined with has changed. Run its definition again."
            )
    except InputError as error:
        raise SettingError(role.key, str(error)) from None
    return kind, None if kind in role.built_in.values() else code


def _code(written: str | type | FunctionType, folder: Path) -> Code:
    if not isinstance(written, str):
        return _code_of_object(written)
    origin, _, name = written.rpartition(":")
    if origin.endswith(".py"):
        path = folder / os.path.expanduser(origin)
        return Code(
            f"{path.name}:{name}", with_siblings(path.name, read_source(path), path.parent), path.parent
        )
    if origin == SESSION and isinstance(
        kind := getattr(sys.modules[SESSION], name, None), type | FunctionType
    ):
        return _code_of_object(kind)
    if origin == SESSION:
        raise InputError(f"{name} was defined in a script or notebook. Run the study from there.")
    if not all(map(str.isidentifier, origin.split("."))):
        raise InputError(f"{written!r} is neither like my_study.py:Name nor like package.module:Name.")
    import_installed(origin)
    return installed_code(written)


def _defaults(kind: Any) -> str:
    """The values that were fixed when the class was defined."""
    constants = {key: each for key, each in vars(kind).items() if isinstance(each, int | float | str)}
    fields = {key: each.default for key, each in getattr(kind, "model_fields", {}).items()}
    return repr([fields, {key: each for key, each in constants.items() if not key.startswith("_")}])


def _code_of_object(kind: type | FunctionType) -> Code:
    module, name = kind.__module__, kind.__qualname__
    if not name.isidentifier():
        what = "has no name" if name == "<lambda>" else "is nested"
        raise InputError(f"{name} {what}, so it cannot be recorded. Define it at the top level.")
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    if module == SESSION:
        folder = Path(file).parent
        return Code(f"{SESSION}:{name}", with_siblings(f"{SESSION}.py", session_source(kind), folder), folder)
    stands_alone = "." not in module and file.endswith(".py") and Path(file).name != "__init__.py"
    return _code(f"{file if stands_alone else module}:{name}", Path())


def _checked_class(role: _Role[Kind], code: Code) -> type[Kind]:
    members, name, base = vars(execute(code)), code.member, role.base
    kinds = {key: each for key, each in members.items() if isinstance(each, type) and issubclass(each, base)}
    if name not in kinds:
        usable = (key for key, each in kinds.items() if not inspect.isabstract(each))
        raise InputError(
            f"{code.origin} has no subclass of {base.__name__} called {name!r}. {suggest(name, usable)}"
        )
    kind = kinds[name]
    if missing := sorted(kind.__abstractmethods__ if inspect.isabstract(kind) else ()):
        raise InputError(f"{code.name} must define the method `{missing[0]}`.")
    if taken := [key for key in role.reserved if key in kind.model_fields]:
        raise InputError(f"{code.name} has a setting `{taken[0]}`, which is a key of specs. Rename it.")
    return kind
