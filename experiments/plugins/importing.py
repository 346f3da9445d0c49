"""Executes a plug-in from its text, so that nodes and replays need no file, and says where it went wrong."""

import builtins
import contextlib
import hashlib
import importlib
import linecache
import sys
import traceback
from collections.abc import Container, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from pydantic_core import PydanticSerializationError

from ...common.errors import InputError
from .code import Code, read_source, with_siblings

_PREFIX = "_wdsc_plugin_"
_MESSAGE_LENGTH = 1000
_MACHINERY = ("wdsc", "pydantic", "importlib", "contextlib", "ast")

_first_seen: dict[str, dict[str, str]] = {}  # each installed package's source, as this process imported it


def execute(code: Code) -> ModuleType:
    """The plug-in's module. The same text is executed once in a process."""
    if code.main_file is None:
        return import_installed(code.origin)
    with blaming():
        return _module(code, code.main_file)


def execute_siblings(code: Code) -> None:
    """Those that only `load` imports have not run on a node, yet its result may hold their classes."""
    for file in code.files if code.main_file else ():
        with contextlib.suppress(Exception):  # whatever really needs the file will report it
            _module(code, file)


def import_installed(name: str) -> ModuleType:
    with blaming():
        try:
            return importlib.import_module(name)
        except ModuleNotFoundError as error:
            if not f"{name}.".startswith(f"{error.name}."):
                raise
    raise InputError(f"no module {name!r} is installed. Install it, or name a file, as in my_study.py:Name.")


def installed_code(name: str) -> Code:
    """For "package.module:Name", once imported: the top-level package's files, or a module's siblings."""
    top = name.rpartition(":")[0].partition(".")[0]
    package = sys.modules[top]
    roots = [Path(root) for root in getattr(package, "__path__", ())]
    paths = {path.relative_to(root.parent).as_posix(): path for root in roots for path in root.rglob("*.py")}
    files = {
        key: path.read_text("utf-8", "replace")
        for key, path in sorted(paths.items())
        if "/." not in key and path.is_file()  # not editors' copies
    }
    if not roots and (file := Path(getattr(package, "__file__", None) or "")).suffix == ".py":
        files = with_siblings(file.name, read_source(file), file.parent)
    if _first_seen.setdefault(top, files) != files:
        raise InputError(f"{top} was edited after Python had imported it. Restart Python.")
    return Code(name, files, Path())


def culprit(error: BaseException, innocent: Container[str] = _MACHINERY) -> traceback.FrameSummary | None:
    """The innermost line of a plug-in that led to the error, else of any code that is not ours."""
    frames = traceback.extract_tb(error.__traceback__)
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
    places = [(module.partition(".")[0], frame) for module, frame in zip(modules, frames, strict=False)]
    own = [frame for top, frame in places if top.startswith(_PREFIX) or top in _first_seen]
    return next(reversed(own or [frame for top, frame in places if top not in innocent]), None)


def raised_by_plugin(error: BaseException) -> bool:
    *_, (innermost, _) = traceback.walk_tb(error.__traceback__)
    top = innermost.f_globals.get("__name__", "").partition(".")[0]
    return top.startswith(_PREFIX) or top in _first_seen


def is_fault_of_code(error: BaseException) -> bool:
    """False for the exit with which Ray ends an actor, which must not be caught."""
    return not isinstance(error, SystemExit) or raised_by_plugin(error)


def describe(error: BaseException) -> str:
    """An error and its line, short enough for a row."""
    text = f"{type(error).__name__}: {error}"[:_MESSAGE_LENGTH].encode(errors="replace").decode()
    frame = culprit(error, {*_MACHINERY, *sys.stdlib_module_names})
    if frame is None and isinstance(error, InputError):  # our own check, whose message names the cause
        return text
    frame = frame or traceback.extract_tb(error.__traceback__)[-1]
    return f"{text} ({Path(frame.filename).name}, line {frame.lineno})"


@contextlib.contextmanager
def blaming(passing: tuple[type[Exception], ...] = ()) -> Iterator[None]:
    """Turn an error in the user's code into an `InputError` with its file and line."""
    try:
        yield
    except passing:
        raise
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}") from None
    except PydanticSerializationError as error:
        raise InputError(f"A setting must be a number, text, or a list or mapping of them. {error}") from None
    except (Exception, SystemExit) as error:
        if (frame := culprit(error)) is None:
            raise
        text = str(error).partition("\n\nFor further information")[0]
        hint = ""
        if isinstance(error, ImportError):
            hint = "\nA plug-in can import installed packages, and single .py files that lie beside it."
        raise InputError(
            f"{frame.filename}, line {frame.lineno}: {type(error).__name__}: {text}\n    {frame.line}{hint}"
        ) from None


def _module(code: Code, file: str) -> ModuleType:
    # Named after the text, so that two versions, or two studies' helpers.py, never meet.
    digest = hashlib.sha256(repr((str(code.folder), sorted(code.files.items()))).encode()).hexdigest()[:16]
    name = f"{_PREFIX}{digest}_{file.removesuffix('.py').replace('.', '_')}"
    if name in sys.modules:
        return sys.modules[name]

    def import_sibling_first(
        name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        if not level and f"{name}.py" in code.files:
            return _module(code, f"{name}.py")
        return builtins.__import__(name, globals, locals, fromlist, level)

    path, text = str(code.folder / file), code.files[file]
    module = sys.modules[name] = ModuleType(name)
    vars(module).update(__file__=path, __builtins__=vars(builtins) | {"__import__": import_sibling_first})
    linecache.cache[path] = (len(text), None, text.splitlines(keepends=True), path)  # for tracebacks
    try:
        exec(compile(text, path, "exec", dont_inherit=True), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module
