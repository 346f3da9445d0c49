"""Lets a process on a core leave a solver's GPU work to the process that holds the GPU.

All else stays on the core: preparing problems, distances, refits' measures and scores. So the callers of a
solver need not know where the GPU is.
"""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

Answer = Callable[[], Any]  # waits for an order's result
# An order is a function to call, or problems for wgan to train. Sending one does not wait for the GPU.
Send = Callable[[object], Answer]

_SEND: ContextVar[Send | None] = ContextVar("send to the GPU", default=None)


@contextlib.contextmanager
def offloading(send: Send | None) -> Iterator[None]:
    """Within this, work for the device "cuda" goes through `send`. With None, it is done here."""
    token = _SEND.set(send)
    try:
        yield
    finally:
        _SEND.reset(token)


def gpu_sender() -> Send | None:
    return _SEND.get()
