"""A plug-in's source: which files it consists of, and what counts as an edit. Nothing here executes them."""

import ast
import hashlib
import importlib.util
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from ...common.errors import InputError

SESSION = "__main__"


@dataclass(frozen=True)
class Code:
    """`name` is "my_study.py:Name", "package.module:Name" or "__main__:Name". `files` lie in `folder`."""

    name: str
    files: Mapping[str, str] = field(repr=False)
    folder: Path = field(compare=False)

    @property
    def origin(self) -> str:
        return self.name.rpartition(":")[0]

    @property
    def member(self) -> str:
        """The name of the class or function."""
        return self.name.rpartition(":")[2]

    @property
    def main_file(self) -> str | None:
        """The file that defines it. None for an installed module, which Python imports itself."""
        file = f"{SESSION}.py" if self.origin == SESSION else self.origin
        return file if file.endswith(".py") else None

    @property
    def reference(self) -> str:
        """What a spec in any folder would call it."""
        return str(self.folder.absolute() / self.name) if self.origin.endswith(".py") else self.name

    @cached_property
    def version(self) -> str:
        """A digest of the text that can bear on this class or function."""
        files = dict(self.files)
        if self.main_file:
            text = files.pop(self.main_file)
            files[self.main_file] = _relevant(text, self.member, "\n".join(files.values()))
        return hashlib.sha256(json.dumps([self.name, files], sort_keys=True).encode()).hexdigest()[:16]


def read_source(path: Path) -> str:
    try:
        return importlib.util.decode_source(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"cannot read {path} ({error.strerror}). Name a file, relative to the spec's folder."
        ) from None
    except (SyntaxError, UnicodeError):
        raise InputError(f"{path} is not UTF-8 text. Save the file as UTF-8.") from None


def with_siblings(file: str, text: str, folder: Path) -> dict[str, str]:
    """The file, and those beside it that it imports, directly or not, at the top or inside a function."""
    files, unread = {file: text}, [file]
    while unread:
        name = unread.pop()
        for module in _imports(ast.parse(files[name], str(folder / name))):
            if (sibling := f"{module}.py") not in files and (folder / sibling).is_file():
                files[sibling] = read_source(folder / sibling)
                unread.append(sibling)
    return files


def _imports(tree: ast.Module) -> Iterator[str]:
    for statement in tree.body:
        if _is_script_block(statement):
            continue
        for node in ast.walk(statement):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module


def _is_script_block(node: ast.stmt) -> bool:
    return isinstance(node, ast.If) and not node.orelse and ast.unparse(node.test) == "__name__ == '__main__'"


def _relevant(text: str, member: str, siblings: str) -> str:
    """The text without blank lines, the script block, and other plug-ins that nothing mentions.

    So editing a solver leaves alone the rows of a design in the same file, and adding one only grows a run.
    """
    body = ast.parse(text).body
    others = [node for node in _plugins(body) if node.name != member]
    if re.search(r"\b(globals|vars|eval|exec|__subclasses__|__init_subclass__|sys\.modules)\b", text):
        others = []  # any of them could be reached without being named
    kept = [node for node in body if node not in others and not _is_script_block(node)]
    mentioned = {*re.findall(r"\w+", siblings)}.union(*map(_mentions, kept))
    while used := [node for node in others if node.name in mentioned and node not in kept]:
        kept += used
        mentioned = mentioned.union(*map(_mentions, used))
    dropped = {
        number
        for node in body
        if node not in kept
        for number in range(node.lineno, (node.end_lineno or 0) + 1)
    }
    lines = enumerate(text.split("\n"), start=1)
    return "\n".join(line for number, line in lines if number not in dropped and line.strip())


def _plugins(body: list[ast.stmt]) -> Iterator[ast.ClassDef | ast.FunctionDef]:
    """The subclasses of wdsc's classes, and the measures. An edit to anything else changes every version."""
    bases: set[str] = set()
    for node in body:
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("wdsc."):
            bases.update(alias.asname or alias.name for alias in node.names)
        elif isinstance(node, ast.ClassDef) and bases & set(map(ast.unparse, node.bases)):
            bases.add(node.name)
            if not node.decorator_list:
                yield node
        elif isinstance(node, ast.FunctionDef) and _is_measure(node):
            yield node


def _is_measure(node: ast.FunctionDef) -> bool:
    return not node.decorator_list and [each.arg for each in node.args.args] == ["draw", "result"]


def _mentions(statement: ast.stmt) -> set[str]:
    nodes = list(ast.walk(statement))
    names = {node.id for node in nodes if isinstance(node, ast.Name)}
    return names | {str(node.value) for node in nodes if isinstance(node, ast.Constant)}
