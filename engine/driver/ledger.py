"""Accounts for every task's end: rows go to the writer, and failures and progress to the user."""

import time
from collections import Counter

import pyarrow as pa

from ...common.console import Display
from ...common.errors import RunError
from ...common.warnings import Note, warn
from ..store.result_files import ELSEWHERE, FAILED, STORED, Run
from ..store.rows import Pair, to_table
from ..store.writer import Writer
from ..worker.distances import advice_on_distances
from ..worker.worker import TaskResult
from .scheduler import LANES, Loss, Scheduler, Task
from .stopping import Stopping

HOPELESS_ATTEMPTS = 12  # failed tries, with no success at all, that end a run early
FAILURES_SHOWN = 10  # after these, only each tenfold
REFRESH_SECONDS = 0.5
ADVICE_SECONDS = 60.0  # of work, after which it is fair to say where a run's time goes


class Ledger:
    """`planned` counts the rows that are asked for so far. With a precision target it grows."""

    def __init__(
        self, run: Run, stopping: Stopping | None, timeout: float, writer: Writer, display: Display
    ) -> None:
        states = list(stopping.states() if stopping else run.planned_states())
        self.scheduler = scheduler = Scheduler(states, timeout)
        self.stopping, self.display, self._writer = stopping, display, writer
        self.planned = sum(int((each != ELSEWHERE).sum()) for _, each in states)
        self.computed = 0
        self._failed_before = sum(int((each == FAILED).sum()) for _, each in states)
        self._failures: Counter[Pair] = Counter()
        self._failed = self._failed_attempts = 0
        self._first_failure = ""
        self._has_succeeded = any((each.states == STORED).any() for each in scheduler.backlogs)
        self._working_since: float | None = None
        self._refreshed = 0.0
        self._actors = self._on_gpus = 0
        self._distances = run.manifest.distances
        self._seconds = self._distance_seconds = 0.0
        self._has_advised = False

    @property
    def failed(self) -> int:
        return self._failed_before + self._failed

    def finish(self, task: Task, result: TaskResult) -> None:
        # Failures are quick, so they say nothing of how long the work takes.
        if not self.scheduler.finish(task, None if result.failures else result.seconds):
            return
        self._keep(task.pair, result.rows)
        self._has_succeeded |= len(result.failures) < len(task.replications)
        for warning in result.warnings:
            warn(warning)
        for replication, message in result.failures:
            self._count_failure(task.pair, replication, message, attempts=1)
        self._advise_on_distances(result)

    def lose(self, task: Task, loss: Loss, cause: str, node: str, device: str) -> None:
        """`cause` completes the sentence "The worker ..."."""
        cell, method = pair = task.pair
        was_needed = not task.settled
        if self.scheduler.lose(task, loss):
            replication, message = task.replications[0], f"On every attempt the worker {cause}."
            keys = {"cell": cell, "method": method, "replication": replication}
            self._keep(
                pair,
                to_table([keys | {"status": "failed", "message": message, "node": node, "device": device}]),
            )
            self._count_failure(pair, replication, message, attempts=task.strikes)
        elif was_needed:
            self.display.note_once(f"A worker on {node} {cause}. Its work on {method} is handed on.")

    def tick(self, actors: int, on_gpus: int = 0) -> None:
        """Of the `actors` that are ready, `on_gpus` compute on a GPU."""
        self._writer.tick()
        self._actors, self._on_gpus = actors or self._actors, on_gpus
        now = time.monotonic()
        has_just_begun = self._working_since is None and actors > 0
        if has_just_begun:
            self._working_since = now
        if has_just_begun or now - self._refreshed >= REFRESH_SECONDS:
            self._refreshed = now
            self._show(actors)
        if self._hopeless():
            raise RunError(
                f"Stopped early, because all {self._failed:,} replications so far have failed. "
                f"The first was {self._first_failure}\nFix the cause, and run again with `retry_failed=True`."
            )

    def flush(self) -> None:
        self._writer.flush()
        self._show(self._actors)

    def _keep(self, pair: Pair, rows: pa.Table) -> None:
        self._writer.add(rows)
        self.computed += len(rows)
        if self.stopping is None:
            return
        cell = pair[0]
        before = self.stopping.goals[cell]
        self.stopping.record(pair, rows)
        if self.stopping.goals[cell] > before:
            for each, states in self.stopping.states(*self.stopping.lines[cell]):
                self.scheduler.extend(each, states, before)
                self.planned += len(states) - before
                self._failed_before += int((states[before:] == FAILED).sum())
        if stop := self.stopping.stops.get(cell):
            for stopped in self.stopping.lines[cell]:
                self._writer.add_stop(stopped, stop)

    def _advise_on_distances(self, result: TaskResult) -> None:
        self._seconds += result.seconds
        self._distance_seconds += result.distance_seconds
        if self._has_advised or (self._seconds < ADVICE_SECONDS and self.scheduler.unfinished):
            return
        if advice := advice_on_distances(self._distances, self._distance_seconds, self._seconds):
            self._has_advised = True
            warn(advice, Note)

    def _hopeless(self) -> bool:
        """Every cell and method has been tried, and nothing has ever worked."""
        return (
            not self._has_succeeded
            and self._failed_attempts >= HOPELESS_ATTEMPTS
            and len(self._failures) == len(self.scheduler.backlogs)
            and self.scheduler.unfinished > 0
        )

    def _count_failure(self, pair: Pair, replication: int, message: str, attempts: int) -> None:
        self._failures[pair] += 1
        self._failed += 1
        self._failed_attempts += attempts
        description = f"{pair[1]} in cell {pair[0]}, replication {replication}: {message}"
        self._first_failure = self._first_failure or description
        if self._failed <= FAILURES_SHOWN or str(self._failed).rstrip("0") == "1":
            self.display.note(f"Failure {self._failed:,}: {description}")

    def _show(self, actors: int) -> None:
        worked = 0.0 if self._working_since is None else time.monotonic() - self._working_since
        self.display.update(
            done=self.planned - self.scheduler.unfinished,
            total=self.planned,
            failed=self.failed,
            rate=self.computed / worked if worked else 0.0,
            seconds_left=self._seconds_left(actors),
            actors=actors,
        )

    def _seconds_left(self, actors: int) -> float | None:
        cpu, offloaded, gpu = map(self.scheduler.seconds_left, LANES)
        if cpu is None or offloaded is None or gpu is None or not actors:
            return None
        if 0 < self._on_gpus < actors:
            return max(gpu / self._on_gpus, (cpu + offloaded) / (actors - self._on_gpus))
        return (cpu + offloaded + gpu) / actors
