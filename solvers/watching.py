"""Lets a caller show how a long solve is getting on."""

import contextlib
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field

PAUSE = 5.0  # seconds of one solve before the first line, and between lines


@dataclass
class _Watcher:
    show: Callable[[str], None]
    shown: float = field(default_factory=time.monotonic)
    state: str = ""


_WATCHER: ContextVar[_Watcher | None] = ContextVar("watcher", default=None)


@contextlib.contextmanager
def watching(show: Callable[[str], None]) -> Iterator[None]:
    """Within this, a long solve in this thread passes `show` a line every few seconds."""
    token = _WATCHER.set(_Watcher(show))
    try:
        yield
    finally:
        _WATCHER.reset(token)


def report_start(state: str = "setting up the problem") -> None:
    if watcher := _WATCHER.get():
        watcher.shown, watcher.state = time.monotonic(), state


def report_gap(gap: float, goal: float) -> None:
    """The search is at most `gap` above the minimum, relative to the objective, and stops at `goal`."""
    if watcher := _WATCHER.get():
        watcher.state = f"within {gap:.0e} of the minimum; it stops at {goal:.0e}"
        report_alive()


def report_alive() -> None:
    if (watcher := _WATCHER.get()) and time.monotonic() - watcher.shown >= PAUSE:
        watcher.shown = time.monotonic()
        watcher.show(f"Still solving for the weights: {watcher.state}.")
