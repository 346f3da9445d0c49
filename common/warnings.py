"""The one way in which a doubt or an assumption reaches a user: as a Python warning."""

import contextlib
import inspect
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Self

from .text import printable

_MOST_SHOWN = 1000


class WdscWarning(UserWarning):
    """A reason to distrust a result."""


class Note(WdscWarning):
    """Something that was dropped or assumed."""


class Remark(str):
    """A warning or a note. Programs go by its `kind`, such as "poor fit", and never by its words."""

    kind: str

    def __new__(cls, text: str, kind: str = "") -> Self:
        remark = super().__new__(cls, text)
        remark.kind = kind
        return remark


def kind_of(remark: str) -> str:
    """Empty for a plain sentence."""
    return remark.kind if isinstance(remark, Remark) else ""


def warn(message: str, category: type[WdscWarning] = WdscWarning) -> None:
    """Warn, at the line of the user's own code that called wdsc."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("wdsc", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message, keep="\n"), category, stacklevel=level)


@contextlib.contextmanager
def as_plain_lines(spell: Callable[[str], str] = str) -> Iterator[set[type[Warning]]]:
    """Print each distinct warning at once on standard error, and collect the categories that occur."""
    lines: set[str] = set()
    categories: set[type[Warning]] = set()

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        categories.add(category)
        label = "Note" if issubclass(category, Note) else "Warning"
        line = printable(f"{label}: {spell(str(message))}", keep="\n")
        if line not in lines and len(lines) < _MOST_SHOWN:
            lines.add(line)
            with contextlib.suppress(OSError):  # a closed terminal or pipe must not end a run
                print(line, file=sys.stderr, flush=True)

    with warnings.catch_warnings(action="always", category=WdscWarning):
        warnings.showwarning = show
        yield categories
