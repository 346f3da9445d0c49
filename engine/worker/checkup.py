"""What `wdsc doctor` finds out on one machine, and on one of its GPUs."""

import itertools
import platform
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ...common.text import counted
from ...common.warnings import WdscWarning
from ...experiments import Streams
from ...experiments.designs.registry import make_design
from ...solvers import Problem
from ...solvers.distances.reported import reporting
from ...solvers.solver import Device
from ...solvers.wgan import Wgan
from .devices import (
    DRIVER_REMEDY,
    cuda_problem,
    explain_cuda_error,
    gpu_name,
    gpu_problem,
    single_threaded,
    usable_cores,
)
from .payoff import CORES_PER_GPU
from .provenance import code_version, package_versions

_WGAN = Wgan.build({})
_COMPARED_PROBLEMS = 8
_AGREEMENT = 0.01  # in a weight. On these problems, the CPU's own back ends differ by 0.001
_TIMED_STEPS = (25, 225)


class Check(NamedTuple):
    """A line of the report. A fault's text ends with its remedy."""

    verdict: Literal["ok", "note", "fault"]
    text: str


def examine_machine(driver_version: str, cores: int, gpus: int) -> Iterator[Check]:
    """`cores` and `gpus` are what Ray offers here. No GPU is opened."""
    version = code_version()
    packages = ", ".join(f"{name} {number}" for name, number in package_versions().items())
    yield Check("ok", f"wdsc {version}, Python {platform.python_version()}, {packages}")
    if version != driver_version:
        yield Check("fault", f"The driver has wdsc {driver_version}. Install the same wdsc on every node.")

    usable = usable_cores()
    yield Check("ok", counted(usable, "usable core") + ("" if cores == usable else f"; Ray offers {cores}"))
    if cores > usable:
        yield Check("note", f"Workers will compete for cores. Start this node with --num-cpus {usable}.")

    problem = cuda_problem()
    if gpus:
        yield Check("ok", f"{counted(gpus, 'GPU')} on offer")
    elif problem:
        yield Check("ok", f"No GPU, so everything runs on cores. If you expected one: {problem}")
    else:
        yield Check("note", "torch finds a GPU, but Ray offers none. To use it, give Ray --num-gpus.")


def examine_gpu() -> Iterator[Check]:
    """Of the one GPU that this process sees."""
    if platform.system() == "Darwin":
        yield Check("note", "wdsc cannot use Apple's GPU, so everything runs on cores.")
        return
    if problem := gpu_problem():
        yield Check("fault", f"It cannot be used: {problem}")
        return
    yield Check("ok", f"{gpu_name()} runs a kernel")
    with warnings.catch_warnings(record=True) as caught, single_threaded(), reporting("none"):
        try:
            yield _graph()
            yield _agreement()
            yield _worth()
        except RuntimeError as error:
            yield Check("fault", f"Training failed: {explain_cuda_error(error)}")
    ours = (str(each.message) for each in caught if issubclass(each.category, WdscWarning))
    for message in dict.fromkeys(ours):
        yield Check("note", message)


def _graph() -> Check:
    from ...solvers.wgan.batched.trainer import graph_replays

    if graph_replays(_WGAN.recipe(_problems(1)[0].shape, "cuda")):
        return Check("ok", "The CUDA graph replays, and matches the plain steps to the last bit")
    return Check("fault", f"The CUDA graph does not replay, so training is far slower. {DRIVER_REMEDY}")


def _agreement() -> Check:
    problems = _problems(_COMPARED_PROBLEMS)
    devices: tuple[Device, ...] = ("cuda", "cpu")
    on_gpu, on_cpu = (
        np.array([solution.weights for solution in _WGAN.solve(problems, device=device)])
        for device in devices
    )
    difference = float(np.abs(on_gpu - on_cpu).max(axis=1).mean())
    figures = f"they differ by {difference:.3f}, and {_AGREEMENT} is allowed"
    if difference <= _AGREEMENT:
        return Check("ok", f"Its weights agree with the CPU's: {figures}")
    remedy = "Use `device='cpu'`, and report this output to wdsc's authors."
    return Check("fault", f"Its weights disagree with the CPU's: {figures}. {remedy}")


def _worth() -> Check:
    problems = _problems(_COMPARED_PROBLEMS)
    block = list(itertools.islice(itertools.cycle(problems), _WGAN.batch_capacity(problems[0].shape, "cuda")))
    cores = _training_seconds(problems, "cpu") / _training_seconds(block, "cuda")
    worth = f"At training it is worth {cores:.{0 if cores >= 10 else 1}f} cores"
    if cores >= CORES_PER_GPU:
        return Check("ok", worth)
    advice = "With more cores than that to each GPU, `device='cpu'` may be quicker."
    return Check("note", f"{worth}, and `device='auto'` reckons with {CORES_PER_GPU}. {advice}")


def _training_seconds(problems: Sequence[Problem], device: Device) -> float:
    """For each problem. A long solve less a short one leaves out the set-up, which a run gives to cores."""

    def seconds(steps: int) -> float:
        started = time.perf_counter()
        Wgan.build({"steps": steps, "tolerance": 0}).solve(problems, device=device)
        return time.perf_counter() - started

    short, long = map(seconds, _TIMED_STEPS)
    return (long - short if long > short else long) / len(problems)


def _problems(count: int) -> list[Problem]:
    design = make_design("bivariate", periods=1)
    return [design.draw(Streams(0, replication)).panel.pre[0] for replication in range(count)]
