"""Moving a block to its device and its traces back, and the settings under which it computes."""

import contextlib
from collections.abc import Iterator

import torch
from torch import Tensor

from ...sample import Floats
from .state import State


def upload(state: State, device: str) -> State:
    return State(*(tensor.to(device) for tensor in state))


def download(traces: Tensor) -> Floats:
    """Wait for the device's queued steps, and fetch what they wrote."""
    if traces.is_cuda:  # a plain copy would wait by spinning, on a core that a worker needs
        done = torch.cuda.Event(blocking=True)
        done.record()
        done.synchronize()
    return traces.cpu().numpy()


@contextlib.contextmanager
def pinned_arithmetic() -> Iterator[None]:
    """Full float32 products on one thread, whatever the caller has set.

    TF32 keeps 10 bits of each factor, and threads would split sums at places that depend on the block.
    """
    with contextlib.ExitStack() as restore:
        restore.callback(torch.set_num_threads, torch.get_num_threads())
        # From 2.9 on, each back end also has a setting of its own, which the general one overwrites.
        for matmul in (torch.backends.cuda.matmul, getattr(torch.backends.mkldnn, "matmul", None)):
            if precision := getattr(matmul, "fp32_precision", None):
                restore.callback(setattr, matmul, "fp32_precision", precision)
        with contextlib.suppress(RuntimeError):  # it cannot be read once those have been set
            restore.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
        torch.set_num_threads(1)
        torch.set_float32_matmul_precision("highest")
        yield
