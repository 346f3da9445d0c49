"""Spreading a fit's numbered pieces of work over this machine's cores.

The calling process starts at once. Extra processes join only when the work proves long, so a short fit pays
for none, and whatever one of them fails at falls back to the caller. With a GPU, the caller holds it. Once
others have joined, it only trains their problems.
"""

import contextlib
import functools
import itertools
import math
import multiprocessing
import signal
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, Self, TypeVar

from ...common.console import Display
from ...common.text import reason
from ...common.warnings import warn
from ...engine.worker.devices import available_memory, single_threaded, usable_cores
from ...engine.worker.gpu_server import GpuServer, pickled, serve_pipe
from ...solvers.distances.memory import solving_once
from ...solvers.offloading import offloading
from ...solvers.watching import watching
from .extra_process import Parcel, Work, connect_to_gpu, do_pieces

Piece = TypeVar("Piece")

PATIENCE = 1.0  # seconds of work before progress is shown, and before a first piece counts as long
WORTH_HELP = 2.5  # seconds of work left; an extra process takes most of that to start
_SLOW_START = 5.0  # seconds
_CHUNK_SECONDS = 0.5
_GPU_CHUNK_SECONDS = 10.0  # so that the processes' chunks together fill the GPU's blocks
_IDLE_SECONDS = 60  # after which an extra process leaves, so that a killed caller leaves none behind
_PROCESS_BYTES = 500_000_000  # for its libraries, beside its copies of the data
_DATA_COPIES = 20
_PICKLING_RETRIES = 20


class _Stage:
    """One call of `Cores.map`: what is left, and what is done. The lock of its `Cores` guards it."""

    _numbers = itertools.count()

    def __init__(self, work: Work, count: int, step: int, display: Display) -> None:
        self.number, self.work, self.count, self.step = next(self._numbers), work, count, step
        self.display = display
        self.waiting = [range(count)] if count else []
        self.results: dict[int, list[Any]] = {}
        self.done, self.busy_seconds, self.started = 0, 0.0, time.monotonic()

    @functools.cached_property
    def pickled_work(self) -> bytes:
        """The caller works meanwhile, and pickle fails if it fills a cache. Each is filled only once."""
        for _ in range(_PICKLING_RETRIES):
            with contextlib.suppress(RuntimeError):
                return pickled(self.work)
        return pickled(self.work)

    def take(self, workers: int, seconds: float) -> range:
        """About that many seconds of work, and less near the end, so that all finish together."""
        rest = self.waiting.pop()
        size = min(seconds * self.done / self.busy_seconds, 8 * self.done) if self.done else 1
        size = self.step * math.ceil(min(size, len(rest) / workers) / self.step)
        if len(rest) > size:
            self.waiting.append(rest[size:])
        return rest[:size]

    def is_long(self) -> bool:
        if not self.waiting or not self.done:
            return bool(self.waiting) and time.monotonic() - self.started > PATIENCE
        return sum(map(len, self.waiting)) * self.busy_seconds / self.done > WORTH_HELP

    def show(self, workers: int) -> None:
        if (seconds := time.monotonic() - self.started) > PATIENCE:
            self.display.update(
                done=self.done,
                total=self.count,
                failed=None,
                rate=self.done / seconds,
                seconds_left=(self.count / self.done - 1) * seconds if self.done else None,
                actors=workers,
            )


class Cores:
    """`workers` counts the calling process; by default there is one for each core that memory allows.

    Every process, the caller too, runs the `preparations` before it works. `with_gpu` says that some
    of the work is a solver's on the device "cuda".
    """

    def __init__(
        self,
        workers: int | None,
        preparations: Sequence[Callable[[], object]] = (),
        *,
        progress: bool,
        with_gpu: bool = False,
    ) -> None:
        self._wanted, self._preparations, self._progress = workers, preparations, progress
        self._changed = threading.Condition()
        self._stage: _Stage | None = None
        self._executors: list[Executor] = []
        self._troubles: list[str] = []
        self._warnings: list[tuple[str, type[Warning]]] = []
        self._extra, self._closed = 0, False  # `_extra` counts the extra processes that are at work
        self._gpu = GpuServer() if with_gpu and workers != 1 else None
        self._contexts = contextlib.ExitStack()

    def __enter__(self) -> Self:
        message = "Loading the solver. The first time, it is compiled, which can take half a minute."
        notice = threading.Timer(_SLOW_START, Display(visible=self._progress).note, [message])
        notice.start()
        try:
            for preparation in self._preparations:
                preparation()
        finally:
            notice.cancel()
        self._contexts.enter_context(solving_once())
        self._contexts.enter_context(offloading(self._gpu.send if self._gpu else None))
        threading.Thread(target=self._watch, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        for executor in self._executors:
            executor.shutdown(kill_workers=True)  # type: ignore[call-arg]
        self._contexts.close()
        if self._gpu:
            self._gpu.close()

    def map(self, noun: str, work: Callable[[range], list[Piece]], count: int, step: int = 1) -> list[Piece]:
        """`work(numbers)` for all numbers below `count`, in chunks that are multiples of `step`."""
        if self._gpu:  # its blocks are filled from all the processes' chunks together
            step = 1
        stage = _Stage(work, count, step, Display(visible=self._progress, noun=noun))
        with self._changed:
            self._stage = stage
            self._changed.notify_all()
        try:
            with single_threaded(), watching(stage.display.note):
                while stage.done < count:
                    if numbers := self._take(stage, is_caller=True):
                        self._complete(stage, numbers, work)
        finally:
            with self._changed:
                self._stage = None
                stage.show(self._working)
                stage.display.close()
                troubles, self._troubles, caught, self._warnings = self._troubles, [], self._warnings, []
        for trouble in dict.fromkeys(troubles):
            warn(f"An extra process failed ({trouble}). This one did its share, so only time was lost.")
        for message, category in dict.fromkeys(caught):
            warnings.warn(message, category, stacklevel=2)
        return [piece for _, pieces in sorted(stage.results.items()) for piece in pieces]

    @property
    def _working(self) -> int:
        return max(self._extra, 1) if self._gpu else self._extra + 1

    def _take(self, stage: _Stage | None, *, is_caller: bool) -> range | None:
        with self._changed:
            if stage is not self._stage:
                return None
            # Other work in the GPU's process would hold Python's lock, and the GPU would wait for it.
            only_trains = is_caller and self._gpu is not None and self._extra > 0
            if stage is None or not stage.waiting or only_trains:
                self._changed.wait(0.05)
                return None
            seconds = _GPU_CHUNK_SECONDS if self._gpu and not is_caller else _CHUNK_SECONDS
            return stage.take(self._working, seconds)

    def _complete(self, stage: _Stage, numbers: range, run: Work) -> None:
        started, pieces = time.perf_counter(), None
        try:
            pieces = run(numbers)
        finally:
            with self._changed:
                if pieces is None:
                    stage.waiting.append(numbers)
                else:
                    stage.results[numbers.start] = pieces
                    stage.done += len(numbers)
                    stage.busy_seconds += time.perf_counter() - started
                self._changed.notify_all()

    def _watch(self) -> None:
        """Show progress, even while one long solve holds the caller, and call for extra processes once."""
        may_recruit = self._wanted is None or self._wanted > 1
        with self._changed:
            while not self._closed:
                if stage := self._stage:
                    stage.show(self._working)
                    if may_recruit and stage.is_long():
                        may_recruit = False
                        threading.Thread(target=self._recruit, args=(stage,), daemon=True).start()
                self._changed.wait(0.25)

    def _recruit(self, stage: _Stage) -> None:
        try:
            preparations = list(map(pickled, self._preparations))
            room = available_memory() // (_PROCESS_BYTES + _DATA_COPIES * len(stage.pickled_work))
            workers = self._wanted or min(usable_cores(), room)
            with self._changed:
                if self._closed:
                    return
                for _ in range(workers if self._gpu else workers - 1):
                    self._executors.append(executor := self._new_process())
                    threading.Thread(target=self._relay, args=(executor, preparations), daemon=True).start()
        except Exception as error:
            self._note(error)

    def _new_process(self) -> Executor:
        import loky

        theirs = None
        if self._gpu:
            ours, theirs = multiprocessing.Pipe()
            threading.Thread(target=serve_pipe, args=(self._gpu, ours), daemon=True).start()
            self._contexts.callback(theirs.close)
        executor: Executor = loky.ProcessPoolExecutor(
            1, timeout=_IDLE_SECONDS, initializer=connect_to_gpu, initargs=(theirs,)
        )
        return executor

    def _relay(self, executor: Executor, preparations: Sequence[bytes]) -> None:
        """Keep one extra process busy, until the end or its first fault."""
        # The process inherits this mask, and so leaves Ctrl-C to the caller.
        if hasattr(signal, "pthread_sigmask"):
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])

        def run(stage: _Stage, numbers: range) -> list[Any]:
            try:
                done = executor.submit(do_pieces, stage.number, numbers, None).result()
                if done is None:
                    parcel = Parcel(preparations, stage.pickled_work)
                    done = executor.submit(do_pieces, stage.number, numbers, parcel).result()
            except BaseException as error:
                self._note(error)  # before the caller can take these numbers back, and finish
                raise
            assert done is not None
            with self._changed:
                self._warnings += done.warnings
            return done.pieces

        try:
            executor.submit(do_pieces, -1, range(0), Parcel(preparations, None)).result()
        except BaseException as error:
            return self._note(error)
        with self._changed:
            self._extra += 1
        with contextlib.suppress(BaseException):
            while not self._closed:
                stage = self._stage
                if (numbers := self._take(stage, is_caller=False)) and stage:
                    self._complete(stage, numbers, functools.partial(run, stage))
        with self._changed:
            self._extra -= 1

    def _note(self, error: BaseException) -> None:
        with self._changed:
            self._troubles.append(f"{type(error).__name__}: {reason(error)}")
