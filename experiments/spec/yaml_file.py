"""A strict, bounded YAML reader that remembers where each key stands.

Scalars follow YAML 1.2, not PyYAML's 1.1: `1e-3` is a number, `010` is ten, and `no` and dates are text.
"""

import codecs
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from ...common.errors import InputError
from ...common.warnings import warn
from .. import limits

Keys = tuple[str, ...]

_INTEGER = re.compile(r"[-+]?[0-9]+(_[0-9]{3})*")
_REAL = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HINTS = {
    "\\t": " Indent with spaces, not tabs.",
    "'`'": " Delete any lines of backticks that were copied with it.",
}


@dataclass(frozen=True)
class Document:
    source: str
    content: Any
    lines: dict[Keys, int] = field(default_factory=dict)
    folder: Path = Path()  # where relative paths start

    def error(self, keys: Keys, problem: str) -> InputError:
        """An error that names the file, the key, and the line of the nearest key that was written."""
        written = (keys[:length] for length in range(len(keys), 0, -1))
        line = next((f", line {self.lines[each]}" for each in written if each in self.lines), "")
        where = f"{'.'.join(keys)}: " if keys else ""
        return InputError(f"{self.source}{line}: {where}{problem}")


def read_yaml(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}).") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"{path}: a spec may have at most {limits.FILE_BYTES:,} bytes. Is this a spec?")
    return replace(parse_yaml(_decode(data, str(path)), str(path)), folder=path.parent)


def parse_yaml(text: str, source: str) -> Document:
    text = text.replace("\N{NO-BREAK SPACE}", " ")  # as in text copied from a web page
    try:
        _check_size(text, source)
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        problem = ", ".join(filter(None, [error.context, error.problem]))
        hint = next((hint for character, hint in _HINTS.items() if character in problem), "")
        raise InputError(f"{source}, line {line}: not valid YAML: {problem}.{hint}") from None
    except yaml.YAMLError:
        raise InputError(f"{source}: it holds control characters. Save it as plain UTF-8 text.") from None
    except InputError:
        raise
    except (OverflowError, ValueError):
        raise InputError(
            f"{source}: an escape in double quotes names no character. Use single quotes."
        ) from None
    builder = _Builder(source, text)
    return Document(source, None if root is None else builder.value(root, (), 0), builder.lines)


def _decode(data: bytes, source: str) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), "utf-8-sig")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{source}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None


def _check_size(text: str, source: str) -> None:
    """Look at the flat event stream first, because composing a deep document overflows the stack."""
    depth = aliases = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        if depth > limits.YAML_DEPTH:
            raise InputError(f"{source}: a spec may nest at most {limits.YAML_DEPTH} levels. Flatten it.")
        if aliases > limits.YAML_ALIASES:
            raise InputError(f"{source}: a spec may use at most {limits.YAML_ALIASES} aliases. Use a grid.")


@dataclass
class _Builder:
    source: str
    text: str
    lines: dict[Keys, int] = field(default_factory=dict)
    values_built: int = 0

    def value(self, node: yaml.Node, keys: Keys, depth: int) -> Any:
        self.values_built += 1
        if self.values_built > limits.YAML_VALUES or depth > limits.YAML_DEPTH:
            limit = f"{limits.YAML_VALUES:,} values and {limits.YAML_DEPTH} levels"
            raise self._error(node, keys[:2], f"with aliases expanded, a spec may have at most {limit}.")
        if not node.tag.endswith((":str", ":seq", ":map")):
            raise self._error(node, keys, "YAML tags are not supported. Write the plain value.")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, keys, depth)
        if isinstance(node, yaml.SequenceNode):
            return [self._item(item, keys, number, depth) for number, item in enumerate(node.value, start=1)]
        assert isinstance(node, yaml.ScalarNode)
        is_text = node.style or keys in (("name",), ("description",))
        return node.value if is_text else self._plain_scalar(node, keys)

    def _item(self, node: yaml.Node, keys: Keys, number: int, depth: int) -> Any:
        """Mappings in a list repeat each other's keys, so their number tells their lines apart."""
        if isinstance(node, yaml.MappingNode) and keys[-1:] != ("<<",):
            keys = (*keys, str(number))
            self.lines[keys] = node.start_mark.line + 1
        return self.value(node, keys, depth + 1)

    def _mapping(self, node: yaml.MappingNode, keys: Keys, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        first_lines: dict[str, int] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self._error(key_node, keys, "a key must be plain text.")
            key = key_node.value
            if key in first_lines:
                problem = f"repeated key, first given on line {first_lines[key]}. Keep one of the two."
                raise self._error(key_node, (*keys, key), problem)
            first_lines[key] = self.lines[(*keys, key)] = key_node.start_mark.line + 1
            mapping[key] = self.value(value_node, (*keys, key), depth + 1)
        merged = mapping.pop("<<", [])
        for base in merged if isinstance(merged, list) else [merged]:
            if not isinstance(base, dict):
                raise self._error(node, (*keys, "<<"), "only mappings can be merged.")
            mapping = base | mapping
        return mapping

    def _plain_scalar(self, node: yaml.ScalarNode, keys: Keys) -> Any:
        word = node.value
        if word.lower() in _WORDS:
            return _WORDS[word.lower()]
        if _INTEGER.fullmatch(word) and len(word) < 100:
            start = node.start_mark.index
            if re.fullmatch(r"[0-9],0[0-9]+", self.text[max(start - 2, 0) : start] + word):
                raise self._error(node, keys, "a comma splits a number here. Write it as in 0.05 or 1000.")
            if keys[-1:] == ("below",) and re.fullmatch(r"[0-9],", self.text[max(start - 2, 0) : start]):
                # Any two thresholds are valid, so nothing else would catch 12,500 or 1,5.
                problem = "a comma may split a number here. Write 12500 or 1.5, and a space between numbers."
                warn(str(self._error(node, keys, problem)))
            return int(word)
        return float(word) if _REAL.fullmatch(word) else word

    def _error(self, node: yaml.Node, keys: Keys, problem: str) -> InputError:
        where = f"{'.'.join(keys)}: " if keys else ""
        return InputError(f"{self.source}, line {node.start_mark.line + 1}: {where}{problem}")
