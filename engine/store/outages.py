"""Waits for a bucket that is busy or away, so that a passing fault does not end a run."""

import re
import threading
import time
from collections.abc import Callable

from ...common.warnings import Note, warn
from .folder import Answer

PATIENCE_SECONDS = 300.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 5.0
_NOTE_SECONDS = 60.0

# pyarrow raises a plain OSError for all of these, so only their words tell them apart.
_UNREACHED = re.compile(r"NETWORK_CONNECTION|CURL error")
_BUSY = re.compile(
    r"AWS Error (SERVICE_UNAVAILABLE|SLOW_DOWN|THROTTLING|INTERNAL_FAILURE)|HTTP status (5\d\d|429)"
    r"|Status\((UNAVAILABLE|INTERNAL|RESOURCE_EXHAUSTED)"
)
_REFUSED = re.compile(
    r"AWS Error (ACCESS_DENIED|NO_SUCH_BUCKET|INVALID_ACCESS_KEY_ID|SIGNATURE_DOES_NOT_MATCH)"
    r"|HTTP status 40[0134]|Status\((PERMISSION_DENIED|UNAUTHENTICATED|NOT_FOUND|INVALID_ARGUMENT)"
)


class Retrier:
    """Repeats the requests to one store. All threads share it."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._has_answered = False
        self._next_note = 0.0
        self._stopped = threading.Event()

    def stop(self) -> None:
        self._stopped.set()

    def call(self, request: Callable[[], Answer], before_retry: Callable[[], None] | None = None) -> Answer:
        deadline, pause = None, _FIRST_PAUSE
        while True:
            try:
                answer = request()
            except OSError as error:
                deadline = deadline or time.monotonic() + PATIENCE_SECONDS
                if self._stopped.is_set() or time.monotonic() >= deadline or not self._may_pass(str(error)):
                    raise
                self._note(deadline)
                if self._stopped.wait(pause):
                    raise
            else:
                self._has_answered = True
                return answer
            pause = min(2 * pause, _LONGEST_PAUSE)
            if before_retry:
                before_retry()

    def _may_pass(self, error: str) -> bool:
        """A store that has never answered is more likely misnamed than away."""
        if self._has_answered:
            return not _REFUSED.search(error)
        return bool(_BUSY.search(error)) and not _UNREACHED.search(error)

    def _note(self, deadline: float) -> None:
        now = time.monotonic()
        if now >= self._next_note:
            self._next_note = now + _NOTE_SECONDS
            warn(
                f"{self._url} is busy or out of reach. Trying again for up to {deadline - now:.0f} s more. "
                "Any rows in hand are kept meanwhile.",
                Note,
            )
