"""Running a spec: the scheduler, the Ray actor pool and the Parquet store. Ray loads only when needed."""

from .errors import RunError, StoreError
from .replaying import Replay, replay
from .runner import Outcome, run

__all__ = ["Outcome", "Replay", "RunError", "StoreError", "replay", "run"]
