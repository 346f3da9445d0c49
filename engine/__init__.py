"""Running a spec: the scheduler, the Ray actor pool and the Parquet store. Ray loads only when needed."""

from importlib import import_module
from typing import TYPE_CHECKING

from ..common.errors import RunError, StoreError

if TYPE_CHECKING:
    from ..fitting._fit import fit, fit_kansas
    from ..fitting.display.render import Fit
    from ._dry_run import Forecast, dry_run
    from ._merge import MergeSummary, merge
    from ._replay import Replay, replay
    from ._run import Outcome, RunSummary, run
else:
    _MODULES = {
        "._dry_run": ("Forecast", "dry_run"),
        "._merge": ("MergeSummary", "merge"),
        "._replay": ("Replay", "replay"),
        "._run": ("Outcome", "RunSummary", "run"),
        "..fitting._fit": ("Fit", "fit", "fit_kansas"),
    }

    def __getattr__(name: str) -> object:
        """Each name loads when it is first used, so that a command's help and an actor load no more."""
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(module, __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "Fit",
    "Forecast",
    "MergeSummary",
    "Outcome",
    "Replay",
    "RunError",
    "RunSummary",
    "StoreError",
    "dry_run",
    "fit",
    "fit_kansas",
    "merge",
    "replay",
    "run",
]
