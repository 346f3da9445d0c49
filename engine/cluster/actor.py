"""The long-lived Ray actor: a `Worker` pinned to one core, or the server of its share of a GPU."""

import contextlib
import functools
import os
import signal
import socket
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import pyarrow as pa
import ray
from ray.exceptions import RayError, RayTaskError

from ...common.errors import InputError
from ...experiments.plugins.code import Code
from ...experiments.plugins.importing import execute, execute_siblings, installed_code
from ...solvers.offloading import offloading
from ...solvers.solver import Device
from ..store.rows import Pair
from ..worker.devices import explain_cuda_error, gpu_name, gpu_problem, single_threaded
from ..worker.gpu_server import GpuServer, OrderFailedError, remote_sender
from ..worker.provenance import code_version, package_versions
from ..worker.worker import Study, TaskResult, Worker

GPU_CALLERS = 128  # the calls that a GPU's actor takes at once. Each core that it serves has one in flight
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")

Packed = tuple[bytes, float, tuple[tuple[int, str], ...], tuple[str, ...], float]


class Ready(NamedTuple):
    """The device that an actor computes on, its name in rows, Ray's id of its GPU, and why that is no use."""

    device: Device
    name: str
    gpu_id: str
    problem: str


class RemoteGpu(NamedTuple):
    """The actor that is to train for a task, with its node and device as rows name them."""

    handle: Any
    node: str
    name: str


class GpuFailure(NamedTuple):
    """In place of a task's rows. `death` is Ray's error if the GPU's actor is gone, else None."""

    death: BaseException | None


class Actor:
    def __init__(self) -> None:
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))  # inherited values would beat Ray's own
        self._held = contextlib.ExitStack()
        self._server: GpuServer | None = None
        # Ray's handler raises within the work, where a node's departure could pass for a failed replication.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def hello(self) -> dict[str, Any]:
        """Plain text only, so that a driver of any version can read it."""
        node_id = ray.get_runtime_context().get_node_id()
        return {
            "version": code_version(),
            "host": socket.gethostname(),
            "node_id": node_id,
            "packages": package_versions(),
        }

    def prepare(self, plugins: tuple[Code, ...], shared: list[Any], node: str, wanted: str) -> Ready:
        """`shared` holds a reference to the study, and `wanted` is the run's `device`."""
        for code in plugins:
            execute(code)
            execute_siblings(code)
            if code.main_file is None and installed_code(code.name).version != code.version:
                raise InputError(f"the installed {code.origin} differs from the driver's.")
        study: Study = ray.get(shared[0])
        gpu_id, problem = ",".join(map(str, ray.get_gpu_ids())), ""
        names: dict[Device, str] = {"cpu": f"cpu (holding GPU {gpu_id})" if gpu_id else "cpu"}
        self._worker = Worker(study, "cpu", node, names, wanted)
        if gpu_id and wanted != "cpu":
            problem = gpu_problem() or self._open_gpu(gpu_id)
        else:
            self._worker.warm_up(study.pairs_on("cpu", wanted))
        self._held.enter_context(single_threaded())
        device = self._worker.device
        return Ready(device, self._worker.device_names[device], gpu_id, problem)

    def run(self, pair: Pair, replications: list[int]) -> Packed:
        """All of a task, on this actor's own device."""
        task = functools.partial(self._worker.run, pair, replications)
        return pack(self._server.send(task)() if self._server else task())

    def run_with(self, gpu: RemoteGpu, pair: Pair, replications: list[int]) -> Packed | GpuFailure:
        """All of a task but its training, which another actor does."""

        def accept(parcel: bytes) -> int:
            return int(_ask(gpu.handle.accept, parcel))

        def answer(ticket: int) -> bytes | None:
            answered: tuple[bytes | None, set[str]] = _ask(gpu.handle.answer, ticket)
            reply, messages = answered
            for message in messages:
                warnings.warn(message, stacklevel=1)
            return reply

        worker = replace(self._worker, device="cuda", node=gpu.node, device_names={"cuda": gpu.name})
        try:
            with offloading(remote_sender(accept, answer)):
                return pack(worker.run(pair, replications))
        except OrderFailedError as error:
            return GpuFailure(error.__cause__)

    def accept(self, parcel: bytes) -> int:
        assert self._server
        return self._server.accept(parcel)

    def answer(self, ticket: int) -> tuple[bytes | None, set[str]]:
        """An order's result, and the warnings that the GPU's work has given so far."""
        assert self._server
        return self._server.answer(ticket), self._warnings.copy()

    def _open_gpu(self, gpu_id: str) -> str:
        """Warm up on the GPU and start to serve it. Returns why it cannot be used after all, if so."""
        # Ray shows each actor its own GPU as cuda:0, so record which one that is.
        name = f"cuda:{gpu_id} ({gpu_name()})"
        worker = replace(
            self._worker, device="cuda", device_names={**self._worker.device_names, "cuda": name}
        )
        self._warnings: set[str] = set()
        warnings.showwarning = lambda message, *_, **__: self._warnings.add(str(message))
        server = GpuServer()
        try:
            server.send(functools.partial(worker.warm_up, worker.study.pairs_on("cuda", worker.wanted)))()
        except RuntimeError as error:  # torch's. A plug-in's own mistakes come as an `InputError`
            server.close()
            return explain_cuda_error(error)
        self._worker, self._server = worker, server
        return ""


def _ask(method: Any, argument: object) -> Any:
    try:
        return ray.get(method.remote(argument))
    except RayTaskError:
        raise OrderFailedError from None
    except RayError as error:
        raise OrderFailedError from error


# Arrow's own stream format costs the driver far less than a pickled table.
def pack(result: TaskResult) -> Packed:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, result.rows.schema) as stream:
        stream.write_table(result.rows)
    rows = sink.getvalue().to_pybytes()
    return rows, result.seconds, result.failures, result.warnings, result.distance_seconds


def unpack(answer: Packed) -> TaskResult:
    return TaskResult(pa.ipc.open_stream(answer[0]).read_all(), *answer[1:])
