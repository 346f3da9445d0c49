"""Imports and compiles before any row is timed. As a program, it does so for a machine's other processes."""

import contextlib
import functools
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from ...experiments.plugins.importing import blaming
from ...experiments.spec.method import Method
from ...solvers.distances.transport import warm_up_distances
from ...solvers.numerics import compile_lock
from ...solvers.problem import Shape
from ...solvers.solver import Device
from ..store.rows import Pair
from .study import Study

Step = Callable[[], object]


def warm_up_steps(study: Study, devices: dict[Pair, Device]) -> dict[object, Step]:
    """One for each method, device and number of outcomes, and one for the distances. Keys name them."""
    steps: dict[object, Step] = {}
    shapes = {cell: study.designs[cell].shape for cell, _ in devices}
    # The largest cell needs the most kernels, so it comes last and its step is the one kept.
    for cell, method in sorted(devices, key=lambda pair: shapes[pair[0]].donor_size):
        shape, device = shapes[cell], devices[cell, method]
        steps[method, device, shape.dimension] = functools.partial(
            _warm, study.methods[method], shape, device
        )
    return steps | distance_steps(study, devices)


def distance_steps(study: Study, pairs: Iterable[Pair]) -> dict[object, Step]:
    dimensions = (study.designs[cell].shape.dimension for cell in {cell: None for cell, _ in pairs})
    return {each: functools.partial(warm_up_distances, each) for each in dimensions}


def _warm(method: Method, shape: Shape, device: Device) -> None:
    with blaming() if method.code else contextlib.nullcontext():
        method.estimator.warm_up(shape, device)


@contextlib.contextmanager
def compiling_ahead(study: Study, pairs: Iterable[Pair], cores: int) -> Iterator[None]:
    """On a machine's first run, start to compile on every core. Actors that come later join in or wait."""
    built_in: dict[Pair, Device] = {pair: "cpu" for pair in pairs if not study.methods[pair[1]].codes}
    steps = [] if _has_compiled() else list(warm_up_steps(study, built_in).values())
    with contextlib.ExitStack() as stack:
        for _ in steps[:cores]:
            with contextlib.suppress(OSError):  # the actors then compile, and report whatever is wrong
                process = stack.enter_context(_start(pickle.dumps(steps)))
                stack.callback(process.kill)
        yield


def _start(steps: bytes) -> subprocess.Popen[bytes]:
    with tempfile.TemporaryFile() as file:  # a pipe could fill while the process is still importing
        file.write(steps)
        file.seek(0)
        program = f"from {__name__} import main; main()"
        quiet = subprocess.DEVNULL
        return subprocess.Popen([sys.executable, "-P", "-c", program], stdin=file, stdout=quiet, stderr=quiet)


def _has_compiled() -> bool:
    """A guess that spares the driver loading Numba. A wrong one costs a few seconds."""
    source = Path(compile_lock.__file__)
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or source.parents[1])
    with contextlib.suppress(OSError):
        if not folder.exists() or os.access(folder, os.W_OK):
            return any(path.stat().st_mtime >= source.stat().st_mtime for path in folder.rglob("*.nbi"))
    return True


def main() -> None:
    compile_lock.share_out(pickle.load(sys.stdin.buffer))
