"""Which replications go out next, and what becomes of work that is lost. No Ray, and no clock of its own."""

import heapq
import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from ..store.result_files import MISSING
from ..store.rows import Pair
from ..worker.study import Lane

# overdue: cut off before the user's timeout. node: its node crashed. departure: its node left in good order.
Loss = Literal["crash", "timeout", "overdue", "node", "departure"]

LARGEST_TASK = 5000  # replications, unless one batch is larger
GROWTH = 8  # a task is at most this many times the largest that has finished, since estimates start rough
PIECES = 8  # a lost task is split so, to isolate the replication at fault
STRIKES: dict[Loss, int] = {"crash": 1, "timeout": 2, "overdue": 0, "node": 0, "departure": 0}
STRIKE_LIMIT = 4
INNOCENT_NODE_LOSSES = 5  # after so many crashes, the task may be what brings its nodes down
OVERDUE_FACTOR, OVERDUE_SECONDS = 20, 30.0
STRAGGLER_FACTOR, STRAGGLER_SECONDS = 3, 3.0
# A GPU's tasks hold several blocks between them, so that a settled problem's place can be refilled.
GPU_TASK_SECONDS: dict[Lane, float] = {"offloaded": 20.0, "cuda": 60.0}
STRIKES_TO_RUN_ALONE = 2  # a GPU that dies takes several tasks with it, and only one may be at fault
LANES: tuple[Lane, ...] = get_args(Lane)


@dataclass(eq=False)
class Pace:
    """How fast one kind of task goes. `batch` replications take as long as one."""

    batch: int = 1
    batch_seconds: float | None = None
    largest_finished: int = 0

    def seconds_for(self, replications: int) -> float | None:
        if self.batch_seconds is None:
            return None
        return self.batch_seconds * math.ceil(replications / self.batch)

    def record(self, size: int, seconds: float | None) -> None:
        if seconds is not None and (size >= self.batch or self.batch_seconds is None):
            measured = seconds / math.ceil(size / self.batch)
            self.batch_seconds = (measured + (self.batch_seconds or measured)) / 2
        self.largest_finished = max(self.largest_finished, size)

    def size_for(self, seconds: float, most: float) -> int:
        """The replications for a task of about that length, in whole batches."""
        if not self.batch_seconds:
            return self.batch
        size = min(seconds / self.batch_seconds * self.batch, GROWTH * self.largest_finished, LARGEST_TASK)
        return self.batch * max(1, int(min(size, most) / self.batch))


@dataclass(eq=False)
class Backlog:
    """The work left in one cell and method. Replications before `cursor` are stored or handed out."""

    pair: Pair
    states: NDArray[np.uint8]
    total: int = 0
    unsent: int = 0
    unfinished: int = 0
    cursor: int = 0
    lane: Lane = "cpu"
    pace: Pace = field(default_factory=Pace)

    def take(self, count: int) -> list[int]:
        taken: list[int] = []
        while len(taken) < min(count, self.unsent):
            window = self.states[self.cursor : self.cursor + 4 * count + 1024]
            found = np.flatnonzero(window == MISSING)[: count - len(taken)] + self.cursor
            taken += found.tolist()
            self.cursor = taken[-1] + 1 if len(taken) == count else self.cursor + len(window)
        self.unsent -= len(taken)
        return taken


@dataclass(eq=False)
class Task:
    """Some of a backlog's replications. `copies` of it are running; the first to finish settles it."""

    backlog: Backlog
    replications: list[int]
    suspect: bool = False
    stays_on_gpu: bool = False
    strikes: int = 0
    node_losses: int = 0
    copies: int = 0
    started: float = 0.0
    settled: bool = False

    @property
    def pair(self) -> Pair:
        return self.backlog.pair

    @property
    def lane(self) -> Lane:
        return "cuda" if self.stays_on_gpu else self.backlog.lane

    @property
    def pace(self) -> Pace:
        return self.backlog.pace

    @property
    def expected_seconds(self) -> float | None:
        return self.pace.seconds_for(len(self.replications))


class Scheduler:
    def __init__(self, states: Iterable[tuple[Pair, NDArray[np.uint8]]], timeout: float) -> None:
        self.backlogs: list[Backlog] = []
        self.unfinished = 0
        self.running: dict[Task, None] = {}  # an ordered set, oldest first
        self._timeout = timeout
        # Retries.
        self._queued: dict[Lane, deque[Task]] = {lane: deque() for lane in LANES}
        # The backlog that is furthest behind goes first, so a partial run has rows for every cell and method.
        self._fresh: dict[Lane, list[tuple[float, int]]] = {lane: [] for lane in LANES}
        self._places: dict[Pair, int] = {}
        self._route: Callable[[Pair], tuple[Lane, int]] = lambda _: ("cpu", 1)
        for pair, each in states:
            self.extend(pair, each, 0)

    def extend(self, pair: Pair, states: NDArray[np.uint8], start: int) -> None:
        """Take on the missing replications from `start` on. Those before it must be finished."""
        if not (count := int((states[start:] == MISSING).sum())):
            return
        if pair not in self._places:
            self._places[pair] = len(self.backlogs)
            self.backlogs.append(Backlog(pair, states))
        backlog = self.backlogs[self._places[pair]]
        backlog.states, backlog.cursor = states, start
        backlog.total = backlog.unsent = backlog.unfinished = count
        backlog.lane, backlog.pace.batch = self._route(pair)
        self.unfinished += count
        self._offer(backlog)

    def route(self, route: Callable[[Pair], tuple[Lane, int]]) -> None:
        """Set each pair's lane and batch size. A pair that has been handed out must keep its lane."""
        self._route, self._fresh = route, {lane: [] for lane in LANES}
        for backlog in self.backlogs:
            backlog.lane, backlog.pace.batch = route(backlog.pair)
            self._offer(backlog)

    def waiting(self, lane: Lane) -> int:
        """The most actors that the work not yet handed out could keep busy."""
        fresh = (self.backlogs[index] for _, index in self._fresh[lane])
        retries = len(self._queued[lane])
        return retries + sum(math.ceil(backlog.unsent / backlog.pace.batch) for backlog in fresh)

    def next_task(self, now: float, actors: int, lanes: Sequence[Lane] = LANES) -> Task | None:
        """A queued task, else fresh work, else a second copy of a task that is taking too long.

        `actors` counts those that take the work of these `lanes`.
        """
        queue = next((self._queued[lane] for lane in lanes if self._queued[lane]), None)
        task = queue.popleft() if queue else self._fresh_task(actors, lanes) or self._straggler(now, lanes)
        if task:
            task.copies += 1
            task.started = now
            self.running[task] = None
        return task

    def time_limit(self, task: Task) -> float:
        """How long to wait for a task before replacing its actor.

        A lone suspect gets the user's full timeout, so that a slow replication is never failed on a guess.
        So does a task that shares a GPU, where it may have to wait for others of any length.
        """
        expected = task.expected_seconds
        is_lone_suspect = task.suspect and len(task.replications) == 1
        if expected is None or is_lone_suspect or task.backlog.lane == "offloaded":
            return self._timeout
        return min(self._timeout, max(OVERDUE_SECONDS, OVERDUE_FACTOR * expected))

    def finish(self, task: Task, seconds: float | None) -> bool:
        """Whether to keep the rows: a late duplicate's are dropped. `seconds` is None if atypical."""
        task.copies -= 1
        if task.settled:
            return False
        self._settle(task)
        task.pace.record(len(task.replications), seconds)
        return True

    def move_to_gpu(self, task: Task) -> None:
        """Its order raised an error on the GPU. Done wholly there, it records that error as any task does."""
        task.copies -= 1
        task.stays_on_gpu = True
        if not task.settled:
            self._requeue(task)

    def lose(self, task: Task, loss: Loss) -> bool:
        """Hand the work on. True if instead its one replication is given up, to be recorded as failed."""
        task.copies -= 1
        if task.settled:
            return False
        if loss == "node":
            task.node_losses += 1
            if task.node_losses > INNOCENT_NODE_LOSSES:
                loss = "crash"
        may_be_at_fault = loss not in ("node", "departure")
        if may_be_at_fault and len(task.replications) > 1:
            self._split(task)
            return False
        task.strikes += STRIKES[loss]
        task.suspect |= may_be_at_fault
        if task.strikes >= STRIKE_LIMIT:
            self._settle(task)
            return True
        if task.lane == "offloaded" and task.strikes >= STRIKES_TO_RUN_ALONE:
            task.stays_on_gpu = True
        self._requeue(task)
        return False

    def seconds_left(self, lane: Lane) -> float | None:
        """The actor time that a lane's unfinished work needs. Untimed backlogs are taken to be average."""
        backlogs = [backlog for backlog in self.backlogs if backlog.lane == lane and backlog.unfinished]
        paces = (backlog.pace for backlog in self.backlogs if backlog.lane == lane)
        timed = [pace.batch_seconds / pace.batch for pace in paces if pace.batch_seconds is not None]
        if not timed:
            return None if backlogs else 0.0
        average = sum(timed) / len(timed)
        return sum(each.pace.seconds_for(each.unfinished) or average * each.unfinished for each in backlogs)

    def _offer(self, backlog: Backlog) -> None:
        if backlog.unsent:
            behind = 1 - backlog.unsent / backlog.total
            heapq.heappush(self._fresh[backlog.lane], (behind, self._places[backlog.pair]))

    def _settle(self, task: Task) -> None:
        task.settled = True
        del self.running[task]
        task.backlog.unfinished -= len(task.replications)
        self.unfinished -= len(task.replications)

    def _requeue(self, task: Task) -> None:
        if task.copies == 0:
            del self.running[task]
            self._queued[task.lane].append(task)

    def _split(self, task: Task) -> None:
        """Suspect pieces take the task's place, even if a copy of it is still running."""
        task.settled = True
        del self.running[task]
        size = math.ceil(len(task.replications) / PIECES)
        for start in range(0, len(task.replications), size):
            piece = Task(task.backlog, task.replications[start : start + size], suspect=True)
            self._queued[piece.lane].append(piece)

    def _fresh_task(self, actors: int, lanes: Sequence[Lane]) -> Task | None:
        if not (heaps := [self._fresh[lane] for lane in lanes if self._fresh[lane]]):
            return None
        backlog = self.backlogs[heapq.heappop(min(heaps, key=lambda heap: heap[0]))[1]]
        if backlog.lane == "cpu":  # tasks lengthen with the pool, so that the driver sees about 200 a second
            seconds, left = max(1.0, actors / 200), self.unfinished
        else:
            seconds, left = GPU_TASK_SECONDS[backlog.lane], backlog.unsent
        size = backlog.pace.size_for(min(seconds, self._timeout / 10), left / actors)
        task = Task(backlog, backlog.take(size))
        self._offer(backlog)
        return task

    def _straggler(self, now: float, lanes: Sequence[Lane]) -> Task | None:
        for task in self.running:
            patience = max(STRAGGLER_SECONDS, STRAGGLER_FACTOR * (task.expected_seconds or STRAGGLER_SECONDS))
            if task.copies == 1 and now - task.started > patience and task.lane in lanes:
                return task
        return None
