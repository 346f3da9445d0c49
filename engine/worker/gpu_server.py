"""One GPU, serving the orders of many cores. No Ray.

wgan's orders join a block that never stops while there are any, so the GPU trains while the cores prepare
their next problems and finish their last. Any other order is a function, which has the GPU to itself.
"""

import contextlib
import itertools
import math
import pickle
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from typing import Any

from ...solvers.offloading import Answer, Send
from ...solvers.wgan.orders import Order, Recipe, Trainee

_CLOSING_SECONDS = 5.0


class OrderFailedError(BaseException):
    """The GPU did not fill an order. It is no `Exception`, which would pass for a failed replication."""


@dataclass(eq=False)
class _Training:
    order: Order
    untrained: int
    result: Future[Any] = field(default_factory=Future)


class GpuServer:
    """All use of the GPU is on one thread, as CUDA calls from another would spoil the capture of a graph."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._calls: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._unopened: list[_Training] = []
        self._recipe: Recipe | None = None  # of the block in training
        self._waiting: deque[Trainee] = deque()  # its next trainees
        self._owners: dict[Trainee, _Training] = {}
        self._last_admitted = -math.inf
        self._tickets: dict[int, Future[Any]] = {}
        self._numbers = itertools.count()
        self._is_closed = False
        self._thread = threading.Thread(target=self._serve, name="wdsc-gpu", daemon=True)
        self._thread.start()

    def send(self, order: Any) -> Answer:
        """For callers in this process. The answer raises whatever the order did."""
        return self._submit(order).result

    def accept(self, parcel: bytes) -> int:
        """Take a pickled order from another process. Returns a ticket for `answer`."""
        ticket = next(self._numbers)
        self._tickets[ticket] = self._submit(pickle.loads(parcel))
        return ticket

    def answer(self, ticket: int) -> bytes | None:
        """Wait for an order's pickled result. None if it raised an error."""
        result = self._tickets.pop(ticket)
        return None if result.exception() else pickled(result.result())

    def close(self) -> None:
        """Drop all orders, and stop as soon as the GPU has finished a problem or a call."""
        with self._changed:
            self._is_closed = True
            self._changed.notify()
        self._thread.join(_CLOSING_SECONDS)  # a process that exits in the middle of torch's code may abort

    def _submit(self, order: Any) -> Future[Any]:
        result: Future[Any] = Future()
        with self._changed:
            if isinstance(order, Order):
                self._unopened.append(_Training(order, len(order.trainees), result))
                self._unopened.sort(key=lambda training: training.order.begun_at)
                self._top_up()
            else:
                self._calls.append((order, result))
            self._changed.notify()
        return result

    def _serve(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._calls or self._unopened or self._is_closed)
                if self._is_closed:
                    return
                calls, self._calls = self._calls, deque()
            for call, result in calls:
                try:
                    result.set_result(call())
                except BaseException as error:
                    result.set_exception(error)
            self._train_oldest_kind()

    def _train_oldest_kind(self) -> None:
        with self._changed:
            if not self._unopened:
                return
            recipe = self._recipe = self._unopened[0].order.recipe
            self._last_admitted = self._unopened[-1].order.begun_at
            self._top_up()
        try:
            from ...solvers.wgan.batched.trainer import train_in_blocks

            while self._goes_on():
                train_in_blocks(self._waiting, recipe, "cuda", self._on_trained)
        except BaseException as error:
            with self._changed:
                for training in set(self._owners.values()):
                    training.result.set_exception(error)
                self._recipe, self._waiting, self._owners = None, deque(), {}

    def _goes_on(self) -> bool:
        with self._changed:
            if not self._waiting:
                self._recipe = None
            return bool(self._waiting)

    def _top_up(self) -> None:
        """Keep a block's worth of trainees waiting.

        The oldest batch goes first, so that cores get their answers in turn and do not all pause together.
        While work of another kind waits, batches that were begun after this block's start wait too.
        """
        while self._recipe and self._unopened and len(self._waiting) < self._recipe.capacity:
            alike = [each for each in self._unopened if each.order.recipe == self._recipe]
            others_wait = bool(self._calls) or len(alike) < len(self._unopened)
            if not alike or (others_wait and alike[0].order.begun_at > self._last_admitted):
                return
            self._unopened.remove(training := alike[0])
            self._owners.update(dict.fromkeys(training.order.trainees, training))
            self._waiting.extend(training.order.trainees)

    def _on_trained(self, trainee: Trainee) -> None:
        with self._changed:
            if self._is_closed:
                raise OrderFailedError("the GPU's server has closed")
            training = self._owners.pop(trainee)
            training.untrained -= 1
            if not training.untrained:
                training.result.set_result([each.convergence for each in training.order.trainees])
            self._top_up()


def remote_sender(accept: Callable[[bytes], int], answer: Callable[[int], bytes | None]) -> Send:
    """From the ways to call these two methods of a `GpuServer` in another process."""

    def send(order: object) -> Answer:
        ticket = accept(pickled(order))

        def result() -> Any:
            if (reply := answer(ticket)) is None:
                raise OrderFailedError("the GPU's process raised an error")
            return pickle.loads(reply)

        return result

    return send


def serve_pipe(server: GpuServer, pipe: Connection) -> None:
    """Answer the `pipe_sender` at the other end, until that is closed."""
    with pipe, contextlib.suppress(EOFError, OSError):
        while True:
            request = pipe.recv()
            pipe.send(server.accept(request) if isinstance(request, bytes) else server.answer(request))


def pipe_sender(pipe: Connection) -> Send:
    def ask(request: bytes | int) -> Any:
        pipe.send(request)
        return pipe.recv()

    return remote_sender(accept=ask, answer=ask)


def pickled(value: object) -> bytes:
    """Classes that a user has defined in a script or a notebook travel too."""
    import cloudpickle

    return bytes(cloudpickle.dumps(value))
