"""Running a spec: the scheduler, the Ray actor pool and the Parquet store. Ray loads only when needed."""

from .errors import RunError, StoreError
from .fitted import Fit
from .fitting import fit, fit_kansas
from .forecast import Forecast, dry_run
from .replaying import Replay, replay
from .runner import Outcome, run

__all__ = [
    "Fit",
    "Forecast",
    "Outcome",
    "Replay",
    "RunError",
    "StoreError",
    "dry_run",
    "fit",
    "fit_kansas",
    "replay",
    "run",
]
