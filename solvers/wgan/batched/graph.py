"""Replaying a step as a CUDA graph, which spares the launch of each of its small kernels."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from ....common.warnings import warn

Step = Callable[[], None]

TRIAL_STEPS = 3


def capture(step: Step) -> Step:
    """Record `step` as a graph. This may also run it."""
    side = torch.cuda.Stream()
    side.wait_stream(torch.cuda.current_stream())
    with torch.cuda.stream(side):  # cuBLAS must have set itself up before a capture
        step()
    torch.cuda.current_stream().wait_stream(side)
    graph = torch.cuda.CUDAGraph()
    with torch.cuda.graph(graph):
        step()

    def replay(_owner: Step = step) -> None:  # the graph writes to the step's buffers, so keep them alive
        graph.replay()

    return replay


def checked_replay(step: Step, state: Sequence[Tensor], record: Callable[[Step], Step] | None = None) -> Step:
    """A recording of `step` if it changes `state` alike, bit for bit; else `step`, with a warning."""
    start = [tensor.clone() for tensor in state]

    def rewind() -> None:
        for tensor, saved in zip(state, start, strict=True):
            tensor.copy_(saved)

    def trial(candidate: Step) -> None:
        rewind()
        for _ in range(TRIAL_STEPS):
            candidate()

    trial(step)
    expected = [tensor.clone() for tensor in state]
    try:
        replay = (record or capture)(step)
        trial(replay)
        pairs = zip(state, expected, strict=True)
        if all(torch.allclose(got, wanted, rtol=0, atol=0, equal_nan=True) for got, wanted in pairs):
            return replay
        reason = "its results differ from the eager step's"
    except torch.OutOfMemoryError:
        raise
    except RuntimeError as error:
        reason = str(error)
    finally:
        rewind()
    warn(f"wgan is running slowly, without a CUDA graph: {reason}")
    return step
