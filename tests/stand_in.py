"""A stand-in for a GPU, so that the code around one can be tested and timed on a machine without any.

`environment` gives the variables under which every Python process finds it. It comes in three kinds:

- One that computes, on the CPU and with the torch back end's own steps.
- One that only takes time. Each round of a block lasts a stated time, while the host is free, and yields the
  traces of real training that were recorded beforehand.
- One whose first kernel raises a given error.
"""

import importlib.abc
import importlib.machinery
import json
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

NAME = "Stand-in"
_VARIABLE = "WDSC_STAND_IN"
_BATCHED = "wdsc.solvers.wgan.batched"


def environment(folder: Path, **settings: Any) -> dict[str, str]:
    """Each round is logged in `folder`/rounds-PID, as a line of JSON.

    The settings are `capacity`, the problems in a block; `error`; `broken`, for a card whose graphs and steps
    do nothing; and for one that only takes time, `round_seconds` for a full block and the file of `traces`.
    """
    site = folder / "stand-in"
    site.mkdir(parents=True, exist_ok=True)
    (site / "sitecustomize.py").write_text(Path(__file__).read_text() + "\ninstall()\n")
    return {
        "PYTHONPATH": os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")])),
        "RAY_OVERRIDE_RESOURCES": '{"GPU": 1}',
        _VARIABLE: json.dumps({"folder": str(folder), **settings}),
    }


def logged_rounds(folder: Path) -> dict[int, list[dict[str, float]]]:
    """By the id of the process that ran them."""
    logs = {int(path.name.partition("-")[2]): path.read_text() for path in folder.glob("rounds-*")}
    return {pid: list(map(json.loads, text.splitlines())) for pid, text in logs.items()}


def install() -> None:
    settings = json.loads(os.environ[_VARIABLE])
    patches: dict[str, Callable[[Any, dict[str, Any]], None]] = {
        "torch": _patch_torch,
        "wdsc.solvers.wgan.blocks": _patch_capacity,
        f"{_BATCHED}.device": _patch_upload,
        f"{_BATCHED}.graph": _patch_capture,
        f"{_BATCHED}.trainer": _patch_steps,
    }

    class Finder(importlib.abc.MetaPathFinder):
        """Patches each module as it is imported, so that a process loads torch only if wdsc does."""

        def find_spec(self, name: str, path: Any, target: Any = None) -> Any:
            if name not in patches:
                return None
            spec: Any = importlib.machinery.PathFinder.find_spec(name, path)
            execute = spec.loader.exec_module

            def execute_and_patch(module: ModuleType) -> None:
                execute(module)
                patches[name](module, settings)

            spec.loader.exec_module = execute_and_patch
            return spec

    sys.meta_path.insert(0, Finder())


def _patch_torch(torch: Any, settings: dict[str, Any]) -> None:
    Path(settings["folder"], f"torch-{os.getpid()}").touch()
    ones = torch.ones

    def ones_here(*shape: Any, device: Any = None, **options: Any) -> Any:
        if device == "cuda" and "error" in settings:
            raise RuntimeError(settings["error"])
        return ones(*shape, device=None if device == "cuda" else device, **options)

    torch.ones = ones_here
    torch.cuda.is_available = lambda: True
    torch.cuda.get_device_name = lambda: NAME
    torch.cuda.get_device_capability = lambda: (8, 6)
    torch.cuda.get_arch_list = lambda: ["sm_80"]


def _patch_capacity(blocks: Any, settings: dict[str, Any]) -> None:
    blocks.MOST_PROBLEMS["cuda"] = settings.get("capacity", blocks.MOST_PROBLEMS["cuda"])


def _patch_upload(device: Any, _: dict[str, Any]) -> None:
    device.upload = lambda state, _: state


def _patch_capture(graph: Any, settings: dict[str, Any]) -> None:
    def capture(step: Any) -> Any:
        return (lambda: None) if settings.get("broken") else (lambda: step())

    graph.capture = capture


def _patch_steps(trainer: Any, settings: dict[str, Any]) -> None:
    log = Path(settings["folder"], f"rounds-{os.getpid()}")
    take_steps = _timed_steps(trainer, settings) if "round_seconds" in settings else trainer.take_steps

    def logged(state: Any, step: Any, count: int) -> Any:
        start = time.monotonic()
        if settings.get("broken"):
            state.latest.fill_(1 / state.latest.shape[2])
            step = list
        traces = take_steps(state, step, count)
        entry = {
            "start": start,
            "end": getattr(traces, "ready_at", time.monotonic()),
            "rows": len(state.rate),
            "used": int((state.rate > 0).sum()),
            "processor": time.process_time(),
        }
        with log.open("a") as file:
            file.write(json.dumps(entry) + "\n")
        return traces

    trainer.take_steps = logged


def _timed_steps(trainer: Any, settings: dict[str, Any]) -> Callable[[Any, Any, int], Any]:
    import numpy as np

    from wdsc.solvers.wgan.blocks import MOST_PROBLEMS
    from wdsc.solvers.wgan.convergence import ROUND

    recorded = np.load(settings["traces"])  # (problems, steps, 2, J)

    class Traces:
        def __init__(self, values: Any, ready_at: float) -> None:
            self.values, self.ready_at = values, ready_at

    def take_steps(state: Any, _: Any, count: int) -> Traces:
        share = len(state.rate) / MOST_PROBLEMS["cuda"] * count / ROUND
        ready_at = time.monotonic() + share * settings["round_seconds"]
        # A row's first random level picks its recording. No real step uses `spread` here, so it counts them.
        which = (state.levels[:, 0, 0].numpy() * 1e6).astype(int) % len(recorded)
        steps = (state.spread.numpy().astype(int) - 1 + np.arange(count)) % recorded.shape[1]
        state.spread.add_(count)
        return Traces(recorded[which[:, None], steps], ready_at)

    def download(traces: Traces) -> Any:
        time.sleep(max(0.0, traces.ready_at - time.monotonic()))
        return traces.values

    trainer.download = download
    sys.modules[f"{_BATCHED}.padding"].take_step = lambda *_: None  # type: ignore[attr-defined]
    return take_steps
