"""What runs in a fit's extra processes. It imports little, so that they start quickly."""

import pickle
import warnings
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from ...engine.worker.devices import single_threaded
from ...engine.worker.gpu_server import pipe_sender
from ...solvers.distances.memory import solving_once
from ...solvers.offloading import Send, offloading

Work = Callable[[range], list[Any]]  # from some pieces' numbers to those pieces

_work_by_stage: dict[int, Work] = {}  # of the latest stage alone
_send_to_gpu: Send | None = None


class Done(NamedTuple):
    pieces: list[Any]
    warnings: list[tuple[str, type[Warning]]]


class Parcel(NamedTuple):
    """Each part is pickled by itself, since one may define the classes of the next."""

    preparations: Sequence[bytes]
    work: bytes | None


def connect_to_gpu(pipe: Connection | None) -> None:
    """The process's first call. With a pipe, the fit's own process holds a GPU and trains for this one."""
    global _send_to_gpu
    _send_to_gpu = None if pipe is None else pipe_sender(pipe)


def do_pieces(stage: int, numbers: range, parcel: Parcel | None) -> Done | None:
    """The pieces of a stage's work. None asks for the parcel, which so travels only where it is missing."""
    with offloading(_send_to_gpu):
        if parcel is not None:
            _unpack(stage, parcel)
        if stage not in _work_by_stage:
            return None
        with single_threaded(), solving_once(), warnings.catch_warnings(record=True) as caught:
            pieces = _work_by_stage[stage](numbers)
    return Done(pieces, [(str(each.message), each.category) for each in caught])


def _unpack(stage: int, parcel: Parcel) -> None:
    if not _work_by_stage:  # a new process
        for preparation in parcel.preparations:
            pickle.loads(preparation)()
    _work_by_stage.clear()
    _work_by_stage[stage] = list if parcel.work is None else pickle.loads(parcel.work)
