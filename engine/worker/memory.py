"""Saying plainly that a fit has run out of memory, or is about to."""

import contextlib
import threading
import traceback
from collections.abc import Iterator

import psutil
from rich.filesize import decimal

from ...common.console import Display
from ...common.errors import RunError
from .devices import available_memory

_LOOK_SECONDS = 0.5
_NEARLY_FULL = 0.1  # what is left, as a share of what this process holds
_REMEDY = "Use fewer periods, donors or rows, or fewer `workers`, or a machine with more memory."


def out_of_memory(error: BaseException) -> str:
    """The cause and the remedy, if memory is what this error is about. Else empty."""
    if isinstance(error, MemoryError):
        return f"it ran out of memory. {_REMEDY}"
    if type(error).__name__ == "OutOfMemoryError":  # torch's, which need not be loaded
        return "the GPU ran out of memory. End the programs that `nvidia-smi` lists, or use `device='cpu'`."
    return ""


@contextlib.contextmanager
def within_memory() -> Iterator[None]:
    """Turn a lack of memory into a `RunError`. Linux may kill us instead, so say when that is near."""
    ended = threading.Event()
    threading.Thread(target=_warn_when_nearly_full, args=(ended,), daemon=True).start()
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if not (cause := out_of_memory(error)):
            raise
        traceback.clear_frames(error.__traceback__)  # a notebook keeps the error, and would keep the arrays
        raise RunError(f"The fit stopped, because {cause}") from None
    finally:
        ended.set()


def _warn_when_nearly_full(ended: threading.Event) -> None:
    with contextlib.suppress(MemoryError):
        while not ended.wait(_LOOK_SECONDS):
            held, left = psutil.Process().memory_info().rss, available_memory()
            if left < _NEARLY_FULL * held:
                # Not a warning, since those are shown only when the fit has ended.
                Display(visible=True).note(
                    f"Memory is running out: the fit holds {decimal(held)}, and {decimal(left)} are left. If "
                    "the system ends it, use fewer periods, donors or rows, or a machine with more memory."
                )
                return
