"""The cores, memory, GPUs and threads that a process may use, and which work belongs on a GPU."""

import contextlib
import functools
import math
import os
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Protocol

import psutil
from threadpoolctl import threadpool_limits

from ...common.errors import SettingError
from ...common.warnings import Note, warn
from ...solvers.problem import Shape
from ...solvers.solver import Device
from .payoff import Workload, gpus_pay

_ROOT = Path("/")
_MEMORY_LIMITS = ("memory.max", "memory.limit_in_bytes")  # in versions 2 and 1 of control groups
_OLDEST_DRIVERS = {"11": 450, "12": 525, "13": 580}  # by major version of CUDA
DRIVER_REMEDY = "See whether `nvidia-smi` reports a fault, and update the NVIDIA driver and torch."
_CUDA_ERRORS = (
    (
        "no kernel image|invalid device function|PTX|ARCH_MISMATCH",
        "this torch has no code for the card, which is probably too new for it",
        "Install a torch that is built for a newer CUDA.",
    ),
    (
        "out of memory|ALLOC_FAILED|NOT_INITIALIZED",
        "the GPU's memory is full",
        "End the programs that `nvidia-smi` lists, or choose another card with CUDA_VISIBLE_DEVICES.",
    ),
    (
        "busy or unavailable|exclusive",
        "another process has exclusive use of the GPU",
        "End that process, and give each worker a whole GPU.",
    ),
)
CORES_ARE_QUICKER = (
    "the cores alone are expected to finish sooner, so no GPU is used. To use it, pass `device='cuda'`."
)


class Routable(Protocol):
    """A solver or an estimator."""

    def runs_on(self, shape: Shape, device: Device) -> Device: ...
    def prefers_gpu(self, shape: Shape) -> bool: ...


def usable_cores() -> int:
    """The fewest that this process's affinity, its control groups and its SLURM job allow."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min([allowed, *_cgroup_quotas(), *_slurm_cores()]))


def available_memory() -> int:
    """The bytes that this process could still take: what the machine has free, within its groups' limits."""
    limits = [_read(group / name) for group in _cgroups("memory") for name in _MEMORY_LIMITS]
    own = psutil.Process().memory_info().rss
    left = [int(limit) - own for limit in limits if limit.isdigit()]
    return max(0, min([int(psutil.virtual_memory().available), *left]))


def _cgroup_quotas() -> Iterator[int]:
    for group in _cgroups("cpu"):
        older = f"{_read(group / 'cpu.cfs_quota_us')} {_read(group / 'cpu.cfs_period_us')}"
        limit = _read(group / "cpu.max") or older
        if found := re.fullmatch(r"(\d+) ([1-9]\d*)", limit):  # no limit is "max" or -1
            yield math.ceil(int(found[1]) / int(found[2]))


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of our control group and all above it, whose limits bind too."""
    root = _ROOT / "sys/fs/cgroup"
    for controllers, path in re.findall(r"(?m)^\d+:(.*?):/(.*)$", _read(_ROOT / "proc/self/cgroup")):
        if controllers and controller not in controllers.split(","):
            continue
        # Version 2 names no controllers. A container sees its own group as the root.
        top = root / controllers if (root / controllers).exists() else root / controller
        for group in (PurePosixPath(path), *PurePosixPath(path).parents):
            yield top / group


def _slurm_cores() -> Iterator[int]:
    """Many sites do not enforce a job's share, so neither affinity nor a quota shows it."""
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        if re.fullmatch(r"[1-9][0-9]*", count := os.environ.get(name, "")):
            yield int(count)


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""


def suited_device(estimator: Routable, shape: Shape, wanted: str) -> Device:
    """Where the work goes if there is a GPU. "cuda" sends all that can run there, "auto" what gains."""
    if wanted == "cpu" or estimator.runs_on(shape, "cuda") != "cuda":
        return "cpu"
    return "cuda" if wanted == "cuda" or getattr(estimator, "prefers_gpu", lambda _: True)(shape) else "cpu"


def local_device(estimator: Routable, shape: Shape, wanted: str, work: Workload | None) -> Device:
    """The device for work on this machine. torch is loaded only if the work suits a GPU."""
    return gpu_or_cores(wanted, work) if suited_device(estimator, shape, wanted) == "cuda" else "cpu"


def gpu_or_cores(wanted: str, work: Workload | None) -> Device:
    """The device for work that suits a GPU. If that is "cuda", this process has opened it."""
    if (wanted == "auto" and not gpus_pay(work, usable_cores(), gpus=1)) or cuda_problem():
        return "cpu"
    if not (problem := gpu_problem()):
        return "cuda"
    if wanted == "cuda":
        raise SettingError("device", f"{problem} Or use `device='cpu'`.")
    warn(f"the GPU is left unused: {problem}", Note)
    return "cpu"


def device_names(device: Device) -> dict[Device, str]:
    return {"cpu": "cpu"} if device == "cpu" else {"cpu": "cpu", "cuda": f"cuda ({gpu_name()})"}


def gpu_name() -> str:
    import torch

    return torch.cuda.get_device_name()


def gpu_problem() -> str:
    """Why this process cannot compute on its GPU, and the remedy. Empty if it has just done so.

    A card that is too new, full or exclusive to another process passes every check but a real kernel.
    """
    import torch

    if problem := cuda_problem():
        return problem
    try:
        ones = torch.ones((2, 2), device="cuda")
        total = float((ones @ ones).sum())
    except Exception as error:
        return explain_cuda_error(error)
    return "" if total == 8 else f"the GPU gave {total} for a sum that is 8. {DRIVER_REMEDY}"


def explain_cuda_error(error: BaseException) -> str:
    """The cause and the remedy, from torch's error at a GPU's first work."""
    said = (str(error).strip().splitlines() or [type(error).__name__])[0].rstrip(".")
    for sign, cause, remedy in _CUDA_ERRORS:
        if re.search(sign, said):
            return f"{cause} ({said}). {remedy}"
    return f"the GPU failed at its first work ({said}). {DRIVER_REMEDY}"


def require_cuda() -> None:
    """Refuse `device="cuda"` on a machine where it cannot work."""
    if problem := cuda_problem():
        raise SettingError("device", f"{problem} Or use `device='cpu'`.")


@functools.cache  # torch says why only the first time
def cuda_problem() -> str:
    """Why torch cannot compute on a GPU here, and the remedy. Empty if it can.

    This opens no CUDA context, which would take memory from the actors, or the whole of an exclusive GPU.
    """
    import torch

    with warnings.catch_warnings(record=True, action="always") as caught:
        if torch.cuda.is_available():
            try:
                card = "{}{}".format(*torch.cuda.get_device_capability())
            except Exception as error:
                return explain_cuda_error(error)
            built_for = re.findall(r"(?:sm|compute)_(\d+)", " ".join(torch.cuda.get_arch_list()))
            if torch.version.cuda is None or int(card) >= min(map(int, built_for), default=0):
                return ""
            return (
                f"torch {torch.__version__} no longer supports the {torch.cuda.get_device_name()}. "
                "Install a torch that is built for an older CUDA."
            )
    if torch.version.cuda is None:
        return f"torch finds no CUDA GPU, as {torch.__version__} is built without CUDA. Install a CUDA build."
    said = " ".join(str(each.message) for each in caught)
    driver = re.search(r"\s(\d{3,})\.[\d.]+", _read(_ROOT / "proc/driver/nvidia/version").partition("\n")[0])
    oldest = _OLDEST_DRIVERS.get(torch.version.cuda.partition(".")[0])
    if "too old" in said or (driver and oldest and int(driver[1]) < oldest):
        installed, needed = driver[0] if driver else "", f" to {oldest} or newer" if oldest else ""
        return (
            f"the NVIDIA driver{installed} is too old for torch {torch.__version__}, which is built for CUDA "
            f"{torch.version.cuda}. Update the driver{needed}, or install a torch for an older CUDA."
        )
    return f"torch finds no CUDA GPU{f' ({said})' if said else ''}. See whether `nvidia-smi` lists one."


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Cap the libraries loaded so far at one thread: sums split over threads round differently."""
    with contextlib.ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        stack.enter_context(threadpool_limits(1))
        yield
