"""Remembers distances between samples of several outcomes, which are costly and often wanted twice.

A solver's objective, the `w1` column, `inverse-loss` and a placebo test all ask for the same ones.
"""

import contextlib
import hashlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

from ..sample import Sample

_Key = tuple[str, bytes, bytes]

_SOLVED: ContextVar[dict[_Key, float] | None] = ContextVar("solved distances", default=None)


@contextlib.contextmanager
def solving_once() -> Iterator[None]:
    """Within this, each distance is solved once. It ends with a task, so that timings stay comparable."""
    token = _SOLVED.set({})
    try:
        yield
    finally:
        _SOLVED.reset(token)


def remembered(name: str, a: Sample, b: Sample, solve: Callable[[], float]) -> float:
    """The distance of this name from `a` to `b`, which `solve` works out."""
    solved = _SOLVED.get()
    if solved is None:
        return solve()
    key = name, _digest(a), _digest(b)
    if key not in solved:
        solved[key] = solve()
    return solved[key]


def _digest(sample: Sample) -> bytes:
    shape = repr(sample.points.shape).encode()
    return hashlib.sha256(shape + sample.points.tobytes() + sample.mass.tobytes()).digest()
