"""The long-lived Ray actor: a `Worker` pinned to one core, or to its share of a GPU."""

import contextlib
import os
import signal
import socket
from collections.abc import Sequence
from typing import Any, NamedTuple

import pyarrow as pa
import ray

from ...common.errors import InputError
from ...experiments.plugins.code import Code
from ...experiments.plugins.importing import execute, execute_siblings, installed_code
from ...solvers.solver import Device
from ..store.rows import Pair
from ..worker.devices import cuda_problem, device_names, single_threaded
from ..worker.provenance import code_version, package_versions
from ..worker.worker import Fits, Result, Study, Worker

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")

Packed = tuple[bytes, float, tuple[tuple[int, str], ...], tuple[str, ...]]


class Ready(NamedTuple):
    """The device that an actor computes on, its name in rows, and why torch cannot use the GPU, if so."""

    device: Device
    name: str
    problem: str


class Actor:
    def __init__(self) -> None:
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))  # inherited values would beat Ray's own
        self._limits = contextlib.ExitStack()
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
        gpus = ",".join(map(str, ray.get_gpu_ids()))
        tries_gpu = bool(gpus) and wanted != "cpu"
        problem = cuda_problem() if tries_gpu else ""
        device: Device = "cuda" if tries_gpu and not problem else "cpu"
        names = device_names(device)
        if gpus:  # Ray shows each actor its own GPU as cuda:0, so record which one that is
            names = {
                kind: name.replace("cuda", f"cuda:{gpus}") if kind == "cuda" else f"cpu (holding GPU {gpus})"
                for kind, name in names.items()
            }
        self._worker = Worker(study, device, node, names, wanted)
        self._worker.warm_up([] if problem else study.pairs_on(device, wanted))
        self._limits.enter_context(single_threaded())
        return Ready(device, names[device], problem)

    def run(self, pair: Pair, replications: list[int]) -> Packed:
        return pack(self._worker.run(pair, replications))

    def fit(self, pair: Pair, replications: list[int]) -> Fits:
        return self._worker.fit(pair, replications)

    def score(self, pair: Pair, replications: list[int], fits: Sequence[bytes]) -> Packed:
        return pack(self._worker.score(pair, replications, fits))


# Arrow's own stream format costs the driver far less than a pickled table.
def pack(result: Result) -> Packed:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, result.rows.schema) as stream:
        stream.write_table(result.rows)
    return sink.getvalue().to_pybytes(), result.seconds, result.failures, result.warnings


def unpack(answer: Packed | Fits) -> Result | Fits:
    if isinstance(answer, Fits):
        return answer
    return Result(pa.ipc.open_stream(answer[0]).read_all(), *answer[1:])
